//! Finds the nearest rows for a batch of queries, on all threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Answer;
use crate::index::Reader;
use crate::method::{Advisor, Corpus, Goal, Request};
use crate::runtime::{Result, Workers, input, memory};

const MOST_HITS: usize = 1 << 31;
/// The memory that a hit, and a query, take until they are returned.
const BYTES_A_HIT: usize = 56;
const BYTES_A_QUERY: usize = 128;
/// A batch touches most of the file if it has this many queries, and one for each so many bytes.
const FEWEST_SWEEPING: usize = 64;
const BYTES_A_SWEEPING_QUERY: usize = 1 << 20;

pub fn make_room(hits: usize) -> Result<()> {
    if hits > MOST_HITS {
        return Err(input!(
            "the answer would hold {hits} neighbours, and the limit is {MOST_HITS}; lower k or the \
             radius, or ask fewer queries a call"
        ));
    }
    memory::ensure(hits, BYTES_A_HIT)
}

impl Reader<'_> {
    pub(in crate::index) fn nearest(
        &self,
        queries: &[&[u8]],
        request: &Request,
        corpus: &Corpus,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Vec<Answer>> {
        memory::ensure(queries.len(), BYTES_A_QUERY)?;
        if let Goal::Top { k } = request.goal {
            make_room(k.min(corpus.len()) * queries.len())?;
        }
        let method = if request.is_scan { None } else { self.method_in_use()? };
        let runner = self.runner(corpus, method.as_deref(), request, advisor)?;
        if queries.len() < workers.threads() {
            return runner.answer_few(queries, workers);
        }
        if queries.len() >= FEWEST_SWEEPING.max(corpus.bytes() / BYTES_A_SWEEPING_QUERY) {
            self.snapshot.begin_sweep();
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
