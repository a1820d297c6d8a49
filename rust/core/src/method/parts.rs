//! Segments whose *parts* each hold a range of rows, and are made anew from the rows when they merge.
//!
//! The first column has the `u32` first row of each part, and the end of the last. The columns of each
//! part follow.

use std::ops::Range;

use crate::runtime::{Error, Result, Workers, corrupt};
use crate::store::{Column, ColumnReader, Merge, RowReader, Segment, Snapshot, Writer};

/// Consecutive live rows, and their size.
#[derive(Clone, Copy)]
pub struct RowRun<'r> {
    pub rows: &'r [u32],
    pub size: usize,
}

pub trait PartWriter<const COLUMNS: usize> {
    /// The size at which a part ends.
    fn part_size(&self) -> usize;

    /// What an item of so many bytes adds to that.
    fn size_of(&self, bytes: usize) -> usize;

    /// The part for `rows`, of which `live` are.
    fn write_part(
        &self,
        writer: &mut Writer,
        live: RowRun,
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<[Column; COLUMNS]>;

    /// Cuts `rows` into at least one run. Each ends once it has the size `most`.
    fn cut<'r>(&self, items: &RowReader, rows: &'r [u32], most: usize) -> Result<Vec<RowRun<'r>>> {
        let (mut runs, mut start, mut size) = (Vec::new(), 0, 0);
        for (at, &row) in rows.iter().enumerate() {
            if size >= most {
                runs.push(RowRun { rows: &rows[start..at], size });
                (start, size) = (at, 0);
            }
            size += self.size_of(items.bytes_of(row)?);
        }
        runs.push(RowRun { rows: &rows[start..], size });
        Ok(runs)
    }
}

pub fn misfit() -> Error {
    corrupt!("a segment does not fit its plan")
}

/// The rows and the columns of each part of `segments`, in the order of their rows.
pub fn all<const COLUMNS: usize>(
    snapshot: &Snapshot,
    segments: &[Segment],
) -> Result<Vec<(Range<u32>, [Column; COLUMNS])>> {
    let mut parts = Vec::new();
    for segment in segments {
        let (&bounds, columns) = segment.columns.split_first().ok_or_else(misfit)?;
        let (columns, rest) = columns.as_chunks::<COLUMNS>();
        if (bounds.width(), bounds.len(), rest.len()) != (4, columns.len() + 1, 0) {
            return Err(misfit());
        }
        let bounds = ColumnReader::new(snapshot, bounds).to_vec::<u32>(0..bounds.len())?;
        if bounds.iter().any(|&end| end > snapshot.state().len()) {
            return Err(misfit());
        }
        parts.extend(bounds.windows(2).map(|it| it[0]..it[1]).zip(columns.iter().copied()));
    }
    Ok(parts)
}

/// [`super::Method::write_segment`].
pub fn write<const COLUMNS: usize>(
    parts: &impl PartWriter<COLUMNS>,
    writer: &mut Writer,
    older: &[Segment],
    rows: Range<u32>,
    workers: Workers,
) -> Result<Segment> {
    let start = all::<COLUMNS>(&writer.snapshot()?, older)?.first().map(|part| part.0.start);
    let (rows, mut segment) = (start.unwrap_or(rows.start)..rows.end, Segment::default());
    write_parts(parts, writer, rows, usize::MAX, &mut segment, workers).map(|_| segment)
}

/// [`super::Method::merge_step`].
pub fn merge_step<const COLUMNS: usize>(
    parts: &impl PartWriter<COLUMNS>,
    writer: &mut Writer,
    inputs: &[Segment],
    merge: &mut Merge,
    share: f64,
    workers: Workers,
) -> Result<bool> {
    let old = all::<COLUMNS>(&writer.snapshot()?, inputs)?;
    let (first, last) = (old.first().map(|it| it.0.start), old.last().map(|it| it.0.end));
    let rows = first.unwrap_or(0).max(merge.cursor)..last.unwrap_or(0);
    // A smaller part would slow every query, so a step is at least one.
    let most = if share < 1.0 { 1 } else { usize::MAX };
    merge.cursor = write_parts(parts, writer, rows.clone(), most, &mut merge.output, workers)?;
    Ok(merge.cursor == rows.end)
}

/// Adds up to so many of the parts that `rows` make to `segment`. Returns the row after the last.
fn write_parts<const COLUMNS: usize>(
    parts: &impl PartWriter<COLUMNS>,
    writer: &mut Writer,
    rows: Range<u32>,
    most: usize,
    segment: &mut Segment,
    workers: Workers,
) -> Result<u32> {
    let live = writer.snapshot()?.live_rows(rows.clone())?;
    let runs = parts.cut(&writer.snapshot()?.stored_items(), &live, parts.part_size())?;
    let mut start = rows.start;
    if segment.columns.is_empty() {
        start = live.first().copied().unwrap_or(rows.end);
        segment.columns.push(writer.state.new_column(4));
        writer.append(&mut segment.columns[0], &start.to_le_bytes())?;
    }
    let ends: Vec<_> = runs.iter().skip(1).map(|run| run.rows[0]).chain([rows.end]).collect();
    for (run, end) in runs.into_iter().zip(ends).take(most) {
        segment.rows += run.rows.len() as u32;
        writer.append(&mut segment.columns[0], &end.to_le_bytes())?;
        segment.columns.extend(parts.write_part(writer, run, start..end, workers)?);
        start = end;
    }
    Ok(start)
}
