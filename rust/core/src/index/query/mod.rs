//! Answers a batch of queries.

mod runner;
mod selection;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(super) use runner::Answer;
pub use selection::Selection;
pub(super) use selection::rows_where;

use super::Reader;
use crate::item::{Items, Keys};
use crate::method::{Advisor, Corpus, Eligible, Goal, Guarantee, Request};
use crate::runtime::{Result, Workers, input, memory};
use crate::store::Snapshot;

const MOST_HITS: usize = 1 << 31;
/// The memory that a hit, and a query, take until they are returned.
const BYTES_A_HIT: usize = 48;
const BYTES_A_QUERY: usize = 128;
/// A batch touches most of the file if it has this many queries, and one for each so many bytes.
const FEWEST_SWEEPING: usize = 64;
const BYTES_A_SWEEPING_QUERY: usize = 1 << 20;

fn make_room(hits: usize) -> Result<()> {
    if hits > MOST_HITS {
        return Err(input!(
            "the answer would hold {hits} neighbours, and the limit is {MOST_HITS}; lower k or the \
             radius, or ask fewer queries a call"
        ));
    }
    memory::ensure(hits, BYTES_A_HIT)
}

/// The hits of all queries end to end, nearest first for each.
pub struct Answers {
    pub keys: Keys,
    pub distances: Vec<f64>,
    /// As JSON, if they were asked for.
    pub payloads: Option<Vec<Option<Vec<u8>>>>,
    /// Where each query's hits begin, and their total.
    pub offsets: Vec<i64>,
    pub examined: Vec<u64>,
    pub guarantees: Vec<Guarantee>,
}

impl Answers {
    fn of(snapshot: &Snapshot, answers: &[Answer], with_payloads: bool) -> Result<Self> {
        let count = answers.iter().map(|answer| answer.hits.len()).sum();
        let (mut rows, mut distances) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut offsets = Vec::with_capacity(answers.len() + 1);
        offsets.push(0);
        for Answer { hits, .. } in answers {
            rows.extend(hits.iter().map(|hit| hit.row));
            distances.extend(hits.iter().map(|hit| hit.distance));
            offsets.push(rows.len() as i64);
        }
        let payloads = with_payloads.then(|| snapshot.payloads_of(&rows)).transpose()?;
        let owned = |payloads: Vec<Option<&[u8]>>| {
            memory::ensure(payloads.iter().flatten().map(|it| it.len()).sum(), 2)?;
            Result::Ok(payloads.iter().map(|it| it.map(<[u8]>::to_vec)).collect())
        };
        Ok(Self {
            payloads: payloads.map(owned).transpose()?,
            keys: snapshot.keys_of(rows)?,
            distances,
            offsets,
            examined: answers.iter().map(|answer| answer.examined).collect(),
            guarantees: answers.iter().map(|answer| answer.guarantee).collect(),
        })
    }
}

impl Reader<'_> {
    /// Answers `queries` among the items of `selection`.
    pub fn query(
        &self,
        queries: Items,
        request: &Request,
        selection: &Selection,
        with_payloads: bool,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Answers> {
        let snapshot = self.snapshot;
        snapshot.watch_disk(|| {
            self.check_items(queries, workers)?;
            let eligible = selection.eligible(snapshot, workers)?;
            let queries: Vec<_> = (0..queries.len()).map(|row| queries.row(row)).collect();
            let answers = self.answer(&queries, request, eligible, workers, advisor)?;
            Answers::of(snapshot, &answers, with_payloads)
        })
    }

    pub(super) fn answer(
        &self,
        queries: &[&[u8]],
        request: &Request,
        eligible: Eligible,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Vec<Answer>> {
        let snapshot = self.snapshot;
        let corpus = Corpus::new(snapshot, eligible)?;
        memory::ensure(queries.len(), BYTES_A_QUERY)?;
        if let Goal::Top { k } = request.goal {
            make_room(k.min(corpus.len()) * queries.len())?;
        }
        let method = if request.is_scan { None } else { self.method_in_use()? };
        let runner = self.runner(&corpus, method.as_deref(), request, advisor)?;
        if queries.len() < workers.threads() {
            return runner.answer_few(queries, workers);
        }
        if queries.len() >= FEWEST_SWEEPING.max(corpus.bytes() / BYTES_A_SWEEPING_QUERY) {
            snapshot.begin_sweep();
        }
        let groups = runner.groups(queries, usize::MAX, workers);
        let hits = AtomicUsize::new(0);
        let answers = workers.map_long("searching", groups, |group, check_cancel| {
            let answers = runner.answer(group, 0, check_cancel)?;
            if let Goal::Within { .. } = request.goal {
                let found = answers.iter().map(|answer| answer.hits.len()).sum();
                make_room(hits.fetch_add(found, Relaxed) + found)?;
            }
            Ok(answers)
        })?;
        Ok(answers.into_iter().flatten().collect())
    }
}

#[cfg(test)]
mod tests;
