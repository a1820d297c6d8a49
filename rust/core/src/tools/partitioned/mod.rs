//! The steps of a join whose items are spread over partitions, in no index. The host moves the data
//! between the steps. A row is known by an id, and an earlier row has a smaller one.

mod buckets;
mod hasher;
mod verdicts;

pub use buckets::{Candidates, Postings, Role, candidates};
pub use hasher::Hasher;
pub use verdicts::{Verdict, settle};
use xxhash_rust::xxh3::xxh3_64;

use crate::item::Items;
use crate::metric::{Best, Query};
use crate::runtime::{Result, Workers, input, parse, pieces};

/// Checks `items` under the `metric` of some JSON settings, and returns a hash of each.
pub fn item_hashes(items: Items, metric: &str, workers: Workers) -> Result<Vec<u64>> {
    items.check(items.form_of(parse("metric", metric.as_bytes())?), None, workers)?;
    Ok((0..items.len()).map(|row| xxh3_64(items.row(row))).collect())
}

/// The distance between the items at each pair of positions, or infinity if it is beyond `radius`.
pub fn verify(
    (earlier, left): (Items, &[u32]),
    (later, right): (Items, &[u32]),
    metric: &str,
    radius: f64,
    workers: Workers,
) -> Result<Vec<f64>> {
    let metric = later.form_of(parse("metric", metric.as_bytes())?);
    let is_among = |rows: &[u32], items: Items| rows.iter().all(|&it| (it as usize) < items.len());
    if left.len() != right.len() || !is_among(left, earlier) || !is_among(right, later) {
        return Err(input!("a candidate lies outside its partition"));
    }
    let measure = |at: usize| {
        let (other, mut best) = (later.row(right[at] as usize), Best::new(1, radius));
        let query = Query::new(metric, earlier.row(left[at] as usize));
        query.measure(std::iter::once(other), |_| Some(0), &mut best);
        best.hits().next().map_or(f64::INFINITY, |hit| hit.distance)
    };
    let tasks = pieces(0..left.len(), 1024);
    Ok(workers
        .map("verifying", tasks, |pairs| Ok(pairs.map(measure).collect::<Vec<_>>()))?
        .concat())
}
