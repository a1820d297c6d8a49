//! A uniformly random isometry from the space of points into one with a coordinate for each bit.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::panels::{Panels, Rounded, Vector};
use crate::linalg::{inner_products, subtract_combinations};
use crate::metric::{exact_sum, squared_norm};
use crate::random::{Arrays, Generator};
use crate::{Result, Workers, simd};

/// Vectors that are made orthogonal to all earlier ones by one matrix product.
const BLOCK: usize = 32;

pub struct Rotation {
    dim: usize,
    matrix: Vec<f32>,
    /// The matrix rounded to bytes, and what that left over, rounded again.
    coarse: Panels,
    fine: Panels,
    /// The Frobenius norm of what both left over.
    error: f32,
}

impl Rotation {
    pub fn new(dim: usize, bits: usize, arrays: &mut Arrays, workers: Workers) -> Result<Self> {
        let matrix = arrays.make("rotation", bits * dim, |random| {
            let columns = orthonormal(dim, bits, random, workers)?;
            Ok((0..bits * dim).map(|at| columns[at % dim * bits + at / dim]).collect())
        })?;
        let mut rest = matrix.clone();
        let [coarse, fine] = [(); 2].map(|()| {
            let rounded = Rounded::new(&rest, dim);
            rest.iter_mut().zip(rounded.values()).for_each(|(rest, value)| *rest -= value);
            Panels::new(&rounded)
        });
        Ok(Self { dim, matrix, coarse, fine, error: squared_norm(&rest).sqrt() as f32 })
    }

    /// The images of `points`, row after row.
    pub fn of_points(&self, points: &[f32]) -> Vec<f32> {
        let mut images = vec![0.0; points.len() / self.dim * (self.matrix.len() / self.dim)];
        inner_products(points, &self.matrix, self.dim, &mut images);
        images
    }

    /// The images of `queries`, to about a hundredth of their length, or if `precisely` to within
    /// [`Self::error`] times it.
    pub fn of_queries(&self, queries: &[Vector], precisely: bool) -> Vec<f32> {
        let mut images = self.coarse.products(queries);
        if precisely {
            images.iter_mut().zip(self.fine.products(queries)).for_each(|(sum, rest)| *sum += rest);
        }
        images
    }

    pub fn error(&self) -> f32 {
        self.error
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
