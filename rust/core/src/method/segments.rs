//! When segments are merged.

use crate::runtime::{Result, Workers, mendable};
use crate::store::{Segment, Writer};

/// Each segment is at least this many times the size of the next. A larger ratio means fewer
/// segments to probe, and more rewriting.
const RATIO: usize = 8;

/// Adds the segment that `write` makes of some older ones, and of so many `rows` that include the tail.
pub fn add_segment(
    writer: &mut Writer,
    mut rows: usize,
    workers: Workers,
    write: impl FnOnce(&mut Writer, &[Segment]) -> Result<Segment>,
) -> Result<()> {
    let mut older = Vec::new();
    while let Some(last) = writer.state.segments.pop_if(|last| (last.rows as usize) < RATIO * rows)
    {
        rows += last.rows as usize;
        older.insert(0, last);
    }
    // What is merged gets new checksums.
    for &column in older.iter().flat_map(|segment| &segment.columns) {
        writer.snapshot()?.verify_column(column, workers).map_err(mendable)?;
    }
    let segment = write(writer, &older)?;
    writer.state.segments.push(segment);
    writer.state.indexed = writer.state.len();
    older.iter().flat_map(|segment| &segment.columns).try_for_each(|old| writer.drop_column(*old))
}
