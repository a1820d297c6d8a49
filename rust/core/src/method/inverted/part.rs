//! The lists of one [part](crate::method::parts):
//!
//! | Column   | Record       | Meaning                                                                |
//! | -------- | ------------ | ---------------------------------------------------------------------- |
//! | slots    | `u32`, `u32` | for each value of a key's first bits, and one more: where such keys    |
//! |          |              | begin, and the bits that their next five and five more bits select     |
//! | keys     | `u64`        | the [`key`] of each token, ascending                                   |
//! | ends     | `u32`        | for each key, the position after its last posting                      |
//! | postings | `u32`, `f32` | a row, counted from the part's first, and the token's weight in it     |
//! | fences   | `f64`        | for every 16th posting, its row's remainder, or 0 if its list is short |
//!
//! In a set each token has the weight 1, and an empty set is posted as the token 0. A posting has its
//! weight over its row's *scale*: the row's size under overlap, its norm under cosine, and 1 under the
//! dot product. The lists that are not [`SHORT`] are ordered by their length, and then by key. A
//! posting's remainder is taken over its row's tokens in that list and all later ones: their number
//! under overlap, and otherwise the norm of their weights, divided by the scale.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast_slice};

use crate::method::parts;
use crate::method::postings::first_where;
use crate::runtime::Result;
use crate::simd::prefetch;
use crate::store::{Column, ColumnReader, Segment, Snapshot};

pub const WIDTHS: [usize; 5] = [8, 8, 4, 8, 8];
pub const STRIDE: usize = 16;
/// A list of no more postings is in no order and is read whole. Its token is in no remainder.
pub const SHORT: usize = 32;
/// So many slots are fetched from memory together.
const FETCHED: usize = 128;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Slot {
    pub first: u32,
    pub marks: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Posting {
    pub row: u32,
    pub weight: f32,
}

/// Spreads column numbers evenly. No two tokens have one key.
#[inline(always)]
pub fn key(token: u64) -> u64 {
    token.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// How many first bits of a key choose its slot, among so many keys.
pub fn slot_bits(keys: usize) -> u32 {
    keys.max(4).ilog2() - 1
}

/// The slot of a key, and its bits among the marks.
#[inline(always)]
pub fn slot_of(key: u64, bits: u32) -> (usize, u32) {
    ((key >> (64 - bits)) as usize, 1 << (key >> (59 - bits) & 31) | 1 << (key >> (54 - bits) & 31))
}

/// The list of one of a query's tokens.
pub struct Found {
    /// That of the token in the query.
    pub position: usize,
    pub postings: Range<usize>,
}

pub struct Part<'s> {
    pub rows: Range<u32>,
    slots: ColumnReader<'s>,
    keys: ColumnReader<'s>,
    ends: ColumnReader<'s>,
    postings: ColumnReader<'s>,
    fences: ColumnReader<'s>,
}

impl<'s> Part<'s> {
    /// Those of `segments`, in the order of their rows.
    pub fn all(snapshot: &'s Snapshot<'s>, segments: &[Segment]) -> Result<Vec<Self>> {
        let open = |(rows, columns): (_, [Column; 5])| {
            let (keys, postings) = (columns[1].len(), columns[3].len());
            let lens =
                [(1 << slot_bits(keys)) + 1, keys, keys, postings, postings.div_ceil(STRIDE)];
            if columns.map(|it| it.width()) != WIDTHS
                || columns.map(|it| it.len()) != lens
                || keys > u32::MAX as usize
            {
                return Err(parts::misfit());
            }
            let [slots, keys, ends, postings, fences] =
                columns.map(|column| ColumnReader::new(snapshot, column));
            Ok(Self { rows, slots, keys, ends, postings, fences })
        };
        parts::all(snapshot, segments)?.into_iter().map(open).collect()
    }

    /// The lists of those `tokens` that have one. Each step is taken for all tokens before the next,
    /// so that their waits for memory overlap.
    pub fn find(&self, tokens: &[u64]) -> Result<Vec<Found>> {
        let (bits, mut count) = (slot_bits(self.keys.len()), 0);
        let mut positions = vec![0; tokens.len()];
        let mut fetched = [(&Slot { first: 0, marks: 0 }, 0); FETCHED];
        for (start, tokens) in (0_u32..).step_by(FETCHED).zip(tokens.chunks(FETCHED)) {
            for (fetched, &token) in fetched.iter_mut().zip(tokens) {
                let (number, marks) = slot_of(key(token), bits);
                *fetched = (self.slots.number::<Slot>(number)?, marks);
                prefetch(std::slice::from_ref(&fetched.0.marks));
            }
            for (position, &(slot, marks)) in (start..).zip(&fetched[..tokens.len()]) {
                positions[count] = position;
                count += usize::from(slot.marks & marks == marks);
            }
        }
        let first = |number| self.slots.number::<Slot>(number).map(|slot| slot.first as usize);
        let mut marked = Vec::with_capacity(count);
        for position in positions[..count].iter().map(|&it| it as usize) {
            let number = slot_of(key(tokens[position]), bits).0;
            let keys = first(number)?..first(number + 1)?;
            prefetch(std::slice::from_ref(self.keys.number::<u64>(keys.start)?));
            prefetch(std::slice::from_ref(self.ends.number::<u32>(keys.start)?));
            marked.push((position, keys));
        }
        let end = |at| self.ends.number::<u32>(at).map(|&end| end as usize);
        let mut found = Vec::with_capacity(marked.len());
        for (position, keys) in marked {
            let wanted = key(tokens[position]);
            let at = first_where(&self.keys, keys.clone(), |key| key >= wanted)?;
            if at < keys.end && *self.keys.number::<u64>(at)? == wanted {
                let postings = at.checked_sub(1).map_or(Ok(0), end)?..end(at)?;
                prefetch(std::slice::from_ref(self.postings.number::<Posting>(postings.start)?));
                found.push(Found { position, postings });
            }
        }
        Ok(found)
    }

    /// The postings at `positions`, some at a time.
    pub fn postings(&self, positions: Range<usize>) -> impl Iterator<Item = Result<&'s [Posting]>> {
        self.postings.runs(positions).map(|run| run.map(|(_, postings)| cast_slice(postings)))
    }

    /// That of the posting at `position`, which is a multiple of the stride.
    pub fn remainder(&self, position: usize) -> Result<f64> {
        self.fences.number::<f64>(position / STRIDE).map(|it| it.abs())
    }

    /// The first multiple of the stride among `positions` of a long list whose remainder `is_small`,
    /// or else their end.
    pub fn cut(&self, positions: Range<usize>, is_small: impl Fn(f64) -> bool) -> Result<usize> {
        let fences = positions.start.div_ceil(STRIDE)..positions.end.div_ceil(STRIDE);
        let fence = first_where(&self.fences, fences, |bits| is_small(f64::from_bits(bits)))?;
        Ok(positions.end.min(fence * STRIDE))
    }
}
