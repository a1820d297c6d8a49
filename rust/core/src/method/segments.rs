//! When segments are merged, and how a large merge goes in steps.

use std::ops::Range;

use super::Method;
use crate::runtime::{Result, Workers, mendable};
use crate::store::{Buckets, Column, Merge, Segment, Writer};

/// Each segment is at least this many times the size of the next. A larger ratio means fewer
/// segments to probe, and more rewriting.
const RATIO: usize = 8;
/// Queries pass over the removed rows of a segment. So all segments are merged once there is one such
/// for so many live rows.
const LIVE_A_DEAD: u32 = 16;
const FEWEST_DEAD: u32 = 256;

/// Adds the segment that `write` makes of some older ones, and of so many `rows`, which leave no tail
/// below `indexed`. Older ones of more than `merged_bytes` are left to [`merge_step`].
pub fn add_segment(
    writer: &mut Writer,
    (mut rows, indexed): (usize, u32),
    mut merged_bytes: usize,
    workers: Workers,
    write: impl FnOnce(&mut Writer, &[Segment]) -> Result<Segment>,
) -> Result<()> {
    let Buckets { segments, merge, dead, .. } = &mut writer.state.buckets;
    let mut first = segments.len();
    for last in segments[merge.as_ref().map_or(0, |it| it.inputs.end)..].iter().rev() {
        let Some(left) = merged_bytes.checked_sub(last.bytes()) else { break };
        if last.rows as usize >= RATIO * rows {
            break;
        }
        (first, rows, merged_bytes) = (first - 1, rows + last.rows as usize, left);
    }
    *dead = if first == 0 { 0 } else { *dead };
    let older = segments.split_off(first);
    writer.snapshot()?.verify_inputs(columns(&older), workers)?;
    let segment = write(writer, &older)?;
    writer.state.buckets.segments.push(segment);
    writer.state.buckets.indexed = indexed;
    writer.drop_columns(columns(&older))
}

/// The positions of the segments that are being merged, or that should be.
pub fn due_merge(buckets: &Buckets, live: u32) -> Option<Range<usize>> {
    let (segments, mut later) = (&buckets.segments, 0);
    if let Some(merge) = &buckets.merge {
        return Some(merge.inputs.clone());
    } else if buckets.dead >= FEWEST_DEAD.max(live / LIVE_A_DEAD) && !segments.is_empty() {
        return Some(0..segments.len());
    }
    let is_too_small = |pair: &[Segment]| (pair[0].rows as usize) < RATIO * pair[1].rows as usize;
    let (mut first, last) = (segments.len(), segments.windows(2).position(is_too_small)?);
    while first > last || (first > 0 && (segments[first - 1].rows as usize) < RATIO * later) {
        first -= 1;
        later += segments[first].rows as usize;
    }
    Some(first..segments.len())
}

/// Merges about so many `bytes` of the segments that are due.
pub fn merge_step(
    method: &dyn Method,
    writer: &mut Writer,
    bytes: usize,
    workers: Workers,
) -> Result<()> {
    let live = writer.state.live();
    let Some(positions) = due_merge(&writer.state.buckets, live) else { return Ok(()) };
    let buckets = &mut writer.state.buckets;
    let inputs = buckets.segments[positions.clone()].to_vec();
    let dead = if positions.start == 0 { buckets.dead } else { 0 };
    let fresh = Merge { inputs: positions.clone(), output: Segment::default(), cursor: 0, dead };
    let mut merge = buckets.merge.take().unwrap_or(fresh);
    let total = inputs.iter().map(Segment::bytes).sum::<usize>().max(1);
    let share = bytes as f64 / total as f64;
    if !method.merge_step(writer, &inputs, &mut merge, share, workers).map_err(mendable)? {
        writer.state.buckets.merge = Some(merge);
        return Ok(());
    }
    // Only now, so that no damage between two steps goes unseen.
    writer.snapshot()?.verify_inputs(columns(&inputs), workers)?;
    let buckets = &mut writer.state.buckets;
    buckets.dead = buckets.dead.saturating_sub(merge.dead);
    buckets.segments.splice(positions, [merge.output]);
    writer.drop_columns(columns(&inputs))
}

/// The next `share` of so many `units` of a merge, at least one. It moves the merge's cursor past them.
pub(super) fn next_units(merge: &mut Merge, units: usize, share: f64) -> Range<usize> {
    let start = units.min(merge.cursor as usize);
    let end = units.min(start.saturating_add(((share * units as f64) as usize).max(1)));
    merge.cursor = end as u32;
    start..end
}

fn columns(segments: &[Segment]) -> impl Iterator<Item = Column> {
    segments.iter().flat_map(|it| &it.columns).copied()
}
