//! ℓp for 1 ≤ p ≤ 2: a draw projects on a p-stable direction and gives the cell of the result in a
//! randomly shifted grid. Directions are standard normal for p = 2; otherwise their coordinates
//! have the characteristic function exp(−|t|^p), which is Cauchy's for p = 1.

use std::f64::consts::PI;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use rand::RngExt;
use rand::distr::Open01;
use rand_distr::StandardNormal;

use super::{Family, RoundingError};
use crate::math::linalg::inner_products;
use crate::math::random::{Arrays, Generator};
use crate::runtime::Result;
use crate::simd;

pub struct Stable {
    p: f64,
    centre: Vec<f32>,
    /// Vectors are measured in units of the largest width, so that useful ones never overflow.
    scale: f64,
    directions: Vec<f32>,
    cells_per_unit: Vec<f32>,
    offsets: Vec<f32>,
}

impl Stable {
    pub fn new(
        dim: usize,
        p: f64,
        widths: &[f64],
        near: &[&[u8]],
        arrays: &mut Arrays,
    ) -> Result<Self> {
        let largest = widths.iter().copied().fold(0.0, f64::max);
        Ok(Self {
            p,
            centre: arrays.make("centre", dim, |_| Ok(median(dim, near)))?,
            scale: largest.recip(),
            directions: arrays
                .draw("directions", widths.len() * dim, |random| stable(p, random))?,
            cells_per_unit: widths.iter().map(|width| (largest / width) as f32).collect(),
            offsets: arrays.draw("offsets", widths.len(), RngExt::random)?,
        })
    }

    #[inline(always)]
    fn centred(&self, row: &[u8]) -> impl Iterator<Item = f64> {
        let pairs = cast_slice::<_, f32>(row).iter().zip(&self.centre);
        pairs.map(|(&value, &centre)| f64::from(value) - f64::from(centre))
    }
}

/// One variate, by the method of Chambers, Mallows and Stuck.
fn stable(p: f64, random: &mut Generator) -> f32 {
    if p == 2.0 {
        return random.sample(StandardNormal);
    }
    let angle = PI * (random.sample::<f64, _>(Open01) - 0.5);
    let exponential = -random.sample::<f64, _>(Open01).ln();
    let spread = (((1.0 - p) * angle).cos() / exponential).powf((1.0 - p) / p);
    ((p * angle).sin() / angle.cos().powf(p.recip()) * spread) as f32
}

/// The coordinate-wise median of `rows`, or the origin if there are none.
fn median(dim: usize, rows: &[&[u8]]) -> Vec<f32> {
    let middle = |coordinate: usize| {
        let mut values: Vec<f32> = rows.iter().map(|row| cast_slice(row)[coordinate]).collect();
        values.sort_unstable_by(f32::total_cmp);
        values.get(rows.len() / 2).copied().unwrap_or(0.0)
    };
    (0..dim).map(middle).collect()
}

impl Family for Stable {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        let dim = self.centre.len();
        let mut vectors = Vec::with_capacity(rows.len() * dim);
        for row in rows {
            vectors.extend(self.centred(row).map(|value| simd::flushed(value * self.scale)));
        }
        let directions = &self.directions[draws.start * dim..draws.end * dim];
        inner_products(&vectors, directions, dim, cast_slice_mut(out));
        let (factors, offsets) = (&self.cells_per_unit[draws.clone()], &self.offsets[draws]);
        simd::vectorised(
            #[inline(always)]
            || {
                for values in out.chunks_exact_mut(offsets.len()) {
                    for ((value, factor), offset) in values.iter_mut().zip(factors).zip(offsets) {
                        let cell = (f32::from_bits(*value) * factor + offset).floor();
                        *value = simd::truncate(cell) as u32;
                    }
                }
            },
        );
    }

    fn rounding(&self, query: &[u8]) -> RoundingError {
        // A projection is off by at most (dim + 4)·ε/2 · Σ|aᵢxᵢ|: as if the vector had moved by
        // that factor times its ℓ1 norm. A neighbour's norm exceeds the query's by at most
        // dim^(1 − 1/p) times their distance. Flushing moves each coordinate of both a little more.
        let dim = self.centre.len() as f64;
        let error = (dim + 4.0) * f64::from(f32::EPSILON) / 2.0;
        let flushing = dim * f64::from(simd::TINY) / self.scale;
        RoundingError::Distance {
            fixed: 2.0 * (error * self.centred(query).map(f64::abs).sum::<f64>() + flushing),
            relative: error * dim.powf(1.0 - self.p.recip()),
        }
    }
}
