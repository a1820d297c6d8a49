//! A query prepared for probing, and the scorer that it gets for a bucket.

use std::slice::from_ref;

use super::Cells;
use super::centres::PointNorms;
use super::layout::Bucket;
use super::rotation::Rotation;
use super::scorer::Scorer;
use super::table::LookupTable;
use crate::math::byte_matrix::Vector;
use crate::math::squared_norm;
use crate::metric::{DistanceToScore, Metric};
use crate::runtime::Result;
use crate::simd::{self, LANES};

/// Queries that share a pass over the centroids and the rotation.
const TILE: usize = 16;

pub struct PreparedQuery {
    pub to_score: DistanceToScore,
    pub point: Vec<f32>,
    pub size: PointNorms,
    /// The point in integers.
    pub vector: Vector,
    /// Empty if no sketches are to be read.
    pub table: LookupTable,
}

impl PreparedQuery {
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

/// `point` in integers, and its size.
pub fn rounded(point: &[f32]) -> (Vector, PointNorms) {
    let vector = Vector::new(point);
    let size = PointNorms { norm: squared_norm(point).sqrt() as f32, moved: vector.error };
    (vector, size)
}

impl Cells {
    /// Calls `each` with each prepared query in turn, and with the scores of the centroids, padded
    /// with infinity to whole lanes. Without a `margin`, no sketches will be read.
    pub(super) fn prepare(
        &self,
        queries: &[&[u8]],
        margin: Option<Margin>,
        mut each: impl FnMut(PreparedQuery, &mut [f32]) -> Result<()>,
    ) -> Result<()> {
        let padded = self.centres.len().next_multiple_of(LANES);
        let rows = if margin.is_some() { self.byte_matrix().len() } else { padded };
        for queries in queries.chunks(TILE) {
            let points: Vec<_> =
                queries.iter().map(|query| self.space.query_point(query)).collect();
            let (vectors, sizes): (Vec<_>, Vec<_>) =
                points.iter().map(|(point, _)| rounded(point)).unzip();
            let mut products = self.byte_matrix().products(0..rows, &vectors);
            let corrections = self.corrections(&vectors, margin);
            for (at, ((point, to_score), vector)) in points.into_iter().zip(vectors).enumerate() {
                let (scores, image) = products[at * rows..][..rows].split_at_mut(padded);
                self.centres.score_all(&point, sizes[at], scores);
                let table = match (margin, &self.rotation) {
                    (None, _) => LookupTable::default(),
                    (_, None) => LookupTable::of_code(queries[at], self.layout),
                    (_, Some(_)) => table(image, corrections.get(at * image.len()..)),
                };
                each(PreparedQuery { to_score, point, size: sizes[at], vector, table }, scores)?;
            }
        }
        Ok(())
    }

    /// [`Self::prepare`] for a measured search. It gives what each centroid's key, its score plus its
    /// handicap, is likely to be at least.
    pub(super) fn prepare_measured(
        &self,
        queries: &[&[u8]],
        mut each: impl FnMut(PreparedQuery, &mut [f32]) -> Result<()>,
    ) -> Result<()> {
        let Some(fast) = &self.fast else {
            return self.prepare(queries, Some(Margin::Measured(0.0)), |prepared, scores| {
                let pairs = scores.iter_mut().zip(&self.centres.handicaps);
                simd::vectorised(
                    #[inline(always)]
                    || pairs.for_each(|(key, handicap)| *key += handicap),
                );
                each(prepared, scores)
            });
        };
        let mut keys = vec![0.0; self.centres.len().next_multiple_of(LANES)];
        for query in queries {
            let (point, to_score) = self.space.query_point(query);
            let (vector, size) = rounded(&point);
            let mut table = LookupTable::of_image(&fast.butterfly.of_points(&point));
            fast.estimate_keys(&self.centres, &table, size, &mut keys);
            self.centres.score_tight(&point, &mut keys);
            if !self.layout.has_factors {
                table = LookupTable::of_code(query, self.layout);
            }
            each(PreparedQuery { to_score, point, size, vector, table }, &mut keys)?;
        }
        Ok(())
    }

    /// The scores of the centroids for a `point`, and its size.
    pub(super) fn scores(&self, point: &[f32]) -> (Vec<f32>, PointNorms) {
        let (vector, size) = rounded(point);
        let mut scores = self.byte_matrix().products(0..self.centres.len(), from_ref(&vector));
        self.centres.score_all(point, size, &mut scores);
        (scores, size)
    }

    /// What a proof adds to the images of `vectors` under the rounded rotation.
    fn corrections(&self, vectors: &[Vector], margin: Option<Margin>) -> Vec<f32> {
        let precise = self.rotation.as_ref().filter(|_| matches!(margin, Some(Margin::Proven(_))));
        let panels = precise.map(|rotation| &rotation.correction().panels);
        panels.map_or(Vec::new(), |panels| panels.products(0..panels.len(), vectors))
    }

    /// The table of a query as seen from a centroid, and its size from there.
    #[cold]
    fn table_from(
        &self,
        number: usize,
        prepared: &PreparedQuery,
        margin: Margin,
    ) -> (LookupTable, PointNorms) {
        let pairs = prepared.point.iter().zip(self.centres.centroids.get(number));
        let difference: Vec<_> = pairs.map(|(a, b)| a - b).collect();
        let (vector, size) = rounded(&difference);
        if let (Some(fast), Margin::Measured(_)) = (&self.fast, margin) {
            return (LookupTable::of_image(&fast.butterfly.of_points(&difference)), size);
        }
        let rows = self.centres.len().next_multiple_of(LANES)..self.byte_matrix().len();
        let mut image = self.byte_matrix().products(rows, from_ref(&vector));
        (table(&mut image, Some(&self.corrections(&[vector], Some(margin)))), size)
    }

    /// Calls `use_` with the scorer for the slots of `bucket`. Its centroid has the given `number`
    /// and `score`, and that this `slack`.
    #[inline]
    pub(super) fn with_scorer<T>(
        &self,
        prepared: &PreparedQuery,
        (number, score, slack): (usize, f32, f32),
        bucket: &Bucket,
        margin: Margin,
        use_: impl FnOnce(Scorer) -> T,
    ) -> T {
        let own = self.centres.is_origin(number).then(|| self.table_from(number, prepared, margin));
        let (table, size, centroid) = match &own {
            Some((table, size)) => (table, *size, 0.0),
            None => (&prepared.table, prepared.size, self.centres.norms[number]),
        };
        // That of the vector whose inner product with a residual is estimated.
        let length = if self.metric == Metric::Dot { 1.0 } else { (score + slack).max(0.0).sqrt() };
        let margin = match (margin, self.rotation.as_ref()) {
            (_, None) => 0.0,
            (Margin::Measured(times), _) => times * (length + table.noise()),
            (Margin::Proven(quantile), Some(rotation)) => {
                let moved = self.moved_by(rotation, size, size.norm + centroid + bucket.radius);
                let signs = ((8 * self.layout.code_bytes) as f32).sqrt();
                signs * (quantile * bucket.sine * length + moved) + table.error()
            }
        };
        use_(Scorer { layout: self.layout, table, base: score - slack, margin })
    }

    /// How far rounding can move the images of a query and of points of this `extent`, together.
    fn moved_by(&self, rotation: &Rotation, size: PointNorms, extent: f32) -> f32 {
        let rotating = (self.space.dim() + 32) as f32 * f32::EPSILON * extent;
        size.moved + rotation.correction().error * (size.norm + size.moved) + rotating
    }
}

/// The table of an `image`, after adding any `correction`.
fn table(image: &mut [f32], correction: Option<&[f32]>) -> LookupTable {
    image.iter_mut().zip(correction.unwrap_or_default()).for_each(|(sum, rest)| *sum += rest);
    LookupTable::of_image(image)
}
