//! Answers queries from the tables, rung by rung.

use std::sync::Arc;

use bytemuck::cast_slice;
use serde::Deserialize;

use super::keyer::{Keyer, leading};
use super::postings::Postings;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::{Result, simd};

/// How many keys ahead of the one being tested are fetched.
const AHEAD: usize = 128;

/// A way to probe that finds any item within `radius` with the ladder's recall.
#[derive(Clone, Copy, Deserialize)]
pub struct Rung {
    radius: f64,
    /// A candidate shares this many leading bits with the query's key in some table,
    depth: u32,
    /// and among this many leading bits of that key
    window: u32,
    /// differs in at most so many.
    slack: u32,
}

/// Estimated nanoseconds to test a posting, to verify a candidate and to scan a row.
#[derive(Clone, Copy, Deserialize)]
pub struct Costs {
    posting: f64,
    candidate: f64,
    row: f64,
}

pub struct Prober<'s> {
    pub keyer: &'s Keyer,
    pub segments: Vec<Postings<'s>>,
    pub ladder: Arc<[Rung]>,
    pub costs: Option<Costs>,
    pub goal: Goal,
}

impl Searcher for Prober<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let items: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
        let keys = self.keyer.keys(&items, 0..self.keyer.tables());
        for (position, search) in searches.iter_mut().enumerate() {
            let keys: Vec<_> = keys.iter().copied().skip(position).step_by(items.len()).collect();
            if search.wants_more() && self.climb(corpus, search, &keys)? {
                search.guarantee = Some(Guarantee::Proven);
            }
        }
        Ok(())
    }
}

impl Prober<'_> {
    /// Reads rungs until the goal is met. Returns false if none meets it or a scan is cheaper:
    /// a scan finds all that a rung would, so giving up at any point keeps the promise.
    fn climb(&self, corpus: &Corpus, search: &mut Search, keys: &[u64]) -> Result<bool> {
        let blur = self.keyer.blur(search.query.item());
        let costs = self.costs.unwrap_or(Costs { posting: 0.0, candidate: 0.0, row: 0.0 });
        let mut budget = costs.row * corpus.len() as f64;
        let mut seen: Vec<u32> = Vec::new();
        for rung in self.ladder.iter() {
            let reach = blur.narrow(rung.radius);
            let least_reach = match self.goal {
                Goal::Within { radius } | Goal::Near { radius, .. } => radius,
                Goal::Top { .. } | Goal::Nearest { .. } => 0.0,
            };
            if reach < least_reach {
                continue;
            }
            let buckets = self.buckets(rung, keys)?;
            budget -=
                costs.posting * buckets.iter().map(|b| b.positions.len()).sum::<usize>() as f64;
            if budget < 0.0 {
                break;
            }
            let mut rows = candidates(rung, &buckets)?;
            rows.retain(|&row| corpus.is_eligible(row) && seen.binary_search(&row).is_err());
            budget -= costs.candidate * rows.len() as f64;
            if budget < 0.0 {
                break;
            }
            corpus.verify(rows.iter().copied(), search)?;
            let is_met = match self.goal {
                Goal::Within { .. } | Goal::Near { .. } => true,
                Goal::Top { .. } => search.best.is_full() && search.best.bound() <= reach,
                Goal::Nearest { c } => search.best.is_full() && search.best.bound() <= c * reach,
            };
            if is_met {
                return Ok(true);
            }
            seen.append(&mut rows);
            seen.sort_unstable();
        }
        Ok(false)
    }

    fn buckets(&self, rung: &Rung, keys: &[u64]) -> Result<Vec<Bucket<'_>>> {
        let prefix = leading(rung.depth);
        let mut buckets = Vec::with_capacity(self.segments.len() * keys.len());
        for segment in &self.segments {
            for (table, &key) in keys.iter().enumerate() {
                let positions = segment.around(table, key & prefix, key | !prefix)?;
                buckets.push(Bucket { segment, positions, key });
            }
        }
        Ok(buckets)
    }
}

/// Where the postings that share a prefix with `key` lie in one table.
struct Bucket<'p> {
    segment: &'p Postings<'p>,
    positions: std::ops::Range<usize>,
    key: u64,
}

/// The distinct rows in `buckets` that pass the rung's test, in order.
fn candidates(rung: &Rung, buckets: &[Bucket]) -> Result<Vec<u32>> {
    let (mut passed, mut rows) = (Vec::new(), Vec::<&u32>::new());
    for (number, bucket) in buckets.iter().enumerate() {
        if let Some(next) = buckets.get(number + 1)
            && let Some((_, run)) =
                next.segment.keys.runs(next.positions.clone()).next().transpose()?
        {
            simd::prefetch(&run[..run.len().min(8 * AHEAD)]);
        }
        for run in bucket.segment.keys.runs(bucket.positions.clone()) {
            let (first, keys) = run?;
            passing(rung, bucket.key, cast_slice(keys), &mut passed);
            for position in passed.drain(..) {
                let row = bucket.segment.rows.number(first + position)?;
                simd::prefetch(bytemuck::bytes_of(row));
                rows.push(row);
            }
        }
    }
    let mut rows: Vec<u32> = rows.into_iter().copied().collect();
    rows.sort_unstable();
    rows.dedup();
    Ok(rows)
}

/// Appends the positions of the `keys` that pass the rung's test against `query`.
fn passing(rung: &Rung, query: u64, keys: &[u64], passed: &mut Vec<usize>) {
    let (prefix, window, slack) = (leading(rung.depth), leading(rung.window), rung.slack);
    simd::vectorised(
        #[inline(always)]
        || {
            for (line, keys_of_line) in keys.chunks(8).enumerate() {
                // The processor's own prefetching stops at the end of each page.
                keys.get(8 * line + AHEAD).inspect(|key| simd::prefetch(bytemuck::bytes_of(*key)));
                for (position, key) in (8 * line..).zip(keys_of_line) {
                    let differing = key ^ query;
                    if (differing & window).count_ones() <= slack && differing & prefix == 0 {
                        passed.push(position);
                    }
                }
            }
        },
    );
}
