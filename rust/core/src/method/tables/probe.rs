//! Answers queries from the tables, rung by rung.

use std::sync::Arc;

use bytemuck::cast_slice;
use serde::Deserialize;

use super::hasher::KeyHasher;
use super::rung::{AHEAD, Rung};
use crate::method::postings::{PostingKeys, Postings, head_of_crowd, leading};
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::runtime::Result;
use crate::simd;

/// Estimated nanoseconds to test a posting, to verify a candidate and to scan a row.
#[derive(Clone, Copy, Default, Deserialize)]
pub struct Costs {
    posting: f64,
    candidate: f64,
    row: f64,
}

pub struct TableSearcher<'s> {
    pub hasher: &'s KeyHasher,
    pub segments: Vec<Postings<'s>>,
    pub ladder: Arc<[Rung]>,
    pub costs: Option<Costs>,
    pub goal: Goal,
}

impl Searcher for TableSearcher<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let items: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
        let keys = self.hasher.keys(&items, 0..self.hasher.tables());
        for (position, search) in searches.iter_mut().enumerate() {
            let keys: Vec<_> = keys.iter().copied().skip(position).step_by(items.len()).collect();
            if search.wants_more() && self.climb(corpus, search, &keys)? {
                search.guarantee = Some(Guarantee::Proven);
            }
        }
        Ok(())
    }
}

impl TableSearcher<'_> {
    /// Reads rungs until the goal is met. Returns false if none meets it or a scan is cheaper:
    /// a scan finds all that a rung would, so giving up at any point keeps the promise.
    fn climb(&self, corpus: &Corpus, search: &mut Search, keys: &[u64]) -> Result<bool> {
        let rounding = self.hasher.rounding(search.query.item());
        let mut budget = self.costs.unwrap_or_default().row * corpus.len() as f64;
        let mut seen: Vec<u32> = Vec::new();
        for rung in self.ladder.iter() {
            let reach = rounding.narrow(rung.radius);
            let least_reach = match self.goal {
                Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
                Goal::Top { .. } | Goal::Nearest { .. } => 0.0,
            };
            if reach < least_reach {
                continue;
            }
            let buckets = self.buckets(rung, keys)?;
            let heads: Vec<_> =
                buckets.iter().filter_map(|it| it.head(search.best.limit())).collect();
            if !heads.is_empty()
                && self.read(corpus, (rung, &heads), search, &mut seen, &mut budget)?
            {
                let is_matched = matches!(self.goal, Goal::Within { .. }) && search.best.is_full();
                if is_matched || !search.wants_more() {
                    return Ok(true);
                }
            }
            if !self.read(corpus, (rung, &buckets), search, &mut seen, &mut budget)? {
                break;
            }
            let is_met = match self.goal {
                Goal::Within { .. } | Goal::Near { .. } => true,
                Goal::Top { .. } => search.best.is_full() && search.best.bound() <= reach,
                Goal::Nearest { c } => search.best.is_full() && search.best.bound() <= c * reach,
            };
            if is_met {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Verifies the rows in `buckets` that pass `rung` and are not `seen`, if `budget` allows it.
    fn read(
        &self,
        corpus: &Corpus,
        (rung, buckets): (&Rung, &[Bucket]),
        search: &mut Search,
        seen: &mut Vec<u32>,
        budget: &mut f64,
    ) -> Result<bool> {
        let costs = self.costs.unwrap_or_default();
        *budget -= costs.posting * buckets.iter().map(|b| b.positions.len()).sum::<usize>() as f64;
        if *budget < 0.0 {
            return Ok(false);
        }
        let mut rows = candidates(rung, buckets)?;
        rows.retain(|&row| corpus.is_eligible(row) && seen.binary_search(&row).is_err());
        *budget -= costs.candidate * rows.len() as f64;
        if *budget < 0.0 {
            return Ok(false);
        }
        corpus.verify(rows.iter().copied(), search)?;
        seen.append(&mut rows);
        seen.sort_unstable();
        Ok(true)
    }

    fn buckets(&self, rung: &Rung, keys: &[u64]) -> Result<Vec<Bucket<'_>>> {
        let prefix = leading(rung.depth);
        let mut buckets = Vec::with_capacity(self.segments.len() * keys.len());
        for segment in &self.segments {
            for (table, &key) in keys.iter().enumerate() {
                let positions =
                    segment.around(segment.table(table)?, key & prefix, key | !prefix)?;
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

impl Bucket<'_> {
    fn head(&self, wanted: usize) -> Option<Self> {
        head_of_crowd(&self.positions, wanted).map(|positions| Self { positions, ..*self })
    }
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
            rung.select(bucket.key, cast_slice(keys), &mut passed);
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
