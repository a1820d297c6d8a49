//! A uniformly random isometry from the space of points into one with a coordinate for each bit.

use std::sync::OnceLock;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::panels::{Panels, Rounded};
use crate::linalg::{inner_products, subtract_combinations};
use crate::metric::{exact_sum, squared_norm};
use crate::random::{Arrays, Generator};
use crate::{Result, Workers, simd};

/// Vectors that are made orthogonal to all earlier ones by one matrix product.
const BLOCK: usize = 32;

pub struct Rotation {
    dim: usize,
    matrix: Vec<f32>,
    /// Made when a proof first needs it.
    correction: OnceLock<Correction>,
}

/// What rounding the matrix to bytes left over, rounded again.
pub struct Correction {
    pub panels: Panels,
    /// The Frobenius norm of what both left over.
    pub error: f32,
}

impl Rotation {
    pub fn new(dim: usize, bits: usize, arrays: &mut Arrays, workers: Workers) -> Result<Self> {
        let matrix = arrays.make("rotation", bits * dim, |random| {
            let columns = orthonormal(dim, bits, random, workers)?;
            Ok((0..bits * dim).map(|at| columns[at % dim * bits + at / dim]).collect())
        })?;
        Ok(Self { dim, matrix, correction: OnceLock::new() })
    }

    /// The images of `points`, row after row.
    pub fn of_points(&self, points: &[f32]) -> Vec<f32> {
        let mut images = vec![0.0; points.len() / self.dim * (self.matrix.len() / self.dim)];
        inner_products(points, &self.matrix, self.dim, &mut images);
        images
    }

    /// The matrix in bytes, which gives images to about a hundredth of their length.
    pub fn rounded(&self) -> Rounded {
        Rounded::new(&self.matrix, self.dim)
    }

    pub fn correction(&self) -> &Correction {
        self.correction.get_or_init(|| {
            let left_over = |matrix: &[f32], rounded: &Rounded| -> Vec<f32> {
                matrix.iter().zip(rounded.values()).map(|(exact, value)| exact - value).collect()
            };
            let rest = left_over(&self.matrix, &self.rounded());
            let rounded = Rounded::new(&rest, self.dim);
            let error = squared_norm(&left_over(&rest, &rounded)).sqrt() as f32;
            Correction { panels: Panels::new([&rounded]), error }
        })
    }
}

/// `count` orthonormal vectors of `len` coordinates. Gram-Schmidt on normal vectors gives the Haar
/// measure, and a second pass removes what rounding left of the first.
fn orthonormal(
    count: usize,
    len: usize,
    random: &mut Generator,
    workers: Workers,
) -> Result<Vec<f32>> {
    let mut vectors: Vec<f32> = (0..count * len).map(|_| random.sample(StandardNormal)).collect();
    for done in (0..count).step_by(BLOCK) {
        workers.report("rotating", done, count)?;
        let (basis, rest) = vectors.split_at_mut(done * len);
        let block = &mut rest[..BLOCK.min(count - done) * len];
        let mut shares = vec![0.0; block.len() / len * done];
        for _ in 0..2 {
            inner_products(block, basis, len, &mut shares);
            subtract_combinations(&shares, basis, len, block);
            simd::vectorised(
                #[inline(always)]
                || orthonormalise(block, len),
            );
        }
    }
    Ok(vectors)
}

#[inline(always)]
fn orthonormalise(mut vectors: &mut [f32], len: usize) {
    while let Some((unit, later)) = vectors.split_at_mut_checked(len) {
        let norm = squared_norm(unit).sqrt() as f32;
        for value in &mut *unit {
            *value /= norm;
        }
        for vector in later.chunks_exact_mut(len) {
            let share = exact_sum(unit, vector, |a, b| a * b) as f32;
            vector.iter_mut().zip(&*unit).for_each(|(value, unit)| *value -= share * unit);
        }
        vectors = later;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inner_products_are_kept() {
        for (dim, bits) in [(1, 64), (64, 64), (100, 128), (160, 160)] {
            let rotation = Rotation::new(dim, bits, &mut Arrays::fresh(1), Workers::inline());
            let axes: Vec<_> = (0..dim * dim).map(|at| f32::from(at % (dim + 1) == 0)).collect();
            let (images, mut products) = (rotation.unwrap().of_points(&axes), axes.clone());
            inner_products(&images, &images, bits, &mut products);
            assert!(products.iter().zip(&axes).all(|(found, true_)| (found - true_).abs() < 1e-6));
        }
    }
}
