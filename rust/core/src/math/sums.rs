//! Sums over coordinates in double precision.

use crate::simd;

const LANES: usize = 16;

/// The sum of `term` over pairs of coordinates, the same to the bit on every instruction set.
#[inline(always)]
pub fn exact_sum(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += term(a[lane].into(), b[lane].into());
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a.into(), b.into()));
    sums.into_iter().chain(rest).sum()
}

/// The squared Euclidean norm, which cannot overflow.
pub fn squared_norm(vector: &[f32]) -> f64 {
    simd::vectorised(
        #[inline(always)]
        || exact_sum(vector, vector, |a, b| a * b),
    )
}
