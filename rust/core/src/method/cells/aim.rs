//! A query prepared for probing, and the bounds that it gets on a bucket.

use super::Cells;
use super::layout::Bucket;
use super::panels::Vector;
use super::rotation::Rotation;
use super::scorer::Scorer;
use super::table::Table;
use crate::cluster::Ruler;
use crate::metric::squared_norm;
use crate::simd::{self, LANES};
use crate::{Metric, Result};

/// Queries that share a pass over the centroids and the rotation.
const TILE: usize = 16;
/// More than the relative error of the few `f32` operations that make a score.
pub const ROUNDING: f32 = 32.0 * f32::EPSILON;

pub struct Aim {
    pub ruler: Ruler,
    table: Table,
    /// The length of the query's point, and how far rounding moved the point.
    norm: f32,
    moved: f32,
}

impl Aim {
    /// Starts loading the table into the cache.
    pub fn prefetch(&self) {
        simd::prefetch(&self.table.nibbles[..self.table.nibbles.len().min(8)]);
    }
}

/// How much is taken off an estimated score.
#[derive(Clone, Copy)]
pub enum Margin {
    /// So many times a slot's slope and the query's distance from the centroid.
    Measured(f32),
    /// The largest error, unless a coordinate of a random unit vector exceeds this quantile.
    Proven(f32),
}

impl Cells {
    /// Calls `each` with the aim of each query in turn, with the scores of the centroids, and with
    /// the keys that rank their buckets, padded with infinity to whole lanes.
    pub(super) fn aim(
        &self,
        queries: &[&[u8]],
        margin: Margin,
        mut each: impl FnMut(Aim, &[f32], &[f32]) -> Result<()>,
    ) -> Result<()> {
        let bits = 8 * self.layout.code_bytes;
        let precise = self.rotation.as_ref().filter(|_| matches!(margin, Margin::Proven(_)));
        let correction = precise.map(Rotation::correction);
        let mut keys = vec![f32::INFINITY; self.norms.len().next_multiple_of(LANES)];
        for queries in queries.chunks(TILE) {
            let points: Vec<_> = queries.iter().map(|query| self.space.aim(query)).collect();
            let vectors: Vec<_> = points.iter().map(|(point, _)| Vector::new(point)).collect();
            let mut products = self.panels.products(&vectors);
            let corrections = correction.map(|it| it.panels.products(&vectors));
            for (at, products) in products.chunks_exact_mut(self.panels.len()).enumerate() {
                let (scores, image) = products.split_at_mut(keys.len());
                if let Some(corrections) = &corrections {
                    image
                        .iter_mut()
                        .zip(&corrections[at * bits..])
                        .for_each(|(sum, rest)| *sum += rest);
                }
                let squared = squared_norm(&points[at].0) as f32;
                let lengths = f32::from(self.metric != Metric::Dot);
                simd::vectorised(
                    #[inline(always)]
                    || {
                        for (score, norm) in scores.iter_mut().zip(&self.norms) {
                            *score = lengths * (squared + norm * norm) - 2.0 * *score;
                        }
                        for (key, (score, handicap)) in
                            keys.iter_mut().zip(scores.iter().zip(&self.handicaps))
                        {
                            *key = score + handicap;
                        }
                    },
                );
                let table = match self.rotation {
                    Some(_) => Table::of_image(image),
                    None => Table::of_code(queries[at], self.layout),
                };
                let (ruler, moved) = (points[at].1, vectors[at].error);
                each(Aim { ruler, table, norm: squared.sqrt(), moved }, scores, &keys)?;
            }
        }
        Ok(())
    }

    /// The least score that a point of `bucket` can have, and the scorer of its slots. Its centroid
    /// has the given `number` and `score`.
    #[inline]
    pub(super) fn bounds<'a>(
        &self,
        aim: &'a Aim,
        (number, score): (usize, f32),
        bucket: &Bucket,
        margin: Margin,
    ) -> (f32, Scorer<'a>) {
        let size = aim.norm + self.norms[number] + bucket.radius;
        let slack = 2.0 * self.norms[number] * aim.moved + ROUNDING * size * size;
        let base = score - slack;
        // `length` is that of the vector whose inner product with a residual is estimated.
        let (least, length) = if self.metric == Metric::Dot {
            (base - 2.0 * bucket.radius, 1.0)
        } else {
            let gap = (base.max(0.0).sqrt() - bucket.radius).max(0.0);
            (gap * gap, (score + slack).max(0.0).sqrt())
        };
        let margin = match (margin, &self.rotation) {
            (_, None) => 0.0,
            (Margin::Measured(times), _) => times * (length + aim.table.noise()),
            (Margin::Proven(quantile), Some(rotation)) => {
                let rotating = (self.space.dim() + 32) as f32 * f32::EPSILON * size;
                let moved =
                    aim.moved + rotation.correction().error * (aim.norm + aim.moved) + rotating;
                let signs = ((8 * self.layout.code_bytes) as f32).sqrt();
                signs * (quantile * bucket.sine * length + moved) + aim.table.error()
            }
        };
        (least, Scorer { layout: self.layout, table: &aim.table, base, margin })
    }
}
