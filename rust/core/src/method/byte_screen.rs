//! Rules out rows for many queries by products of bytes, under ℓ2 and cosine.
//!
//! These take a quarter of the time of products of floats, but leave more rows in doubt. Vectors
//! are first moved by the mean of the queries, since the doubt grows with their norms.

use crate::math::kmeans::ByteRows;
use crate::math::ranking::at_most;
use crate::metric::Metric;
use crate::simd;

/// Rows that share a pass over the queries.
const TILE: usize = 32;
/// More than rounding two vectors to unit length adds to their squared distance.
const UNIT_ROUNDING: f64 = 4e-6;

pub struct ByteScreen {
    is_cosine: bool,
    centre: Vec<f32>,
    queries: ByteRows,
    bounds: Vec<f32>,
}

impl ByteScreen {
    /// For `queries` with these ordinary `norms`.
    pub fn new(metric: Metric, queries: &[f32], norms: &[f32]) -> Self {
        let (dim, is_cosine) = (queries.len() / norms.len(), metric == Metric::Cosine);
        let mut centre = vec![0.0; dim];
        for point in points(is_cosine, &centre.clone(), queries, norms).chunks_exact(dim) {
            centre.iter_mut().zip(point).for_each(|(mean, it)| *mean += it / norms.len() as f32);
        }
        let queries = ByteRows::new(&points(is_cosine, &centre, queries, norms), dim);
        Self { is_cosine, centre, queries, bounds: Vec::new() }
    }

    /// Lists in `passed`, for each query, the positions of the `vectors` that may be within its one of
    /// `distances`. It gives up at more than `most` in all. The vectors have these ordinary `norms`.
    pub fn doubtful(
        &mut self,
        (vectors, norms): (&[f32], &[f32]),
        distances: impl Iterator<Item = f64>,
        mut most: usize,
        passed: &mut [Vec<usize>],
    ) -> Option<()> {
        let squared = |it: f64| if self.is_cosine { 2.0 * it + UNIT_ROUNDING } else { it * it };
        let mut limits: Vec<_> = distances.map(|it| (squared(it) + 1e-30) as f32).collect();
        limits.resize(self.queries.len(), 0.0);
        let tiles = vectors.chunks(TILE * self.centre.len()).zip(norms.chunks(TILE));
        for (first, (vectors, norms)) in (0..).step_by(TILE).zip(tiles) {
            let points = points(self.is_cosine, &self.centre, vectors, norms);
            self.queries.bound(&points, &mut self.bounds);
            for (position, bounds) in (first..).zip(self.bounds.chunks_exact_mut(limits.len())) {
                simd::vectorised(
                    #[inline(always)]
                    || bounds.iter_mut().zip(&limits).for_each(|(bound, limit)| *bound -= limit),
                );
                let queries = at_most(bounds.as_chunks().0, 0.0);
                most = most.checked_sub(queries.len())?;
                for query in queries {
                    passed[query.number() as usize].push(position);
                }
            }
        }
        Some(())
    }
}

/// `vectors` as seen from `centre`, and under cosine at unit length before that.
fn points(is_cosine: bool, centre: &[f32], vectors: &[f32], norms: &[f32]) -> Vec<f32> {
    let mut points = vectors.to_vec();
    simd::vectorised(
        #[inline(always)]
        || {
            for (point, norm) in points.chunks_exact_mut(centre.len()).zip(norms) {
                let factor = if is_cosine { norm.recip() } else { 1.0 };
                point.iter_mut().zip(centre).for_each(|(it, centre)| *it = *it * factor - centre);
            }
        },
    );
    points
}
