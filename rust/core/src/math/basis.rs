//! Orthonormal vectors: random ones, and the principal axes of a sample.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::math::linalg::{inner_products, subtract_combinations};
use crate::math::random::Generator;
use crate::math::{exact_sum, squared_norm};
use crate::runtime::{Result, Workers};
use crate::simd;

/// Vectors that are made orthogonal to all earlier ones by one matrix product.
const BLOCK: usize = 32;
/// How many points [`principal_axes`] can use.
pub const AXES_SAMPLE: usize = 2048;
const ITERATIONS: usize = 8;

/// `count` orthonormal vectors of `len` coordinates. Gram-Schmidt on normal vectors gives the Haar
/// measure.
pub fn orthonormal(
    count: usize,
    len: usize,
    random: &mut Generator,
    workers: Workers,
) -> Result<Vec<f32>> {
    let mut vectors: Vec<f32> = (0..count * len).map(|_| random.sample(StandardNormal)).collect();
    orthonormalise(&mut vectors, len, workers)?;
    Ok(vectors)
}

/// A uniformly random isometry from `dim` coordinates into `rows` of them, row after row.
pub fn isometry(
    dim: usize,
    rows: usize,
    random: &mut Generator,
    workers: Workers,
) -> Result<Vec<f32>> {
    let columns = orthonormal(dim, rows, random, workers)?;
    Ok((0..rows * dim).map(|at| columns[at % dim * rows + at / dim]).collect())
}

/// About the `count` directions in which `points` vary most, by orthogonal iteration. The points
/// are centred, and a typical one has length 1. Whatever they are, the result is orthonormal.
pub fn principal_axes(
    mut points: Vec<f32>,
    dim: usize,
    count: usize,
    random: &mut Generator,
    workers: Workers,
) -> Result<Vec<f32>> {
    for point in points.chunks_exact_mut(dim) {
        // An outlier must not claim an axis.
        let excess = (squared_norm(point).sqrt() / 2.0).max(1.0) as f32;
        for value in point {
            *value /= excess;
        }
    }
    // This multiple of the identity keeps the condition number within about a thousand.
    let shift = (squared_norm(&points) / 1000.0) as f32 + 1e-6;
    let mut axes = orthonormal(count, dim, random, workers)?;
    let mut shares = vec![0.0; points.len() / dim * count];
    for _ in 0..ITERATIONS {
        inner_products(&axes, &points, dim, &mut shares);
        for value in &mut axes {
            *value *= -shift;
        }
        subtract_combinations(&shares, &points, dim, &mut axes);
        orthonormalise(&mut axes, dim, workers)?;
    }
    Ok(axes)
}

/// Gram-Schmidt. A second pass removes what rounding left of the first.
fn orthonormalise(vectors: &mut [f32], len: usize, workers: Workers) -> Result<()> {
    let count = vectors.len() / len;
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
                || orthonormalise_block(block, len),
            );
        }
    }
    Ok(())
}

#[inline(always)]
fn orthonormalise_block(mut vectors: &mut [f32], len: usize) {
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
    use crate::math::random::stream;

    fn assert_orthonormal(vectors: &[f32], len: usize) {
        for (i, a) in vectors.chunks(len).enumerate() {
            for (j, b) in vectors.chunks(len).enumerate() {
                let off = exact_sum(a, b, |a, b| a * b) - f64::from(i == j);
                assert!(off.abs() < 4.0 * f64::from(f32::EPSILON), "{i} and {j}: {off}");
            }
        }
    }

    #[test]
    fn random_vectors_are_orthonormal() {
        for (count, len) in [(1, 64), (64, 64), (100, 128)] {
            let vectors = orthonormal(count, len, &mut stream(1, ""), Workers::inline());
            assert_orthonormal(&vectors.unwrap(), len);
        }
    }

    #[test]
    fn axes_follow_the_variance_and_are_orthonormal_for_any_points() {
        let spread = |at: usize| match (at % 40, at / 40 % 2) {
            (7, 0) => 1.0,
            (3, 1) => 0.3,
            _ => 0.0,
        };
        let axes = |points| principal_axes(points, 40, 40, &mut stream(1, ""), Workers::inline());
        let found = axes((0..800).map(spread).collect()).unwrap();
        assert!(found[7].abs() > 0.999 && found[40 + 3].abs() > 0.999);
        assert_orthonormal(&found, 40);
        for points in [vec![], vec![0.0; 80], vec![1e15; 80]] {
            assert_orthonormal(&axes(points).unwrap(), 40);
        }
    }
}
