//! [`Lanes`] for AVX2 and AVX-512.
//!
//! A lookup adds its bytes as 16-bit words, which sums the even bytes plus 256 times the odd ones.
//! A second sum of the odd bytes alone then tells the two apart.

use std::arch::x86_64::{__m256, __m256i, _CMP_LE_OQ};

use pulp::cast;
use pulp::x86::{V3, V4};

use super::lanes::{
    Codes, LANES, Lanes, Line, LineWeights, Nibbles, Quads, RowChunks, Span, VectorChunk, spans,
};

impl Lanes for V3 {
    #[inline(always)]
    fn look_up<const RUN: usize>(self, codes: &[Codes], tables: &[Nibbles]) -> [u16; LANES] {
        let (avx, avx2) = (self.avx, self.avx2);
        let nibble = avx._mm256_set1_epi8(15);
        let [mut both, mut odd] = [avx._mm256_setzero_si256(); 2];
        for (codes, tables) in codes.chunks(RUN).zip(tables.chunks(RUN)) {
            let mut entries = [avx._mm256_setzero_si256(); 2];
            for (codes, tables) in codes.iter().zip(tables) {
                let [codes, low, high]: [[__m256i; 2]; 3] =
                    [cast(*codes), cast(tables.low), cast(tables.high)];
                for half in 0..2 {
                    let shifted = avx2._mm256_srli_epi16::<4>(codes[half]);
                    let pair = avx2._mm256_add_epi8(
                        avx2._mm256_shuffle_epi8(
                            low[half],
                            avx2._mm256_and_si256(codes[half], nibble),
                        ),
                        avx2._mm256_shuffle_epi8(
                            high[half],
                            avx2._mm256_and_si256(shifted, nibble),
                        ),
                    );
                    entries[half] = avx2._mm256_add_epi8(entries[half], pair);
                }
            }
            for entries in entries {
                both = avx2._mm256_add_epi16(both, entries);
                odd = avx2._mm256_add_epi16(odd, avx2._mm256_srli_epi16::<8>(entries));
            }
        }
        let even = avx2._mm256_sub_epi16(both, avx2._mm256_slli_epi16::<8>(odd));
        cast(avx2._mm256_add_epi16(
            avx2._mm256_permute2x128_si256::<0x20>(even, odd),
            avx2._mm256_permute2x128_si256::<0x31>(even, odd),
        ))
    }

    #[inline(always)]
    fn at_most(self, values: [f32; LANES], bound: f32) -> u16 {
        let (avx, [low, high]): (_, [__m256; 2]) = (self.avx, cast(values));
        let bound = avx._mm256_set1_ps(bound);
        let low = avx._mm256_movemask_ps(avx._mm256_cmp_ps::<_CMP_LE_OQ>(low, bound));
        let high = avx._mm256_movemask_ps(avx._mm256_cmp_ps::<_CMP_LE_OQ>(high, bound));
        (low | high << 8) as u16
    }

    #[inline(always)]
    fn multiply<const N: usize>(
        self,
        panel: &[RowChunks],
        vectors: [&[VectorChunk]; N],
    ) -> [[i32; LANES]; N] {
        let (avx, avx2) = (self.avx, self.avx2);
        let mut sums = [[avx._mm256_setzero_si256(); 2]; N];
        for (at, strip) in panel.iter().enumerate() {
            for (pair, rows) in strip.iter().enumerate() {
                let [low, high] = cast(*rows);
                let rows = [avx2._mm256_cvtepi8_epi16(low), avx2._mm256_cvtepi8_epi16(high)];
                for (sums, vector) in sums.iter_mut().zip(vectors) {
                    let pair = avx._mm256_set1_epi32(cast(vector[at][pair]));
                    for (sum, rows) in sums.iter_mut().zip(rows) {
                        *sum = avx2._mm256_add_epi32(*sum, avx2._mm256_madd_epi16(rows, pair));
                    }
                }
            }
        }
        sums.map(cast)
    }

    #[inline(always)]
    fn multiply_bytes(self, panel: &[Quads], vectors: [&[Span]; 4]) -> [[i32; LANES]; 4] {
        let (avx, avx2) = (self.avx, self.avx2);
        let (mut totals, ones) = ([[avx._mm256_setzero_si256(); 2]; 4], avx._mm256_set1_epi16(1));
        for (number, part) in panel.chunks(Span::QUADS).enumerate() {
            let (spans, mut sums) = (spans(vectors, number), totals);
            for (sums, span) in sums.iter_mut().zip(spans) {
                *sums = [avx._mm256_set1_epi32(cast(span.starts)); 2];
            }
            for (at, rows) in (0..Span::QUADS).zip(part) {
                let rows: [__m256i; 2] = cast(*rows);
                for (sums, span) in sums.iter_mut().zip(spans) {
                    let quad = avx._mm256_set1_epi32(cast(span.quads[at]));
                    for (sum, rows) in sums.iter_mut().zip(rows) {
                        *sum = avx2._mm256_add_epi16(*sum, avx2._mm256_maddubs_epi16(rows, quad));
                    }
                }
            }
            for (total, &sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
                *total = avx2._mm256_add_epi32(*total, avx2._mm256_madd_epi16(sum, ones));
            }
        }
        cast(totals)
    }

    #[inline(always)]
    fn multiply_digits(self, rows: &[&[Line]; 8], weights: &[LineWeights]) -> [i32; 8] {
        let (avx, avx2) = (self.avx, self.avx2);
        let (nibble, ones) = (avx._mm256_set1_epi8(15), avx._mm256_set1_epi16(1));
        let mut sums = [avx._mm256_setzero_si256(); 8];
        for (at, &weights) in weights.iter().enumerate() {
            let [low, high]: [[__m256i; 2]; 2] = cast(weights);
            for (sum, row) in sums.iter_mut().zip(rows) {
                let (line, mut words): ([__m256i; 2], _) =
                    (cast(row[at]), avx._mm256_setzero_si256());
                for half in 0..2 {
                    let shifted = avx2._mm256_srli_epi16::<4>(line[half]);
                    for (digits, weights) in [(line[half], low[half]), (shifted, high[half])] {
                        let digits = avx2._mm256_and_si256(digits, nibble);
                        words = avx2
                            ._mm256_add_epi16(words, avx2._mm256_maddubs_epi16(digits, weights));
                    }
                }
                *sum = avx2._mm256_add_epi32(*sum, avx2._mm256_madd_epi16(words, ones));
            }
        }
        let mut fours = [sums[0]; 2];
        for (four, &[a, b, c, d]) in fours.iter_mut().zip(sums.as_chunks().0) {
            *four =
                avx2._mm256_hadd_epi32(avx2._mm256_hadd_epi32(a, b), avx2._mm256_hadd_epi32(c, d));
        }
        cast(avx2._mm256_add_epi32(
            avx2._mm256_permute2x128_si256::<0x20>(fours[0], fours[1]),
            avx2._mm256_permute2x128_si256::<0x31>(fours[0], fours[1]),
        ))
    }
}

impl Lanes for V4 {
    #[inline(always)]
    fn look_up<const RUN: usize>(self, codes: &[Codes], tables: &[Nibbles]) -> [u16; LANES] {
        let (f, bw) = (self.avx512f, self.avx512bw);
        let nibble = f._mm512_set1_epi8(15);
        let [mut both, mut odd] = [f._mm512_setzero_si512(); 2];
        for (codes, tables) in codes.chunks(RUN).zip(tables.chunks(RUN)) {
            let mut entries = f._mm512_setzero_si512();
            for (codes, tables) in codes.iter().zip(tables) {
                let (codes, shifted) = (cast(*codes), bw._mm512_srli_epi16::<4>(cast(*codes)));
                let pair = bw._mm512_add_epi8(
                    bw._mm512_shuffle_epi8(cast(tables.low), f._mm512_and_si512(codes, nibble)),
                    bw._mm512_shuffle_epi8(cast(tables.high), f._mm512_and_si512(shifted, nibble)),
                );
                entries = bw._mm512_add_epi8(entries, pair);
            }
            both = bw._mm512_add_epi16(both, entries);
            odd = bw._mm512_add_epi16(odd, bw._mm512_srli_epi16::<8>(entries));
        }
        let even = bw._mm512_sub_epi16(both, bw._mm512_slli_epi16::<8>(odd));
        let halves = bw._mm512_add_epi16(
            f._mm512_shuffle_i64x2::<0b01_00_01_00>(even, odd),
            f._mm512_shuffle_i64x2::<0b11_10_11_10>(even, odd),
        );
        let [first, second] = cast(f._mm512_shuffle_i64x2::<0b11_01_10_00>(halves, halves));
        cast(self.avx2._mm256_add_epi16(first, second))
    }

    #[inline(always)]
    fn at_most(self, values: [f32; LANES], bound: f32) -> u16 {
        let f = self.avx512f;
        f._mm512_cmp_ps_mask::<_CMP_LE_OQ>(cast(values), f._mm512_set1_ps(bound))
    }

    #[inline(always)]
    fn multiply<const N: usize>(
        self,
        panel: &[RowChunks],
        vectors: [&[VectorChunk]; N],
    ) -> [[i32; LANES]; N] {
        let (f, bw) = (self.avx512f, self.avx512bw);
        let mut sums = [f._mm512_setzero_si512(); N];
        for (at, strip) in panel.iter().enumerate() {
            for (pair, rows) in strip.iter().enumerate() {
                let rows = bw._mm512_cvtepi8_epi16(cast(*rows));
                for (sum, vector) in sums.iter_mut().zip(vectors) {
                    let pair = f._mm512_set1_epi32(cast(vector[at][pair]));
                    *sum = f._mm512_add_epi32(*sum, bw._mm512_madd_epi16(rows, pair));
                }
            }
        }
        sums.map(cast)
    }

    #[inline(always)]
    fn multiply_bytes(self, panel: &[Quads], vectors: [&[Span]; 4]) -> [[i32; LANES]; 4] {
        let (f, bw) = (self.avx512f, self.avx512bw);
        let (mut totals, ones) = ([f._mm512_setzero_si512(); 4], f._mm512_set1_epi16(1));
        for (number, part) in panel.chunks(Span::QUADS).enumerate() {
            let (spans, mut sums) = (spans(vectors, number), totals);
            for (sum, span) in sums.iter_mut().zip(spans) {
                *sum = f._mm512_set1_epi32(cast(span.starts));
            }
            for (at, rows) in (0..Span::QUADS).zip(part) {
                for (sum, span) in sums.iter_mut().zip(spans) {
                    let quad = f._mm512_set1_epi32(cast(span.quads[at]));
                    *sum = bw._mm512_add_epi16(*sum, bw._mm512_maddubs_epi16(cast(*rows), quad));
                }
            }
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total = f._mm512_add_epi32(*total, bw._mm512_madd_epi16(sum, ones));
            }
        }
        cast(totals)
    }

    #[inline(always)]
    fn multiply_digits(self, rows: &[&[Line]; 8], weights: &[LineWeights]) -> [i32; 8] {
        let (f, bw) = (self.avx512f, self.avx512bw);
        let (nibble, ones) = (f._mm512_set1_epi8(15), f._mm512_set1_epi16(1));
        let mut sums = [f._mm512_setzero_si512(); 8];
        for (at, &weights) in weights.iter().enumerate() {
            let [low, high] = cast(weights);
            for (sum, row) in sums.iter_mut().zip(rows) {
                let (line, shifted) = (cast(row[at]), bw._mm512_srli_epi16::<4>(cast(row[at])));
                let words = bw._mm512_add_epi16(
                    bw._mm512_maddubs_epi16(f._mm512_and_si512(line, nibble), low),
                    bw._mm512_maddubs_epi16(f._mm512_and_si512(shifted, nibble), high),
                );
                *sum = f._mm512_add_epi32(*sum, bw._mm512_madd_epi16(words, ones));
            }
        }
        // Each quarter of a vector comes to hold its own part of the sums of four rows.
        let mut fours = [sums[0]; 2];
        for (four, &[a, b, c, d]) in fours.iter_mut().zip(sums.as_chunks().0) {
            let ab =
                f._mm512_add_epi32(f._mm512_unpacklo_epi32(a, b), f._mm512_unpackhi_epi32(a, b));
            let cd =
                f._mm512_add_epi32(f._mm512_unpacklo_epi32(c, d), f._mm512_unpackhi_epi32(c, d));
            *four = f
                ._mm512_add_epi32(f._mm512_unpacklo_epi64(ab, cd), f._mm512_unpackhi_epi64(ab, cd));
        }
        let halves = f._mm512_add_epi32(
            f._mm512_shuffle_i64x2::<0b01_00_01_00>(fours[0], fours[1]),
            f._mm512_shuffle_i64x2::<0b11_10_11_10>(fours[0], fours[1]),
        );
        let [first, second] = cast(f._mm512_shuffle_i64x2::<0b11_01_10_00>(halves, halves));
        cast(self.avx2._mm256_add_epi32(first, second))
    }
}
