//! Locality-sensitive hash families. Their collision laws are in `nearhash.families`.
//!
//! A value of a family type holds many independent *draws*, each one hash function.

mod bit_sampling;
mod grid;
mod hyperplanes;
mod linear;
mod minhash;
mod stable;
mod thresholds;
mod unary;

use std::f64::consts::PI;
use std::ops::Range;

pub(crate) use linear::RowLaw;
pub use linear::{project, random_matrix};
use serde::Deserialize;

use crate::math::random::Arrays;
use crate::runtime::{Result, corrupt};

pub(crate) trait Family: Send + Sync {
    /// Writes the values of `draws` for each of `rows` into `out`, row after row.
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]);

    /// What rounding may do to the hashes of `query` and its neighbours.
    fn rounding(&self, _query: &[u8]) -> RoundingError {
        RoundingError::None
    }
}

/// The worst rounding error of `f32` projections, expressed as extra distance.
#[derive(Clone, Copy)]
pub(crate) enum RoundingError {
    None,
    /// Distance `d` may hash like `fixed + (1 + relative) * d`.
    Distance {
        fixed: f64,
        relative: f64,
    },
    /// Vectors may hash as if they were this many radians further apart.
    Angle(f64),
}

impl RoundingError {
    /// The largest true distance that hashes no worse than `radius`. It may be negative.
    pub fn narrow(self, radius: f64) -> f64 {
        match self {
            Self::None => radius,
            Self::Distance { fixed, relative } => (radius - fixed) / (1.0 + relative),
            Self::Angle(rounding) => match (1.0 - radius).max(-1.0).acos() - rounding {
                angle if angle >= 0.0 => 1.0 - angle.cos(),
                _ => -1.0,
            },
        }
    }

    /// The farthest that a true distance of `radius` can hash like.
    pub fn widen(self, radius: f64) -> f64 {
        match self {
            Self::None => radius,
            Self::Distance { fixed, relative } => fixed + (1.0 + relative) * radius,
            Self::Angle(rounding) => {
                1.0 - ((1.0 - radius).max(-1.0).acos() + rounding).min(PI).cos()
            }
        }
    }
}

/// A family and its parameters, apart from the widths, which may differ between draws.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(tag = "name", rename_all = "snake_case")]
pub(crate) enum Spec {
    BitSampling,
    Hyperplanes,
    Stable { p: f64 },
    Grid,
    Unary { maximum: u32 },
    Thresholds,
    TabulationMinhash,
    PolynomialMinhash { independence: usize },
}

impl Spec {
    /// Makes one draw for each of `widths`. Projections are taken relative to the median of `near`,
    /// which may be empty, to keep their rounding small.
    pub fn draw(
        self,
        dim: usize,
        widths: &[f64],
        near: &[&[u8]],
        arrays: &mut Arrays,
    ) -> Result<Box<dyn Family>> {
        let count = widths.len();
        Ok(match self {
            Self::TabulationMinhash => Box::new(minhash::MinHash::tabulation(count, arrays)?),
            Self::PolynomialMinhash { independence: k @ 1..=64 } => {
                Box::new(minhash::MinHash::polynomial(count, k, arrays)?)
            }
            Self::PolynomialMinhash { .. } => {
                return Err(corrupt!("a polynomial has a bad degree"));
            }
            _ if dim == 0 => return Err(corrupt!("a hash family has no dimension")),
            Self::BitSampling => Box::new(bit_sampling::BitSampling::new(dim, count, arrays)?),
            Self::Hyperplanes => Box::new(hyperplanes::Hyperplanes::new(dim, count, arrays)?),
            Self::Stable { p } => Box::new(stable::Stable::new(dim, p, widths, near, arrays)?),
            Self::Grid => Box::new(grid::Grid::new(dim, widths, arrays)?),
            Self::Unary { maximum } => Box::new(unary::Unary::new(dim, maximum, count, arrays)?),
            Self::Thresholds => Box::new(thresholds::Thresholds::new(dim, count, arrays)?),
        })
    }
}

/// `count` uniform positions below `dim`.
fn positions(dim: usize, count: usize, arrays: &mut Arrays) -> Result<Vec<u32>> {
    use rand::RngExt;
    let positions = arrays.draw("positions", count, |random| random.random_range(0..dim as u32))?;
    if positions.iter().any(|&position| position as usize >= dim) {
        return Err(corrupt!("a sampled position lies outside the items"));
    }
    Ok(positions)
}

/// Fills `out` with `value(row, draw)`, for families that need no work shared between draws.
fn each_value<T: bytemuck::Pod>(
    rows: &[&[u8]],
    draws: Range<usize>,
    out: &mut [u32],
    value: impl Fn(&[T], usize) -> u32,
) {
    for (row, out) in rows.iter().zip(out.chunks_exact_mut(draws.len())) {
        let row = bytemuck::cast_slice(row);
        for (draw, out) in draws.clone().zip(out) {
            *out = value(row, draw);
        }
    }
}

#[cfg(test)]
mod tests;
