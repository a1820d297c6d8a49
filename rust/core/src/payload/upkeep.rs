//! Stores segments for the payloads that are in none, merges small ones, and renews old ones.

use bytemuck::cast_slice;

use super::{Indexer, Waiting, Words};
use crate::runtime::{Result, Workers, mendable};
use crate::store::{ColumnReader, State, TermIndex, TermSegment, Writer};

/// A segment that is not full has at least this many times the rows of the next.
const RATIO: u64 = 4;
/// Every query passes over the restated rows. So all segments are made anew once those are more
/// than one row in so many.
const ROWS_A_RESTATED: u64 = 8;
/// The same for removed rows, which cost less.
const ROWS_A_REMOVED: u64 = 2;
const FEWEST_WASTED: u64 = 256;

pub fn flush<I: Indexer>(writer: &mut Writer, mut indexer: I, workers: Workers) -> Result<()> {
    let (index, len) = (writer.state.terms_of(I::KIND).clone(), writer.state.len());
    let (mut kept, mut start) = (index.segments.clone(), index.end);
    let snapshot = writer.snapshot()?;
    // What is read of the old columns gets new checksums.
    let verified = |column| {
        snapshot.verify_column(column, workers).map(|()| ColumnReader::new(&snapshot, column))
    };
    let mut restated: Vec<u32> = Vec::new();
    if let Some(column) = index.changed {
        restated = verified(column).map_err(mendable)?.to_vec(0..column.len())?;
    }
    if !snapshot.has_payloads()? {
        (kept, start, restated) = (Vec::new(), len, Vec::new());
    }
    let outdated = if kept.is_empty() { 0..0 } else { index.outdated.clone() };
    while let Some(&last @ TermSegment { counts, column }) = kept[outdated.end..].last() {
        let later = u64::from(len - start) + restated.len() as u64;
        if I::is_full(&last) || counts.rows() >= RATIO * later {
            break;
        }
        kept.pop();
        let words = Words::Stored(verified(column).map_err(mendable)?);
        restated.append(&mut I::restated(counts, words).map_err(mendable)?);
        start = counts.start;
    }
    drop(snapshot);
    let merged = index.segments[kept.len()..].iter().map(|it| it.column);
    merged.chain(index.changed).try_for_each(|column| writer.drop_column(column))?;
    let mut waiting = Waiting::new(restated, start.max(writer.state.numbers().start)..len);
    while let Some(segment) = store_next(writer, &mut indexer, &mut waiting, workers)? {
        kept.push(segment);
    }
    *writer.state.terms_of(I::KIND) =
        TermIndex { segments: kept, end: len, changed: None, outdated };
    Ok(())
}

pub fn is_renewal_due(state: &State, terms: &TermIndex) -> bool {
    let (live, counts) = (u64::from(state.live()), || terms.segments.iter().map(|it| it.counts));
    let restated: u64 = counts().map(|it| u64::from(it.restated)).sum();
    let rows =
        u64::from(state.len() - terms.end) + counts().map(|it| it.rows()).sum::<u64>() - restated;
    let is_wasteful = restated > FEWEST_WASTED.max(live / ROWS_A_RESTATED)
        || rows > live + FEWEST_WASTED.max(live / ROWS_A_REMOVED);
    !terms.outdated.is_empty() || (is_wasteful && !terms.segments.is_empty())
}

/// Makes segments anew from the payloads as they are now, until that has taken about so many `rows`.
/// The oldest go first, so whatever a segment restates is up to date in an earlier one by its turn.
pub fn renew<I: Indexer>(
    writer: &mut Writer,
    mut indexer: I,
    mut rows: usize,
    workers: Workers,
) -> Result<()> {
    let (first, terms) = (writer.state.numbers().start, writer.state.terms_of(I::KIND));
    if terms.outdated.is_empty() {
        terms.outdated = 0..terms.segments.len();
    }
    while rows > 0
        && let terms = writer.state.terms_of(I::KIND)
        && !terms.outdated.is_empty()
    {
        let (at, old) = (terms.outdated.start, terms.segments[terms.outdated.start]);
        let before = terms.segments[..at].last().map_or(0, |it| it.counts.end).max(first);
        // The rows between two segments had no payloads then, but may have been given some since.
        let mut between = Waiting::new(Vec::new(), before..old.counts.start.max(before));
        let mut new = Vec::from_iter(store_next(writer, &mut indexer, &mut between, workers)?);
        let replaced = usize::from(new.is_empty());
        if new.is_empty() {
            let mut own = Waiting::new(Vec::new(), old.counts.start.max(first)..old.counts.end);
            while let Some(segment) = store_next(writer, &mut indexer, &mut own, workers)? {
                new.push(segment);
            }
            writer.drop_column(old.column)?;
        }
        let made = new.iter().map(|it| (it.counts.end - it.counts.start) as usize);
        rows = rows.saturating_sub(made.sum());
        let terms = writer.state.terms_of(I::KIND);
        terms.outdated = at + new.len()..terms.outdated.end + new.len() - replaced;
        terms.segments.splice(at..at + replaced, new);
    }
    let outdated = &mut writer.state.terms_of(I::KIND).outdated;
    *outdated = if outdated.start < outdated.end { outdated.clone() } else { 0..0 };
    Ok(())
}

fn store_next(
    writer: &mut Writer,
    indexer: &mut impl Indexer,
    waiting: &mut Waiting,
    workers: Workers,
) -> Result<Option<TermSegment>> {
    let Some(made) = indexer.next_segment(waiting, &writer.snapshot()?, workers)? else {
        return Ok(None);
    };
    let mut column = writer.state.new_column(4);
    writer.append(&mut column, cast_slice(&made.words))?;
    Ok(Some(TermSegment { counts: made.counts, column }))
}
