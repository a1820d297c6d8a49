//! What filters and keywords share: payloads as JSON, and the upkeep of segments that are made of them.
//!
//! Payloads are the truth. Each kind of index on them is a list of *segments*, from the oldest to the
//! newest. A segment has the terms of a range of rows, and *restates* earlier rows whose payloads have
//! changed. Recent payloads are in no stored segment yet, and get one in memory when it is first needed.

mod editing;
pub mod json;
mod upkeep;
mod waiting;
mod words;

pub use editing::Edit;
pub use upkeep::{flush, is_renewal_due, renew};
pub use waiting::Waiting;
pub use words::{Words, misplaced};

use crate::runtime::{Result, Workers};
use crate::store::{ColumnReader, Snapshot, TermCounts, TermIndex, TermKind, TermSegment};

/// Makes the segments of one kind.
pub trait Indexer {
    const KIND: TermKind;

    /// Whether a segment is too large to be merged with later ones.
    fn is_full(segment: &TermSegment) -> bool;

    /// The rows that a segment restates.
    fn restated(counts: TermCounts, words: Words) -> Result<Vec<u32>>;

    /// The next segment, until no row is left that has terms.
    fn next_segment(
        &mut self,
        waiting: &mut Waiting,
        snapshot: &Snapshot,
        workers: Workers,
    ) -> Result<Option<Made>>;
}

/// A segment that is not stored.
pub struct Made {
    pub counts: TermCounts,
    pub words: Vec<u32>,
}

/// The segments of the payloads that `index` lacks.
pub fn recent_segments(
    mut indexer: impl Indexer,
    index: &TermIndex,
    snapshot: &Snapshot,
    workers: Workers,
) -> Result<Vec<Made>> {
    let len = snapshot.state().len();
    let changed = index.changed.map(|it| ColumnReader::new(snapshot, it).to_vec(0..it.len()));
    let start = if snapshot.has_payloads()? { index.end } else { len };
    let mut waiting = Waiting::new(changed.transpose()?.unwrap_or_default(), start..len);
    std::iter::from_fn(|| indexer.next_segment(&mut waiting, snapshot, workers).transpose())
        .collect()
}

/// The stored segments and the `recent` ones, from the oldest to the newest.
pub fn segments<'s>(
    stored: &'s [TermSegment],
    recent: &'s [Made],
    snapshot: &'s Snapshot<'s>,
) -> impl Iterator<Item = (TermCounts, Words<'s>)> {
    let stored =
        stored.iter().map(|it| (it.counts, Words::Stored(ColumnReader::new(snapshot, it.column))));
    stored.chain(recent.iter().map(|it| (it.counts, Words::InMemory(&it.words))))
}
