//! Stores segments for the payloads that are in none, and merges small ones.

use bytemuck::cast_slice;

use super::building::{MOST_POSTINGS, Waiting};
use super::segment::{Segment, Words};
use super::terms::RESTATED;
use crate::runtime::{Result, Workers, mendable};
use crate::store::{ColumnReader, TermSegment, Writer};

/// A segment that is not full has at least this many times the rows of the next.
const RATIO: u64 = 4;
/// Every filter passes over the restated rows. So all segments are made anew once those are more
/// than one row in so many.
const ROWS_A_RESTATED: u64 = 8;

pub fn flush(writer: &mut Writer, workers: Workers) -> Result<()> {
    let (index, len) = (writer.state.terms.clone(), writer.state.len());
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
    let all_restated: u64 = kept.iter().map(|it| u64::from(it.counts.restated)).sum();
    if !snapshot.has_payloads()? {
        (kept, start, restated) = (Vec::new(), len, Vec::new());
    } else if ROWS_A_RESTATED * (all_restated + restated.len() as u64) > len.into() {
        (kept, start) = (Vec::new(), 0);
    }
    while let Some(last) = kept.pop_if(|TermSegment { counts, .. }| {
        let rows = u64::from(counts.end - counts.start) + u64::from(counts.restated);
        let later = u64::from(len - start) + restated.len() as u64;
        counts.postings < MOST_POSTINGS && rows < RATIO * later
    }) {
        let segment =
            Segment::new(last.counts, Words::Stored(verified(last.column).map_err(mendable)?));
        restated.append(&mut segment.rows(segment.postings_of(RESTATED)?)?);
        start = last.counts.start;
    }
    drop(snapshot);
    let merged = index.segments[kept.len()..].iter().map(|it| it.column);
    merged.chain(index.changed).try_for_each(|column| writer.drop_column(column))?;
    let mut waiting = Waiting::new(restated, start..len);
    while let Some(made) = { waiting.next_segment(&writer.snapshot()?, workers)? } {
        let mut column = writer.state.new_column(4);
        writer.append(&mut column, cast_slice(&made.words))?;
        kept.push(TermSegment { counts: made.counts, column });
    }
    writer.state.terms.segments = kept;
    (writer.state.terms.end, writer.state.terms.changed) = (len, None);
    Ok(())
}
