//! The answers to a batch, as the caller gets them.

use super::Queries;
use super::ranking::Ranked;
use crate::item::Keys;
use crate::method::Guarantee;
use crate::runtime::{Result, memory};
use crate::store::Snapshot;

/// The hits of all queries end to end, the best first for each.
pub struct Answers {
    pub keys: Keys,
    /// They are not numbers if only keywords were asked.
    pub distances: Vec<f64>,
    /// If keywords were asked.
    pub scores: Option<Vec<f64>>,
    /// As JSON, if they were asked for.
    pub payloads: Option<Vec<Option<Vec<u8>>>>,
    /// Where each query's hits begin, and their total.
    pub offsets: Vec<i64>,
    pub examined: Vec<u64>,
    pub guarantees: Vec<Guarantee>,
}

impl Answers {
    pub(super) fn of(snapshot: &Snapshot, answers: &[Ranked], queries: &Queries) -> Result<Self> {
        let count = answers.iter().map(|answer| answer.hits.len()).sum();
        let (mut rows, mut distances) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut offsets = Vec::with_capacity(answers.len() + 1);
        offsets.push(0);
        for Ranked { hits, .. } in answers {
            rows.extend(hits.iter().map(|hit| hit.row));
            distances.extend(hits.iter().map(|hit| hit.distance));
            offsets.push(rows.len() as i64);
        }
        let scores = answers.iter().flat_map(|answer| &answer.hits).map(|hit| hit.score);
        let payloads = queries.with_payloads.then(|| snapshot.payloads_of(&rows)).transpose()?;
        let owned = |payloads: Vec<Option<&[u8]>>| {
            memory::ensure(payloads.iter().flatten().map(|it| it.len()).sum(), 2)?;
            Result::Ok(payloads.iter().map(|it| it.map(<[u8]>::to_vec)).collect())
        };
        Ok(Self {
            payloads: payloads.map(owned).transpose()?,
            keys: snapshot.keys_of(rows)?,
            distances,
            scores: queries.keywords.map(|_| scores.collect()),
            offsets,
            examined: answers.iter().map(|answer| answer.examined).collect(),
            guarantees: answers.iter().map(|answer| answer.guarantee).collect(),
        })
    }
}
