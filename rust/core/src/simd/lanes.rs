//! Integer kernels that treat 16 rows at once. Every implementation gives the same result.

use std::array::from_fn;

pub const LANES: usize = 16;

/// Four bytes of the codes of 16 rows: the first byte of each row, then the second, and so on.
pub type Codes = [u8; 4 * LANES];

/// Where among 16 bytes of [`Codes`] a row's byte is. Shuffles sum even and odd bytes apart.
pub const fn byte_of(lane: usize) -> usize {
    lane % 8 * 2 + lane / 8
}

/// For each of four bytes, what the 16 values of its two halves count for. No entry exceeds 127.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Nibbles {
    pub low: [[u8; 16]; 4],
    pub high: [[u8; 16]; 4],
}

/// Eight coordinates of 16 rows: the first two of each row, then the next two, and so on.
pub type RowChunks = [[[i8; 2]; LANES]; 4];

/// Eight coordinates of a vector.
pub type VectorChunk = [[i16; 2]; 4];

/// Four coordinates of each of 16 rows.
pub type Quads = [[u8; 4]; LANES];

/// Up to 128 coordinates of a vector, each from −64 to 64. Their products with a row are summed in
/// two *halves*: the first two of every four coordinates, and the other two.
#[derive(Clone, Copy)]
pub struct Span {
    pub quads: [[i8; 4]; Self::QUADS],
    /// What the sum of each half starts from.
    pub starts: [i16; 2],
}

impl Span {
    pub const QUADS: usize = 32;
}

/// A cache line of 128 digits from 0 to 15.
pub type Line = [u8; 64];

/// What the low halves of the bytes of a [`Line`] are multiplied with, and then the high ones.
pub type LineWeights = [[i8; 64]; 2];

pub trait Lanes: Copy {
    /// For each row, the sum of the entries that its code selects. It must fit, and twice `RUN` of
    /// the entries must fit a byte.
    fn look_up<const RUN: usize>(self, codes: &[Codes], tables: &[Nibbles]) -> [u16; LANES];

    /// A bit for each of `values` that is at most `bound`.
    fn at_most(self, values: [f32; LANES], bound: f32) -> u16;

    /// The inner product of each row of `panel` with each of `vectors`. It must fit.
    fn multiply<const N: usize>(
        self,
        panel: &[RowChunks],
        vectors: [&[VectorChunk]; N],
    ) -> [[i32; LANES]; N];

    /// The same in bytes, and twice as fast. Each half of each span is summed modulo 2¹⁶.
    fn multiply_bytes(self, panel: &[Quads], vectors: [&[Span]; 4]) -> [[i32; LANES]; 4];

    /// The inner product of `weights` with the digits of each of `rows`, which lie anywhere.
    fn multiply_digits(self, rows: &[&[Line]; 8], weights: &[LineWeights]) -> [i32; 8];

    /// In each lane, puts its key among the `least`, which are in order, and drops the largest.
    #[inline(always)]
    fn insert<const N: usize>(self, least: &mut [[i32; LANES]; N], mut keys: [i32; LANES]) {
        for kept in least {
            for lane in 0..LANES {
                (kept[lane], keys[lane]) = (kept[lane].min(keys[lane]), kept[lane].max(keys[lane]));
            }
        }
    }
}

/// Work that is compiled once for each instruction set. `run` must be `#[inline(always)]`.
pub trait WithLanes {
    type Output;

    fn run(self, lanes: impl Lanes) -> Self::Output;
}

/// The positions of the ones in `mask`.
#[inline(always)]
pub fn ones(mask: impl Into<u64>) -> impl Iterator<Item = usize> {
    let mut mask = mask.into();
    std::iter::from_fn(move || {
        let position = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        position
    })
}

#[derive(Clone, Copy)]
pub struct Portable;

impl Lanes for Portable {
    #[inline(always)]
    fn look_up<const RUN: usize>(self, codes: &[Codes], tables: &[Nibbles]) -> [u16; LANES] {
        let mut sums = [0; LANES];
        for (codes, tables) in codes.iter().zip(tables) {
            for (at, bytes) in codes.as_chunks::<LANES>().0.iter().enumerate() {
                for (lane, sum) in sums.iter_mut().enumerate() {
                    let byte = usize::from(bytes[byte_of(lane)]);
                    *sum += u16::from(tables.low[at][byte & 15] + tables.high[at][byte >> 4]);
                }
            }
        }
        sums
    }

    #[inline(always)]
    fn at_most(self, values: [f32; LANES], bound: f32) -> u16 {
        (0..LANES).map(|lane| u16::from(values[lane] <= bound) << lane).sum()
    }

    #[inline(always)]
    fn multiply<const N: usize>(
        self,
        panel: &[RowChunks],
        vectors: [&[VectorChunk]; N],
    ) -> [[i32; LANES]; N] {
        vectors.map(|vector| {
            panel.iter().flatten().zip(vector.as_flattened()).fold(
                [0; LANES],
                |sums, (rows, pair)| {
                    let product =
                        |lane: usize, at: usize| i32::from(rows[lane][at]) * i32::from(pair[at]);
                    from_fn(|lane| sums[lane] + product(lane, 0) + product(lane, 1))
                },
            )
        })
    }

    #[inline(always)]
    fn multiply_bytes(self, panel: &[Quads], vectors: [&[Span]; 4]) -> [[i32; LANES]; 4] {
        vectors.map(|vector| {
            panel.chunks(Span::QUADS).zip(vector).fold([0; LANES], |totals, (part, span)| {
                let mut sums = [[span.starts[0], 0, span.starts[1], 0]; LANES];
                for (rows, quad) in part.iter().zip(&span.quads) {
                    for (sums, row) in sums.iter_mut().zip(rows) {
                        for at in 0..4 {
                            sums[at] =
                                sums[at].wrapping_add(i16::from(row[at]) * i16::from(quad[at]));
                        }
                    }
                }
                from_fn(|lane| totals[lane] + sum_of_halves(sums[lane]))
            })
        })
    }

    #[inline(always)]
    fn multiply_digits(self, rows: &[&[Line]; 8], weights: &[LineWeights]) -> [i32; 8] {
        rows.map(|row| {
            let mut sum = 0;
            for (line, [low, high]) in row.iter().zip(weights) {
                for at in 0..64 {
                    sum += i32::from(line[at] & 15) * i32::from(low[at])
                        + i32::from(line[at] >> 4) * i32::from(high[at]);
                }
            }
            sum
        })
    }
}

/// The span `number` of each of `vectors`.
#[inline(always)]
pub(super) fn spans([a, b, c, d]: [&[Span]; 4], number: usize) -> [&Span; 4] {
    [&a[number], &b[number], &c[number], &d[number]]
}

/// What a span adds to a product, given the sums for each place among four coordinates.
#[inline(always)]
pub(super) fn sum_of_halves([a, b, c, d]: [i16; 4]) -> i32 {
    i32::from(a.wrapping_add(b)) + i32::from(c.wrapping_add(d))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;
    use crate::simd::{dispatch_lanes, on_every_arch};

    struct All<'a>(&'a [u8], &'a [i16]);

    impl WithLanes for All<'_> {
        type Output = ([[u16; LANES]; 2], u16, [[i32; LANES]; 2], [[i32; LANES]; 4], [i32; 8]);

        #[inline(always)]
        fn run(self, lanes: impl Lanes) -> Self::Output {
            let Self(bytes, words) = self;
            let [large, small] = [127, 15].map(|top| {
                let entries =
                    |at: usize| from_fn(|i| from_fn(|j| (words[at + 16 * i + j] & top) as u8));
                let tables = (0..bytes.len() / 64)
                    .map(|at| Nibbles { low: entries(at), high: entries(at + 64) });
                tables.collect::<Vec<_>>()
            });
            let codes = bytes.as_chunks().0;
            let panel = bytemuck::cast_slice(&bytes[..bytes.len() / 128 * 128]);
            let vectors = [&words[..520], &words[20..540]].map(bytemuck::cast_slice);
            let span = |at: usize| Span {
                quads: from_fn(|i| from_fn(|j| (words[at + 4 * i + j] % 65) as i8)),
                starts: [words[at], words[at + 1]],
            };
            let spans = [0, 100, 200, 300, 400].map(span);
            let quads = bytemuck::cast_slice(&bytes[..bytes.len() / 64 * 64]);
            let lines = codes.len().min(64) / 8;
            let weights = bytemuck::cast_slice(&words[..64 * lines]);
            (
                [lanes.look_up::<1>(codes, &large), lanes.look_up::<8>(codes, &small)],
                lanes.at_most(from_fn(|lane| f32::from(words[lane] % 4)), 1.0),
                lanes.multiply(panel, vectors),
                lanes.multiply_bytes(quads, from_fn(|at| &spans[at..])),
                lanes.multiply_digits(&from_fn(|at| &codes[at * lines..][..lines]), weights),
            )
        }
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn every_instruction_set_agrees(
            bytes in vec(any::<u8>(), 0..4096),
            words in vec(any::<i16>(), 540),
        ) {
            let results = on_every_arch(|| dispatch_lanes(All(&bytes, &words)));
            prop_assert!(results.iter().all(|result| *result == results[0]));
        }
    }
}
