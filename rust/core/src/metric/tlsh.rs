//! The TLSH score between stored digests.
//!
//! A digest is stored as three planes of 128 bits, which say whether each bucket exceeds 0, 1 and
//! 2, and then a byte each for its checksum, its length and its two ratios. Two buckets differ in
//! as many planes as their values do, so the Hamming distance of the planes is at most the score.

use pulp::Simd;

use super::Kernel;

/// Of the planes.
pub const UNARY_BITS: usize = 3 * 128;
pub const BYTES: usize = UNARY_BITS / 8 + 3;

pub struct Tlsh {
    planes: [u128; 3],
    header: [u8; 3],
}

impl Tlsh {
    #[inline(always)]
    pub fn new(item: &[u8]) -> Self {
        let (planes, header) = item.as_chunks::<16>();
        Self {
            planes: [0, 1, 2].map(|at| u128::from_le_bytes(planes[at])),
            header: [header[0], header[1], header[2]],
        }
    }
}

/// The distance on a circle of `size` values.
#[inline(always)]
fn around(a: u8, b: u8, size: u32) -> u32 {
    let apart = u32::from(a.abs_diff(b));
    apart.min(size - apart)
}

impl Kernel for Tlsh {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], bound: f64) -> f64 {
        let other = Self::new(row);
        let [low, middle, high] = [0, 1, 2].map(|at| self.planes[at] ^ other.planes[at]);
        let unary = low.count_ones() + middle.count_ones() + high.count_ones();
        if f64::from(unary) > bound {
            return f64::INFINITY;
        }
        let ([sum_a, len_a, ratios_a], [sum_b, len_b, ratios_b]) = (self.header, other.header);
        let length = around(len_a, len_b, 256);
        // Buckets at opposite ends count 6.
        let mut score = unary + 3 * (low & high).count_ones() + u32::from(sum_a != sum_b);
        score += if length > 1 { 12 * length } else { length };
        for shift in [0, 4] {
            let ratio = around(ratios_a >> shift & 15, ratios_b >> shift & 15, 16);
            score += if ratio > 1 { 12 * (ratio - 1) } else { ratio };
        }
        score.into()
    }
}
