//! What the planner sees of the data: distances within a random sample.

use super::Index;
use crate::error::parse;
use crate::metric::{Best, Query};
use crate::random::stream;
use crate::store::Snapshot;
use crate::{Items, Metric, Result, Workers};

impl Index {
    /// The distances from each of `queries` random live rows to up to `rows` other ones.
    pub fn sample_distances(
        &self,
        queries: usize,
        rows: usize,
        workers: Workers,
    ) -> Result<Vec<Vec<f64>>> {
        self.read(|snapshot| {
            let sample = snapshot.items()?.get_all(self.sample(snapshot, rows + 1)?)?;
            let sample: Vec<_> = sample.iter().map(|item| &**item).collect();
            distances(self.settings.metric, &sample, queries, workers)
        })
    }

    /// Up to `count` distinct live rows in random order, independent of every hash function.
    pub(super) fn sample(&self, snapshot: &Snapshot, count: usize) -> Result<Vec<u32>> {
        let live = snapshot.live_rows(0..snapshot.state().len())?;
        Ok(choose(self.settings.seed, count, live.len()).map(|position| live[position]).collect())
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
    let sample: Vec<_> = choose(0, rows + 1, items.len()).map(|row| items.row(row)).collect();
    distances(metric, &sample, queries, workers)
}

fn choose(seed: u64, count: usize, total: usize) -> impl Iterator<Item = usize> {
    rand::seq::index::sample(&mut stream(seed, "sample"), total, count.min(total)).into_iter()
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
