//! A query's lookup table.

use std::array::from_fn;

use super::layout::Layout;
use crate::math::exact_sum;
use crate::simd::{self, Nibbles, truncate};

/// What each four bits of a code count for. The entries that a code selects, summed, times `step`
/// and plus `offset`, are the code's value for the query.
#[derive(Default)]
pub struct LookupTable {
    pub nibbles: Vec<Nibbles>,
    pub step: f32,
    pub offset: f32,
}

impl LookupTable {
    /// A code's value is its Hamming distance from `query`.
    pub fn of_code(query: &[u8], layout: Layout) -> Self {
        let entries = |first: usize, shift: u8| {
            from_fn(|at| {
                DIFFERING[usize::from(query.get(first + at).map_or(0, |byte| byte >> shift & 15))]
            })
        };
        let table = |first| Nibbles { low: entries(first, 0), high: entries(first, 4) };
        Self {
            nibbles: (0..layout.code_bytes).step_by(4).map(table).collect(),
            step: 1.0,
            offset: 0.0,
        }
    }

    /// A code's value is the inner product of its signs with `image`, within [`Self::error`].
    pub fn of_image(image: &[f32]) -> Self {
        simd::vectorised(
            #[inline(always)]
            || {
                let fours: &[[f32; 4]] = image.as_chunks().0;
                let reach = |[a, b, c, d]: &[f32; 4]| (a.abs() + b.abs()) + (c.abs() + d.abs());
                let top = (usize::from(u16::MAX) / fours.len()).min(127) as f32;
                let largest = fours.iter().fold(0, |most, four| reach(four).to_bits().max(most));
                let step = 2.0 * f32::from_bits(largest).max(1e-25) / top;
                let blank = Nibbles { low: [[0; 16]; 4], high: [[0; 16]; 4] };
                let mut nibbles = vec![blank; fours.len() / 8];
                for (at, four) in fours.iter().enumerate() {
                    let mut sums = [reach(four); 16];
                    for (value, signs) in four.iter().zip(&SIGNS) {
                        sums.iter_mut().zip(signs).for_each(|(sum, sign)| *sum += sign * value);
                    }
                    let Nibbles { low, high } = &mut nibbles[at / 8];
                    let entries = &mut (if at % 2 == 0 { high } else { low })[at / 2 % 4];
                    for (entry, sum) in entries.iter_mut().zip(sums) {
                        *entry = truncate(sum * step.recip() + 0.5) as u8;
                    }
                }
                let offset = -exact_sum(image, image, |value, _| value.abs()) as f32;
                Self { nibbles, step, offset }
            },
        )
    }

    /// The most by which rounding the entries changes a value.
    pub fn error(&self) -> f32 {
        0.501 * self.step * (8 * self.nibbles.len()) as f32
    }

    /// The standard deviation of that change.
    pub fn noise(&self) -> f32 {
        self.step * ((8 * self.nibbles.len()) as f32 / 12.0).sqrt()
    }
}

/// For each two nibbles, the bits in which they differ.
const DIFFERING: [[u8; 16]; 16] = {
    let (mut counts, mut at) = ([[0; 16]; 16], 0_usize);
    while at < 256 {
        counts[at / 16][at % 16] = ((at / 16) ^ (at % 16)).count_ones() as u8;
        at += 1;
    }
    counts
};

/// For each bit of a nibble from the top, the sign that it stands for in each of the 16 nibbles.
const SIGNS: [[f32; 16]; 4] = {
    let (mut signs, mut at) = ([[-1.0; 16]; 4], 0);
    while at < 64 {
        if (at % 16) >> (3 - at / 16) & 1 == 1 {
            signs[at / 16][at % 16] = 1.0;
        }
        at += 1;
    }
    signs
};
