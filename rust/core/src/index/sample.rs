//! Random samples of the rows, and what the planner sees of them: their distances.

use xxhash_rust::xxh3::xxh3_64;

use super::Index;
use super::read::keys_of;
use crate::error::parse;
use crate::metric::{Best, Query};
use crate::random::choose;
use crate::store::Snapshot;
use crate::{Items, Keys, Metric, Result, Workers};

/// The rows are split for good by a hash of their numbers, so that no method is judged on rows that
/// it was fitted to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Training,
    /// A quarter.
    HeldOut,
}

impl Part {
    fn of(row: u32) -> Self {
        if xxh3_64(&row.to_le_bytes()).is_multiple_of(4) { Self::HeldOut } else { Self::Training }
    }
}

impl Index {
    /// The distances from each of `queries` random live rows to up to `rows` other ones.
    pub fn sample_distances(
        &self,
        queries: usize,
        rows: usize,
        workers: Workers,
    ) -> Result<Vec<Vec<f64>>> {
        self.read(|snapshot| {
            let live = snapshot.live_rows(0..snapshot.state().len())?;
            snapshot.items().with_all(self.pick(&live, rows + 1, "sample"), |sample| {
                distances(self.settings.metric, sample, queries, workers)
            })?
        })
    }

    /// The stored form of up to `count` random live rows, end to end.
    pub fn sample_items(&self, count: usize) -> Result<Vec<u8>> {
        self.read(|snapshot| {
            let live = snapshot.live_rows(0..snapshot.state().len())?;
            snapshot.items().with_all(self.pick(&live, count, "sample"), |items| items.concat())
        })
    }

    /// The keys of up to `count` random items that no method was fitted to, or if there are none
    /// such, of any.
    pub fn sample_keys(&self, count: usize) -> Result<Keys> {
        self.read(|snapshot| {
            let mut rows = snapshot.live_rows(0..snapshot.state().len())?;
            if rows.iter().any(|&row| Part::of(row) == Part::HeldOut) {
                rows.retain(|&row| Part::of(row) == Part::HeldOut);
            }
            keys_of(snapshot, self.pick(&rows, count, "evaluation"))
        })
    }

    /// Up to `count` distinct live rows of `part` in random order.
    pub(super) fn sample(&self, snapshot: &Snapshot, count: usize, part: Part) -> Result<Vec<u32>> {
        let mut rows = snapshot.live_rows(0..snapshot.state().len())?;
        rows.retain(|&row| Part::of(row) == part);
        Ok(self.pick(&rows, count, "sample"))
    }

    /// The choice is independent of every hash function.
    fn pick(&self, rows: &[u32], count: usize, stream: &str) -> Vec<u32> {
        choose(self.settings.seed, stream, count, rows.len()).map(|at| rows[at]).collect()
    }
}

/// [`Index::sample_distances`] for items in no index, under the `metric` of some JSON settings.
pub fn distances_within(
    items: Items,
    metric: &str,
    queries: usize,
    rows: usize,
    workers: Workers,
) -> Result<Vec<Vec<f64>>> {
    let metric = parse("metric", metric.as_bytes())?;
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
