//! Hamming distance: a draw reads one uniformly chosen bit.

use std::ops::Range;

use super::{Family, each_value, positions};
use crate::math::random::Arrays;
use crate::runtime::Result;

pub struct BitSampling {
    positions: Vec<u32>,
}

impl BitSampling {
    pub fn new(dim: usize, count: usize, arrays: &mut Arrays) -> Result<Self> {
        Ok(Self { positions: positions(dim, count, arrays)? })
    }
}

impl Family for BitSampling {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        each_value(rows, draws, out, |code: &[u8], draw| {
            let position = self.positions[draw] as usize;
            u32::from(code[position / 8] >> (7 - position % 8) & 1)
        });
    }
}
