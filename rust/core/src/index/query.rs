//! The query pipeline: scan the tail, let the method probe its buckets, scan for whatever is left.

use super::Index;
use super::read::keys_of;
use crate::method::{Corpus, Search};
use crate::metric::Hit;
use crate::store::Snapshot;
use crate::workers::pieces;
use crate::{Advisor, Guarantee, Items, Keys, Request, Result, Workers};

/// Queries that share a scan.
const GROUP: usize = 64;

/// The hits of all queries end to end, nearest first for each.
pub struct Answers {
    pub keys: Keys,
    pub distances: Vec<f64>,
    /// Where each query's hits begin, and their total.
    pub offsets: Vec<i64>,
    pub examined: Vec<u64>,
    pub guarantees: Vec<Guarantee>,
}

pub(super) struct Answer {
    pub hits: Vec<Hit>,
    pub examined: u64,
    pub guarantee: Guarantee,
}

impl Index {
    /// Answers `queries` from one snapshot. With `among`, only items with those keys count.
    pub fn query(
        &self,
        queries: Items,
        request: &Request,
        among: Option<&Keys>,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Answers> {
        self.read(|snapshot| {
            queries.check(self.settings.metric, self.dim(snapshot), workers)?;
            among.map_or(Ok(()), |keys| {
                keys.check_kind("the keys in among", snapshot.state().key_kind)
            })?;
            let among = among.map(|keys| snapshot.rows_of(keys)).transpose()?;
            let queries: Vec<_> = (0..queries.len()).map(|row| queries.row(row)).collect();
            let answers = self.answer(snapshot, &queries, request, among, workers, advisor)?;
            let hits = || answers.iter().flat_map(|answer| &answer.hits);
            let ends = answers.iter().scan(0, |end, answer| {
                *end += answer.hits.len() as i64;
                Some(*end)
            });
            Ok(Answers {
                keys: keys_of(snapshot, hits().map(|hit| hit.row))?,
                distances: hits().map(|hit| hit.distance).collect(),
                offsets: std::iter::once(0).chain(ends).collect(),
                examined: answers.iter().map(|answer| answer.examined).collect(),
                guarantees: answers.iter().map(|answer| answer.guarantee).collect(),
            })
        })
    }

    pub(super) fn answer(
        &self,
        snapshot: &Snapshot,
        queries: &[&[u8]],
        request: &Request,
        among: Option<Vec<u32>>,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Vec<Answer>> {
        let state = snapshot.state();
        let corpus = Corpus::new(snapshot, among)?;
        let method =
            if request.recall < 1.0 && state.indexed > 0 { self.method(snapshot)? } else { None };
        let searcher = match &method {
            Some(method) => method.searcher(snapshot, &corpus, request, advisor)?,
            None => None,
        };
        // Groups of one size, and as many for each thread.
        let largest = searcher.as_ref().map_or(GROUP, |searcher| searcher.batch_size());
        let count = queries.len().div_ceil(largest).max(1).next_multiple_of(workers.threads());
        let groups = pieces(0..queries.len(), queries.len().div_ceil(count));
        let answers = workers.map("searching", groups, |group| {
            let start = |row: usize| Search::new(self.settings.metric, queries[row], request.goal);
            let mut searches: Vec<_> = group.map(start).collect();
            if let Some(searcher) = &searcher {
                corpus.scan(state.indexed..state.len(), &mut searches)?;
                searcher.search(&corpus, &mut searches)?;
                searches.iter_mut().filter(|s| s.wants_more()).for_each(|s| s.best.restart());
            }
            if searches.iter().any(Search::wants_more) {
                corpus.scan(0..state.len(), &mut searches)?;
            }
            let finish = |search: Search| Answer {
                guarantee: search.guarantee.unwrap_or(Guarantee::Exact),
                examined: search.best.examined,
                hits: search.best.into_sorted(),
            };
            Ok(searches.into_iter().map(finish).collect::<Vec<_>>())
        })?;
        Ok(answers.into_iter().flatten().collect())
    }
}
