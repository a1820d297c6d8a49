//! ℓ1: a draw reads one coordinate and gives its cell in a randomly shifted grid.

use std::ops::Range;

use rand::RngExt;

use super::{Family, each_value, positions};
use crate::math::random::Arrays;
use crate::runtime::Result;

pub struct Grid {
    positions: Vec<u32>,
    /// In units of the width.
    offsets: Vec<f64>,
    widths: Vec<f64>,
}

impl Grid {
    pub fn new(dim: usize, widths: &[f64], arrays: &mut Arrays) -> Result<Self> {
        Ok(Self {
            positions: positions(dim, widths.len(), arrays)?,
            offsets: arrays.draw("offsets", widths.len(), RngExt::random)?,
            widths: widths.to_vec(),
        })
    }
}

impl Family for Grid {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        each_value(rows, draws, out, |vector: &[f32], draw| {
            let coordinate = f64::from(vector[self.positions[draw] as usize]);
            (coordinate / self.widths[draw] + self.offsets[draw]).floor() as i64 as u32
        });
    }
}
