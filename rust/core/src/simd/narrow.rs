//! [`Lanes`] for vectors of 128 bits, written once for NEON and SSE.
//!
//! A lookup sums its even and its odd bytes apart, as in `x86.rs`.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, i8x16, i16x8, i32x4, u8x16, u16x8};

use super::lanes::{
    Codes, LANES, Lanes, Line, LineWeights, Nibbles, Quads, RowChunks, Span, VectorChunk, spans,
    sum_of_halves,
};

/// The instruction set as `pulp` names it for floats, and as `fearless_simd` does for shuffles.
#[derive(Clone, Copy)]
pub struct Narrow {
    pub floats: Floats,
    pub integers: Integers,
}

#[cfg(target_arch = "aarch64")]
use {fearless_simd::Neon as Integers, pulp::aarch64::Neon as Floats};
#[cfg(target_arch = "x86_64")]
use {fearless_simd::Sse4_2 as Integers, pulp::x86::V2 as Floats};

impl Narrow {
    pub fn try_new() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        let integers = fearless_simd::Level::new().as_sse4_2()?;
        #[cfg(target_arch = "aarch64")]
        let integers = fearless_simd::Level::new().as_neon()?;
        Some(Self { floats: Floats::try_new()?, integers })
    }
}

impl Lanes for Narrow {
    #[inline(always)]
    fn look_up<const RUN: usize>(self, codes: &[Codes], tables: &[Nibbles]) -> [u16; LANES] {
        let simd = self.integers;
        let [mut both, mut odd] = [u16x8::splat(simd, 0); 2];
        for (codes, tables) in codes.chunks(RUN).zip(tables.chunks(RUN)) {
            let mut entries = [u8x16::splat(simd, 0); 4];
            for (codes, tables) in codes.iter().zip(tables) {
                for (at, bytes) in codes.as_chunks::<LANES>().0.iter().enumerate() {
                    let bytes = u8x16::simd_from(simd, *bytes);
                    let shifted: u8x16<_> = (bytes.bitcast::<u16x8<_>>() >> 4).bitcast();
                    let low = u8x16::simd_from(simd, tables.low[at]);
                    let high = u8x16::simd_from(simd, tables.high[at]);
                    entries[at] += low.swizzle_dyn_within_blocks(bytes & 15)
                        + high.swizzle_dyn_within_blocks(shifted & 15);
                }
            }
            for entries in entries {
                let words: u16x8<_> = entries.bitcast();
                both += words;
                odd += words >> 8;
            }
        }
        bytemuck::cast::<[[u16; 8]; 2], _>([(both - (odd << 8)).into(), odd.into()])
    }

    #[inline(always)]
    fn at_most(self, values: [f32; LANES], bound: f32) -> u16 {
        let mut mask = 0;
        for (at, four) in values.as_chunks::<4>().0.iter().enumerate() {
            mask |= f32x4::simd_from(self.integers, *four).simd_le(bound).to_bitmask() << (4 * at);
        }
        mask as u16
    }

    #[inline(always)]
    fn multiply<const N: usize>(
        self,
        panel: &[RowChunks],
        vectors: [&[VectorChunk]; N],
    ) -> [[i32; LANES]; N] {
        let (simd, mut out) = (self.integers, [[[0; 4]; 4]; N]);
        // Eight rows at a time leave SSE enough registers for four vectors.
        for half in 0..2 {
            let mut sums = [[i32x4::splat(simd, 0); 2]; N];
            for (at, strip) in panel.iter().enumerate() {
                for (pair, rows) in strip.iter().enumerate() {
                    let rows = bytemuck::cast_ref::<_, [[i8; 16]; 2]>(rows)[half];
                    let (low, high) = simd.widen_i8x16(i8x16::simd_from(simd, rows));
                    for (sums, vector) in sums.iter_mut().zip(vectors) {
                        let pair: i32 = bytemuck::cast(vector[at][pair]);
                        let pair: i16x8<_> = i32x4::splat(simd, pair).bitcast();
                        sums[0] += simd.pairwise_dot_product_i16x8(low, pair);
                        sums[1] += simd.pairwise_dot_product_i16x8(high, pair);
                    }
                }
            }
            for (out, [low, high]) in out.iter_mut().zip(sums) {
                (out[2 * half], out[2 * half + 1]) = (low.into(), high.into());
            }
        }
        out.map(bytemuck::cast)
    }

    #[inline(always)]
    fn multiply_bytes(self, panel: &[Quads], vectors: [&[Span]; 4]) -> [[i32; LANES]; 4] {
        let (simd, mut totals) = (self.integers, [[0; LANES]; 4]);
        for (number, part) in panel.chunks(Span::QUADS).enumerate() {
            let spans = spans(vectors, number);
            let mut widened = [[i16x8::splat(simd, 0); 4]; Span::QUADS];
            for (at, widened) in widened.iter_mut().enumerate().take(part.len()) {
                for (widened, span) in widened.iter_mut().zip(spans) {
                    let quad: i32 = bytemuck::cast(span.quads[at]);
                    *widened = simd.widen_i8x16(i32x4::splat(simd, quad).bitcast()).0;
                }
            }
            for quarter in 0..4 {
                let mut sums = [[i16x8::splat(simd, 0); 2]; 4];
                for (sums, &Span { starts: [a, b], .. }) in sums.iter_mut().zip(spans) {
                    *sums = [i16x8::simd_from(simd, [a, 0, b, 0, a, 0, b, 0]); 2];
                }
                for (rows, quads) in part.iter().zip(&widened) {
                    let rows = bytemuck::cast_ref::<_, [[u8; 16]; 4]>(rows)[quarter];
                    let (low, high) = simd.widen_u8x16(u8x16::simd_from(simd, rows));
                    for (sums, &quad) in sums.iter_mut().zip(quads) {
                        sums[0] += low.bitcast::<i16x8<_>>() * quad;
                        sums[1] += high.bitcast::<i16x8<_>>() * quad;
                    }
                }
                for (totals, [low, high]) in totals.iter_mut().zip(sums) {
                    let rows: [[i16; 4]; 4] =
                        bytemuck::cast::<[[i16; 8]; 2], _>([low.into(), high.into()]);
                    for (total, row) in totals[4 * quarter..].iter_mut().zip(rows) {
                        *total += sum_of_halves(row);
                    }
                }
            }
        }
        totals
    }

    /// A word holds four digits. Each is shifted to its low end, and multiplied there.
    #[inline(always)]
    fn multiply_digits(self, rows: &[&[Line]; 8], weights: &[LineWeights]) -> [i32; 8] {
        let simd = self.integers;
        let (mut sums, ones) = ([i32x4::splat(simd, 0); 8], i16x8::splat(simd, 1));
        for (at, [low, high]) in weights.iter().enumerate() {
            let mut words = [i16x8::splat(simd, 0); 8];
            for quarter in 0..4 {
                let low: i16x8<_> = i8x16::simd_from(simd, low.as_chunks().0[quarter]).bitcast();
                let high: i16x8<_> = i8x16::simd_from(simd, high.as_chunks().0[quarter]).bitcast();
                let weights = [(low << 8) >> 8, (high << 8) >> 8, low >> 8, high >> 8];
                for (words, row) in words.iter_mut().zip(rows) {
                    let digits: i16x8<_> =
                        u8x16::simd_from(simd, row[at].as_chunks().0[quarter]).bitcast();
                    *words += (digits & 15) * weights[0]
                        + ((digits >> 4) & 15) * weights[1]
                        + ((digits >> 8) & 15) * weights[2]
                        + ((digits >> 12) & 15) * weights[3];
                }
            }
            for (sum, words) in sums.iter_mut().zip(words) {
                *sum += simd.pairwise_dot_product_i16x8(words, ones);
            }
        }
        let mut totals = [0; 8];
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total = <[i32; 4]>::from(sum).iter().sum();
        }
        totals
    }
}
