//! ℓ1 on integers from 0 to a maximum: bit sampling on their unary code, which is never built.
//!
//! Bit `j` of a coordinate's code says whether the coordinate exceeds `j`. The cut is drawn as a
//! real number, which reads the same bit for an integer and keeps the law for any other value.

use std::ops::Range;

use rand::RngExt;

use super::{Family, each_value, positions};
use crate::math::random::Arrays;
use crate::runtime::Result;

pub struct Unary {
    positions: Vec<u32>,
    cuts: Vec<f64>,
}

impl Unary {
    pub fn new(dim: usize, maximum: u32, count: usize, arrays: &mut Arrays) -> Result<Self> {
        Ok(Self {
            positions: positions(dim, count, arrays)?,
            cuts: arrays
                .draw("cuts", count, |random| random.random::<f64>() * f64::from(maximum))?,
        })
    }
}

impl Family for Unary {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        each_value(rows, draws, out, |vector: &[f32], draw| {
            u32::from(f64::from(vector[self.positions[draw] as usize]) > self.cuts[draw])
        });
    }
}
