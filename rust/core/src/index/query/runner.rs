//! The query pipeline: scan the tail, let the method probe its buckets, scan for whatever is left.

use std::ops::{Deref, Range};
use std::slice::Chunks;

use crate::index::Reader;
use crate::method::{Advisor, Corpus, Goal, Guarantee, Method, Request, Search, Searcher};
use crate::metric::{Best, Hit, Metric};
use crate::runtime::{CancelCheck, Result, Workers, pieces};

/// Queries that share a scan.
const GROUP: usize = 384;
/// A shorter scan does not repay starting a thread.
const BYTES_A_THREAD: usize = 2 << 20;

pub struct Answer {
    pub hits: Vec<Hit>,
    pub examined: u64,
    pub guarantee: Guarantee,
}

impl Answer {
    /// A search without a guarantee was finished by the scan.
    fn of(Search { guarantee, best, check_cancel, .. }: Search) -> Result<Self> {
        check_cancel()?;
        let guarantee = guarantee.unwrap_or(Guarantee::Exact);
        Ok(Self { guarantee, examined: best.examined, hits: best.into_sorted() })
    }
}

/// Answers queries of one kind from one snapshot, on any thread.
pub struct QueryRunner<'s> {
    metric: Metric,
    goal: Goal,
    corpus: &'s Corpus<'s>,
    searcher: Option<Box<dyn Searcher + 's>>,
    /// The first row that may be live.
    first: u32,
    tail: Range<u32>,
}

impl Reader<'_> {
    pub(in crate::index) fn runner<'s>(
        &'s self,
        corpus: &'s Corpus<'s>,
        method: Option<&'s dyn Method>,
        request: &Request,
        advisor: Advisor,
    ) -> Result<QueryRunner<'s>> {
        let snapshot = self.snapshot;
        let searcher = match method {
            Some(method) => method.searcher(snapshot, corpus, request, advisor)?,
            None => None,
        };
        let first = snapshot.state().numbers().start;
        let tail = snapshot.state().buckets.indexed..snapshot.state().len();
        Ok(QueryRunner { metric: self.metric(), goal: request.goal, corpus, searcher, first, tail })
    }
}

impl QueryRunner<'_> {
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
        check_cancel: CancelCheck,
    ) -> Result<Vec<Answer>> {
        let mut searches = self.probe(queries, check_cancel)?;
        if searches.iter().any(Search::wants_more) {
            self.corpus.scan(first..self.tail.end, &mut searches)?;
        }
        searches.into_iter().map(Answer::of).collect()
    }

    /// Answers fewer queries than there are threads, which share a scan by its rows.
    pub fn answer_few(&self, queries: &[&[u8]], workers: Workers) -> Result<Vec<Answer>> {
        let check_cancel = || workers.report("searching", 0, 1);
        let parts = workers.threads().min(self.corpus.bytes() / BYTES_A_THREAD);
        // Any match ends a search for one, and which it is must not depend on the threads.
        if parts < 2 || matches!(self.goal, Goal::Near { .. }) {
            return self.answer(queries, 0, &check_cancel);
        }
        let mut searches = self.probe(queries, &check_cancel)?;
        let mut open: Vec<_> = searches.iter_mut().filter(|search| search.wants_more()).collect();
        let starts: Vec<_> = open.iter().map(|it| (it.query.item(), it.best.bound())).collect();
        let all = if open.is_empty() { 0..0 } else { self.first as usize..self.tail.end as usize };
        let found = workers.map_long(
            "scanning",
            pieces(all.clone(), all.len().div_ceil(parts)),
            |rows, check_cancel| {
                let start = |&(query, bound)| {
                    let mut search = Search::new(self.metric, query, self.goal, check_cancel);
                    search.best = Best::new(search.best.limit(), bound);
                    search
                };
                let mut searches: Vec<_> = starts.iter().map(start).collect();
                self.corpus.scan(rows.start as u32..rows.end as u32, &mut searches)?;
                Ok(searches.into_iter().map(|search| search.best).collect::<Vec<_>>())
            },
        )?;
        for part in found {
            open.iter_mut().zip(part).for_each(|(search, best)| search.best.absorb(&best));
        }
        searches.into_iter().map(Answer::of).collect()
    }

    /// Lets the buckets answer. The searches that still want more have no hits, but may have a bound.
    fn probe<'q>(
        &self,
        queries: &'q [impl Deref<Target = [u8]>],
        check_cancel: CancelCheck<'q>,
    ) -> Result<Vec<Search<'q>>> {
        let mut searches: Vec<_> = queries
            .iter()
            .map(|query| Search::new(self.metric, query, self.goal, check_cancel))
            .collect();
        if let Some(searcher) = self.searcher.as_ref().filter(|_| !searches.is_empty()) {
            self.corpus.scan(self.tail.clone(), &mut searches)?;
            searcher.search(self.corpus, &mut searches)?;
            searches.iter_mut().filter(|s| s.wants_more()).for_each(|s| s.best.restart());
        }
        Ok(searches)
    }
}
