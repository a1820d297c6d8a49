//! Random samples of the rows, and what the planner sees of them: their distances.

use std::collections::HashSet;

use xxhash_rust::xxh3::xxh3_64;

use super::Reader;
use crate::item::Items;
use crate::math::random::choose;
use crate::method::is_held_out;
use crate::metric::{Best, Metric, Query};
use crate::runtime::{Result, Workers, parse};
use crate::store::Snapshot;

/// So many times the rows that are wanted are looked at to find distinct ones.
const OVERSAMPLING: usize = 16;

/// The rows that a sample is drawn from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Population {
    Live,
    /// The live rows that are not [held out](is_held_out).
    Training,
    /// The others, or if there are none, all.
    HeldOut,
    /// The live ones among the last thirty-second of all rows, as far as they came after the plan.
    Recent,
    /// As far as they are still stored.
    Removed,
}

impl Population {
    pub(super) fn rows(self, snapshot: &Snapshot) -> Result<Vec<u32>> {
        let (state, removed) = (snapshot.state(), snapshot.removed()?);
        let recent = state.buckets.planned.max(state.len() - state.stored() / 32);
        let items = snapshot.stored_items();
        let rows = state.numbers().filter(|&row| match self {
            Self::Removed => removed.contains(row) && items.is_stored(row),
            _ if removed.contains(row) => false,
            Self::Live => true,
            Self::Training => !is_held_out(row),
            Self::HeldOut => is_held_out(row),
            Self::Recent => row >= recent,
        });
        match rows.collect::<Vec<_>>() {
            rows if rows.is_empty() && self == Self::HeldOut => Self::Live.rows(snapshot),
            rows => Ok(rows),
        }
    }
}

impl Reader<'_> {
    /// The distances from each of `queries` random live rows to up to `rows` other ones.
    pub fn sample_distances(
        &self,
        queries: usize,
        rows: usize,
        workers: Workers,
    ) -> Result<Vec<Vec<f64>>> {
        let snapshot = self.snapshot;
        let live = snapshot.live_rows(0..snapshot.state().len())?;
        snapshot.items().with_all(self.pick(&live, rows + 1, "sample"), |sample| {
            distances(self.metric(), sample, queries, workers)
        })?
    }

    /// Up to `count` random rows of `part`, and their stored forms. If they are to be `distinct`, no
    /// two are identical. Each `stream` gives a choice of its own.
    pub fn sample_items(
        &self,
        count: usize,
        part: Population,
        distinct: bool,
        stream: &str,
    ) -> Result<(Vec<u32>, Vec<Vec<u8>>)> {
        let snapshot = self.snapshot;
        let rows = if distinct {
            self.distinct_sample(count, part, stream)?
        } else {
            self.pick(&part.rows(snapshot)?, count, stream)
        };
        let items = snapshot.items().get_all(rows.iter().copied())?;
        Ok((rows, items.iter().map(|item| item.to_vec()).collect()))
    }

    /// Up to `count` rows of `part` in random order.
    pub(super) fn sample(&self, count: usize, part: Population) -> Result<Vec<u32>> {
        Ok(self.pick(&part.rows(self.snapshot)?, count, "sample"))
    }

    /// The same, without a row that is identical to an earlier one.
    pub(super) fn distinct_sample(
        &self,
        count: usize,
        part: Population,
        stream: &str,
    ) -> Result<Vec<u32>> {
        let snapshot = self.snapshot;
        let (items, mut seen, mut rows) = (snapshot.items(), HashSet::new(), Vec::new());
        for row in self.pick(&part.rows(snapshot)?, OVERSAMPLING * count, stream) {
            if rows.len() < count && seen.insert(xxh3_64(&items.get(row)?)) {
                rows.push(row);
            }
        }
        Ok(rows)
    }

    /// The choice is independent of every hash function.
    pub(super) fn pick(&self, rows: &[u32], count: usize, stream: &str) -> Vec<u32> {
        choose(self.settings.seed, stream, count, rows.len()).map(|at| rows[at]).collect()
    }
}

/// [`Reader::sample_distances`] for items in no index, under the `metric` of some JSON settings.
pub fn distances_within(
    items: Items,
    metric: &str,
    queries: usize,
    rows: usize,
    workers: Workers,
) -> Result<Vec<Vec<f64>>> {
    let metric = items.form_of(parse("metric", metric.as_bytes())?);
    items.check(metric, None, workers)?;
    let sample: Vec<_> =
        choose(0, "sample", rows + 1, items.len()).map(|row| items.row(row)).collect();
    distances(metric, &sample, queries, workers)
}

fn distances(
    metric: Metric,
    sample: &[&[u8]],
    queries: usize,
    workers: Workers,
) -> Result<Vec<Vec<f64>>> {
    workers.map("sampling", 0..queries.min(sample.len()), |query| {
        let other = |row| (row != query).then_some(row as u32);
        let mut all = Best::new(usize::MAX, f64::INFINITY);
        Query::new(metric, sample[query]).measure(sample.iter().copied(), other, &mut all);
        Ok(all.hits().map(|hit| hit.distance).collect())
    })
}
