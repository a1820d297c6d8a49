//! A segment of cells. Its main slots take two columns, and a third if the plan has axes. Any fast
//! slots take two more.
//!
//! | Column    | Record                                                                  |
//! | --------- | ----------------------------------------------------------------------- |
//! | directory | a [`Bucket`] for each centroid                                          |
//! | groups    | 16 *slots*: their codes byte by byte, then each of their words in turn  |
//! | projections   | the projections of the same 16 rows, laid out alike                         |
//!
//! A slot holds one row. Its words are the two factors of its sketch, unless the code is the item
//! itself, and the row's number. Buckets may share a group. They follow each other without a gap,
//! except where one was split after the segment was written.

use std::ops::Range;

use bytemuck::{cast, cast_slice, pod_read_unaligned};

use super::packer::Shape;
use crate::runtime::{Result, corrupt};
use crate::simd::{Codes, LANES};
use crate::store::{Column, ColumnReader, Snapshot};

pub const BUCKET_BYTES: usize = 16;

/// The two ways in which a segment holds its rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Slots {
    /// Each once, in the bucket of its nearest centroid, and sketched by the uniform rotation.
    Main,
    /// Those that a fast plan has for measured searches.
    Fast,
}

#[derive(Clone, Copy, Default)]
pub struct Bucket {
    pub start: u32,
    pub end: u32,
    /// No point lies further from the centroid.
    pub radius: f32,
    /// No rotated residual has a larger sine of the angle to its own sign vector.
    pub sine: f32,
}

impl Bucket {
    pub fn slots(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn encode(&self) -> [u8; BUCKET_BYTES] {
        cast([self.start, self.end, self.radius.to_bits(), self.sine.to_bits()])
    }
}

#[derive(Clone, Copy)]
pub struct Layout {
    /// A multiple of 4.
    pub code_bytes: usize,
    pub has_factors: bool,
}

impl Layout {
    /// The size of a slot, which outside a group is its code followed by its words.
    #[inline(always)]
    pub fn slot_bytes(self) -> usize {
        self.code_bytes + if self.has_factors { 12 } else { 4 }
    }

    #[inline(always)]
    pub fn group_bytes(self) -> usize {
        LANES * self.slot_bytes()
    }

    /// The codes of a group, and its words.
    #[inline(always)]
    pub fn split(self, group: &[u8]) -> (&[Codes], &[[u8; 4 * LANES]]) {
        group.as_chunks().0.split_at(self.code_bytes / 4)
    }

    #[inline(always)]
    pub fn row(group: &[u8], lane: usize) -> u32 {
        pod_read_unaligned(&group[group.len() - 4 * (LANES - lane)..][..4])
    }

    pub fn shape(self) -> Shape {
        Shape {
            code_bytes: self.code_bytes,
            is_paired: false,
            words: if self.has_factors { 3 } else { 1 },
        }
    }
}

/// Reads a segment in place.
pub struct Buckets<'s> {
    directory: ColumnReader<'s>,
    groups: ColumnReader<'s>,
    projections: Option<ColumnReader<'s>>,
}

/// Whole groups that lie together in memory.
pub struct Run<'s> {
    pub groups: &'s [u8],
    /// The slots in them that were asked for, counted from the first group.
    pub slots: Range<usize>,
}

impl<'s> Buckets<'s> {
    pub fn open(
        snapshot: &'s Snapshot<'s>,
        columns: &[Column],
        layout: Layout,
        projection_bytes: Option<usize>,
        buckets: usize,
    ) -> Result<Self> {
        let groups = columns.get(1).map_or(0, Column::len);
        let expected = [(BUCKET_BYTES, buckets), (layout.group_bytes(), groups)];
        let expected = expected.into_iter().chain(projection_bytes.map(|it| (LANES * it, groups)));
        if !columns.iter().map(|column| (column.width(), column.len())).eq(expected) {
            return Err(corrupt!("a segment does not fit its plan"));
        }
        let column = |position: usize| ColumnReader::new(snapshot, columns[position]);
        let projections = projection_bytes.map(|_| column(2));
        Ok(Self { directory: column(0), groups: column(1), projections })
    }

    pub fn get(&self, bucket: usize) -> Result<Bucket> {
        let &[start, end, radius, sine] = self.directory.number::<[u32; 4]>(bucket)?;
        Ok(Bucket { start, end, radius: f32::from_bits(radius), sine: f32::from_bits(sine) })
    }

    pub fn runs(&self, slots: Range<usize>) -> impl Iterator<Item = Result<Run<'s>>> {
        runs(&self.groups, slots)
    }

    pub fn projection_runs(&self, slots: Range<usize>) -> impl Iterator<Item = Result<Run<'s>>> {
        self.projections.iter().flat_map(move |projections| runs(projections, slots.clone()))
    }

    /// The group of projections that holds a slot, or nothing if there are none.
    pub fn projection_group(&self, slot: usize) -> Result<&'s [u8]> {
        self.projections.as_ref().map_or(Ok(&[]), |projections| projections.record(slot / LANES))
    }

    /// The group and the lane of a slot.
    pub fn slot(&self, slot: usize) -> Result<(&'s [u8], usize)> {
        Ok((self.groups.record(slot / LANES)?, slot % LANES))
    }

    /// Calls `visit` with each slot of a bucket and its row.
    pub fn each_row(&self, bucket: usize, mut visit: impl FnMut(usize, u32)) -> Result<()> {
        let slots = self.get(bucket)?.slots();
        for group in slots.start / LANES..slots.end.div_ceil(LANES) {
            let words: &[u32] = cast_slice(self.groups.record(group)?);
            let rows = (group * LANES..).zip(&words[words.len() - LANES..]);
            rows.filter(|(slot, _)| slots.contains(slot)).for_each(|(slot, &row)| visit(slot, row));
        }
        Ok(())
    }
}

fn runs<'s>(
    column: &ColumnReader<'s>,
    slots: Range<usize>,
) -> impl Iterator<Item = Result<Run<'s>>> {
    let end = if slots.is_empty() { 0 } else { slots.end.div_ceil(LANES) };
    let width = column.width();
    column.runs(slots.start / LANES..end).map(move |run| {
        let (first, groups) = run?;
        let end = (slots.end - first * LANES).min(groups.len() / width * LANES);
        Ok(Run { groups, slots: slots.start.saturating_sub(first * LANES)..end })
    })
}
