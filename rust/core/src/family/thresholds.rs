//! ℓ1 on the unit cube: a draw is a uniform point, and its value the orthant around that point in
//! which the vector lies.

use std::ops::Range;

use rand::RngExt;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Family, each_value};
use crate::math::random::Arrays;
use crate::runtime::Result;

pub struct Thresholds {
    dim: usize,
    cuts: Vec<f64>,
}

impl Thresholds {
    pub fn new(dim: usize, count: usize, arrays: &mut Arrays) -> Result<Self> {
        Ok(Self { dim, cuts: arrays.draw("cuts", count * dim, RngExt::random)? })
    }
}

impl Family for Thresholds {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        each_value(rows, draws, out, |vector: &[f32], draw| {
            let cuts = &self.cuts[draw * self.dim..][..self.dim];
            vector.chunks(64).zip(cuts.chunks(64)).fold(0, |hash, (values, cuts)| {
                let above = values.iter().zip(cuts).map(|(&value, &cut)| f64::from(value) > cut);
                let signs = above.fold(0, |signs, above| signs << 1 | u64::from(above));
                xxh3_64_with_seed(&signs.to_le_bytes(), hash)
            }) as u32
        });
    }
}
