//! Cosine (SimHash): a draw gives the side of a random hyperplane through the origin.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use rand::RngExt;
use rand_distr::StandardNormal;

use super::{Blur, Family};
use crate::Result;
use crate::linalg::inner_products;
use crate::metric::squared_norm;
use crate::random::Arrays;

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
    vector.iter().map(move |&value| (f64::from(value) * scale) as f32)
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

    fn blur(&self, _: &[u8]) -> Blur {
        // A projection of a unit vector is off by at most (dim + 2)·ε/2 · Σ|aᵢxᵢ|, whose mean is at
        // most √(2·dim/π). That flips the sign as often as a turn by twice (dim + 2)·ε/2 · √dim,
        // and it can happen to either vector.
        let dim = self.dim as f64;
        Blur::Angle(2.0 * (dim + 2.0) * f64::from(f32::EPSILON) * dim.sqrt())
    }
}
