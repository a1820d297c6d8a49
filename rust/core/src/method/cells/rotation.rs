//! A uniformly random isometry from the space of points into one with a coordinate for each bit.

use std::sync::OnceLock;

use crate::math::basis::isometry;
use crate::math::byte_matrix::{ByteMatrix, Rounded};
use crate::math::linalg::inner_products;
use crate::math::random::Arrays;
use crate::math::squared_norm;
use crate::runtime::{Result, Workers};

pub struct Rotation {
    dim: usize,
    matrix: Vec<f32>,
    /// Made when a proof first needs it.
    correction: OnceLock<Correction>,
}

/// What rounding the matrix to bytes left over, rounded again.
pub struct Correction {
    pub panels: ByteMatrix,
    /// The Frobenius norm of what both left over.
    pub error: f32,
}

impl Rotation {
    pub fn new(dim: usize, bits: usize, arrays: &mut Arrays, workers: Workers) -> Result<Self> {
        let matrix = arrays.make("rotation", bits * dim, |it| isometry(dim, bits, it, workers))?;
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
            Correction { panels: ByteMatrix::new([&rounded]), error }
        })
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
