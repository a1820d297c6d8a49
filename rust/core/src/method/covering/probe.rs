//! Answers queries from a cover.

use super::Covering;
use super::harvest::Harvest;
use crate::Result;
use crate::method::postings::Postings;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};

/// How many radii a search for the nearest tries, each about twice the last.
const ROUNDS: usize = 4;

pub struct Prober<'s> {
    pub covering: &'s Covering,
    pub segments: Vec<Postings<'s>>,
    pub goal: Goal,
}

impl Searcher for Prober<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        for search in searches.iter_mut().filter(|search| search.wants_more()) {
            (search.pulse)()?;
            if self.climb(corpus, search)? {
                search.guarantee = Some(Guarantee::Exact);
            }
        }
        Ok(())
    }
}

impl Prober<'_> {
    /// Returns false if the search is left to the scan.
    fn climb(&self, corpus: &Corpus, search: &mut Search) -> Result<bool> {
        let (cover, costs) = (&self.covering.cover, self.covering.costs.unwrap_or_default());
        let mut harvest = Harvest::new(costs, corpus.len(), search.pulse);
        // What has been seen so far shows the answer if all rows within this radius were.
        let needed = |search: &Search| match self.goal {
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
            Goal::Top { .. } => search.best.bound(),
            Goal::Nearest { c } => search.best.bound() / c,
        };
        let mut step = match self.goal {
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
            Goal::Top { .. } | Goal::Nearest { .. } => self.covering.radius,
        };
        let mut seen: Vec<u32> = Vec::new();
        for _ in 0..ROUNDS {
            let radius = step.min(needed(search));
            if !cover.covers(radius) {
                break;
            }
            cover.gather(search.query.item(), radius, &self.segments, &mut harvest)?;
            let is_new = |row| corpus.is_eligible(row) && seen.binary_search(&row).is_err();
            let Some(mut rows) = harvest.reap(is_new) else { break };
            corpus.verify(rows.iter().copied(), search)?;
            if needed(search) <= radius {
                return Ok(true);
            }
            if step == 0.0 {
                break;
            }
            seen.append(&mut rows);
            seen.sort_unstable();
            step *= 2.0;
        }
        Ok(false)
    }
}
