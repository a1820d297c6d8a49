//! The query pipeline: scan the tail, let the method probe its buckets, scan for whatever is left.

use std::ops::{Deref, Range};
use std::slice::Chunks;

use super::Index;
use crate::method::{Corpus, Method, Search, Searcher};
use crate::metric::Hit;
use crate::store::Snapshot;
use crate::workers::Pulse;
use crate::{Advisor, Goal, Guarantee, Metric, Request, Result, Workers};

/// Queries that share a scan.
const GROUP: usize = 64;

pub(super) struct Answer {
    pub hits: Vec<Hit>,
    pub examined: u64,
    pub guarantee: Guarantee,
}

/// Answers queries of one kind from one snapshot, on any thread.
pub(super) struct Finder<'s> {
    metric: Metric,
    goal: Goal,
    corpus: &'s Corpus<'s>,
    searcher: Option<Box<dyn Searcher + 's>>,
    tail: Range<u32>,
}

impl Index {
    pub(super) fn finder<'s>(
        &self,
        snapshot: &'s Snapshot<'s>,
        corpus: &'s Corpus<'s>,
        method: Option<&'s dyn Method>,
        request: &Request,
        advisor: Advisor,
    ) -> Result<Finder<'s>> {
        let searcher = match method {
            Some(method) => method.searcher(snapshot, corpus, request, advisor)?,
            None => None,
        };
        let tail = snapshot.state().indexed..snapshot.state().len();
        Ok(Finder { metric: self.settings.metric, goal: request.goal, corpus, searcher, tail })
    }
}

impl Finder<'_> {
    /// `queries` in groups of one size up to `most`, and as many for each thread.
    pub fn groups<'q, T>(&self, queries: &'q [T], most: usize, workers: Workers) -> Chunks<'q, T> {
        let largest = self.searcher.as_ref().map_or(GROUP, |it| it.batch_size()).min(most);
        let count = queries.len().div_ceil(largest).max(1).next_multiple_of(workers.threads());
        queries.chunks(queries.len().div_ceil(count).max(1))
    }

    /// Answers a group. Rows before `first` are of no interest, and may be left out.
    pub fn answer(
        &self,
        queries: &[impl Deref<Target = [u8]>],
        first: u32,
        pulse: Pulse,
    ) -> Result<Vec<Answer>> {
        let mut searches: Vec<_> =
            queries.iter().map(|query| Search::new(self.metric, query, self.goal, pulse)).collect();
        if let Some(searcher) = &self.searcher {
            self.corpus.scan(self.tail.clone(), &mut searches)?;
            searcher.search(self.corpus, &mut searches)?;
            searches.iter_mut().filter(|s| s.wants_more()).for_each(|s| s.best.restart());
        }
        if searches.iter().any(Search::wants_more) {
            self.corpus.scan(first..self.tail.end, &mut searches)?;
        }
        let finish = |Search { guarantee, best, .. }| {
            pulse()?;
            let guarantee = guarantee.unwrap_or(Guarantee::Exact);
            Ok(Answer { guarantee, examined: best.examined, hits: best.into_sorted() })
        };
        searches.into_iter().map(finish).collect()
    }
}
