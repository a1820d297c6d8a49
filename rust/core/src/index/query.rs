//! Answers a batch of queries.

use super::Index;
use super::finder::Answer;
use super::read::keys_of;
use crate::method::Corpus;
use crate::store::Snapshot;
use crate::{Advisor, Guarantee, Items, Keys, Request, Result, Workers};

/// The hits of all queries end to end, nearest first for each.
pub struct Answers {
    pub keys: Keys,
    pub distances: Vec<f64>,
    /// Where each query's hits begin, and their total.
    pub offsets: Vec<i64>,
    pub examined: Vec<u64>,
    pub guarantees: Vec<Guarantee>,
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
        let corpus = Corpus::new(snapshot, among)?;
        let method = if request.is_scan { None } else { self.method_in_use(snapshot)? };
        let finder = self.finder(snapshot, &corpus, method.as_deref(), request, advisor)?;
        if queries.len() < workers.threads() {
            return finder.answer_few(queries, workers);
        }
        let groups = finder.groups(queries, usize::MAX, workers);
        let answers =
            workers.map_long("searching", groups, |group, pulse| finder.answer(group, 0, pulse))?;
        Ok(answers.into_iter().flatten().collect())
    }
}
