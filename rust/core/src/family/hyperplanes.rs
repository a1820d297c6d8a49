//! Cosine (SimHash): a draw gives the side of a random hyperplane through the origin.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use rand::RngExt;
use rand_distr::StandardNormal;

use super::{Family, RoundingError};
use crate::math::linalg::inner_products;
use crate::math::random::Arrays;
use crate::math::squared_norm;
use crate::runtime::Result;
use crate::simd::flushed;

pub struct Hyperplanes {
    dim: usize,
    normals: Vec<f32>,
}

impl Hyperplanes {
    pub fn new(dim: usize, count: usize, arrays: &mut Arrays) -> Result<Self> {
        let normals = arrays.draw("directions", count * dim, |r| r.sample(StandardNormal))?;
        Ok(Self { dim, normals })
    }
}

/// At unit length no projection overflows.
fn unit(row: &[u8]) -> impl Iterator<Item = f32> {
    let vector: &[f32] = cast_slice(row);
    let scale = squared_norm(vector).sqrt().recip();
    vector.iter().map(move |&value| flushed(f64::from(value) * scale))
}

impl Family for Hyperplanes {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        let mut units = Vec::with_capacity(rows.len() * self.dim);
        for row in rows {
            units.extend(unit(row));
        }
        let normals = &self.normals[draws.start * self.dim..draws.end * self.dim];
        inner_products(&units, normals, self.dim, cast_slice_mut(out));
        for value in out {
            *value = u32::from(f32::from_bits(*value) > 0.0);
        }
    }

    fn rounding(&self, _: &[u8]) -> RoundingError {
        // With the rounding of the normal a and of the unit vector x, a projection is off by less
        // than γ·‖a‖, for γ = (dim + 4)·ε/2. So its sign is right unless a's direction has a
        // coordinate below γ along x. That coordinate's density never exceeds √(dim/2π), so this
        // has a probability of at most 2γ·√(dim/2π), for each of the two vectors. Turning one of
        // them by an angle adds that angle over π to the chance that their signs differ.
        let dim = self.dim as f64;
        let rounding = (dim + 4.0) * f64::from(f32::EPSILON) / 2.0;
        RoundingError::Angle(PI * 4.0 * rounding * (dim / TAU).sqrt())
    }
}
