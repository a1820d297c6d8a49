//! Answers queries from a cover.

use super::Covering;
use super::collector::CandidateCollector;
use crate::method::postings::Postings;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::runtime::Result;

pub struct CoverSearcher<'s> {
    pub covering: &'s Covering,
    pub segments: Vec<Postings<'s>>,
    pub goal: Goal,
    /// If not, any match within a radius will do in place of the nearest.
    pub is_exact: bool,
}

impl Searcher for CoverSearcher<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        for search in searches.iter_mut().filter(|search| search.wants_more()) {
            (search.check_cancel)()?;
            if self.climb(corpus, search)? {
                search.guarantee = Some(Guarantee::Exact);
            }
        }
        Ok(())
    }
}

impl CoverSearcher<'_> {
    /// Returns false if the search is left to the scan.
    fn climb(&self, corpus: &Corpus, search: &mut Search) -> Result<bool> {
        let (cover, costs) = (&self.covering.cover, self.covering.costs.unwrap_or_default());
        let mut collector = CandidateCollector::new(costs, corpus.len(), search.check_cancel);
        // What has been seen so far shows the answer if all rows within this radius were.
        let needed = |search: &Search| match self.goal {
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
            Goal::Top { .. } => search.best.bound(),
            Goal::Nearest { c } => search.best.bound() / c,
        };
        let step = |round| match self.goal {
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => Some(radius),
            Goal::Top { .. } | Goal::Nearest { .. } => {
                cover.radius_of_round(self.covering.radius, round)
            }
        };
        let mut seen: Vec<u32> = Vec::new();
        let mut round = 0;
        collector.wanted = search.best.limit();
        while let Some(step) = step(round) {
            let radius = step.min(needed(search));
            if !cover.covers(radius) {
                break;
            }
            cover.gather(search.query.item(), radius, &self.segments, &mut collector)?;
            let is_new = |row| corpus.is_eligible(row) && seen.binary_search(&row).is_err();
            let Some(mut rows) = collector.drain(is_new) else { break };
            corpus.verify(rows.iter().copied(), search)?;
            if std::mem::take(&mut collector.is_partial) {
                let is_matched = matches!(self.goal, Goal::Within { .. }) && search.best.is_full();
                if !search.wants_more() || (is_matched && !self.is_exact) {
                    return Ok(true);
                }
                collector.wanted = usize::MAX;
            } else if needed(search) <= radius {
                return Ok(true);
            } else {
                round += 1;
            }
            seen.append(&mut rows);
            seen.sort_unstable();
        }
        Ok(false)
    }
}
