//! The Euclidean space in which items are clustered and sketched.
//!
//! Points are centred and scaled so that `f32` arithmetic on them neither cancels nor overflows.
//! Under cosine they are unit vectors before that, and under Hamming corners of the unit cube.

use bytemuck::cast_slice;

use super::Metric;
use crate::math::kmeans::lloyd::PointMap;
use crate::math::random::Arrays;
use crate::math::{exact_sum, squared_norm};
use crate::runtime::Result;
use crate::simd::{self, flushed};

/// Coordinates are clamped to this, which brings no two points further apart.
const LIMIT: f64 = 1e15;
/// Rows that place the origin.
const SAMPLE: usize = 256;

#[derive(Clone)]
pub struct Space {
    metric: Metric,
    centre: Vec<f32>,
    scale: f64,
}

impl Space {
    /// Fresh `arrays` are fitted to `sample`.
    pub fn new(metric: Metric, dim: usize, sample: &[&[u8]], arrays: &mut Arrays) -> Result<Self> {
        let sample = &sample[..sample.len().min(SAMPLE)];
        let mut space = Self { metric, centre: vec![0.0; dim], scale: 1.0 };
        space.centre = arrays.make("centre", dim, |_| Ok(space.trimmed_mean(sample)))?;
        space.scale =
            arrays.make("scale", 1, |_| Ok(vec![space.typical_length(sample).recip()]))?[0];
        Ok(space)
    }

    pub fn metric(&self) -> Metric {
        self.metric
    }

    pub fn dim(&self) -> usize {
        self.centre.len()
    }

    /// What lengths are multiplied with.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// The points of `items`, row after row.
    pub fn points(&self, items: &[&[u8]]) -> Vec<f32> {
        let mut points = vec![0.0; items.len() * self.dim()];
        for (position, point) in points.chunks_exact_mut(self.dim()).enumerate() {
            items.get(position + 2).inspect(|next| simd::prefetch(next));
            self.place(items[position], point, |value| flushed(value.clamp(-LIMIT, LIMIT)));
        }
        points
    }

    /// The vector that `point` stands for.
    pub fn vector(&self, point: &[f32]) -> impl Iterator<Item = f32> {
        let pairs = point.iter().zip(&self.centre);
        pairs.map(|(&value, &centre)| (f64::from(value) / self.scale + f64::from(centre)) as f32)
    }

    /// What counts against a centroid when buckets are ranked. Under cosine, the mean of scattered
    /// points is short and so fairly near to everything; half their variance makes up for that.
    pub fn handicap(&self, centroid: &[f32]) -> f32 {
        let squared = exact_sum(centroid, &self.centre, |c, m| (c + self.scale * m).powi(2));
        let variance = (self.scale * self.scale - squared).max(0.0);
        if self.metric == Metric::Cosine { (variance / 2.0) as f32 } else { 0.0 }
    }

    /// The point `y` of a query, and how its distances compare with scores. The score of a point `z`
    /// is `‖y − z‖²`, except that for the dot product `y` is the query's direction, and the score
    /// `−2⟨y, z⟩`.
    pub fn query_point(&self, query: &[u8]) -> (Vec<f32>, DistanceToScore) {
        let (scale, dim) = (self.scale, self.dim() as f64);
        // No ℓ2 norm exceeds this multiple of the ℓp norm.
        let norm = |p: f64| DistanceToScore::Square(scale * dim.powf(0.5 - p.max(2.0).recip()));
        let to_score = match self.metric {
            Metric::L2 | Metric::L1 => DistanceToScore::Square(scale),
            Metric::Linf => norm(f64::INFINITY),
            Metric::Lp { p } => norm(p),
            // The offset is more than the rounding of a cosine.
            Metric::Cosine => DistanceToScore::Line { offset: 1e-13, slope: 2.0 * scale * scale },
            Metric::Hamming
            | Metric::Jaccard
            | Metric::Overlap
            | Metric::Tlsh
            | Metric::Tanimoto
            | Metric::Edit { .. }
            | Metric::SparseCosine
            | Metric::SparseDot => DistanceToScore::Line { offset: 0.0, slope: 1.0 },
            Metric::Dot => {
                let query: &[f32] = cast_slice(query);
                let length = squared_norm(query).sqrt().max(1e-100);
                let offset = exact_sum(query, &self.centre, |a, b| a * b);
                let direction = query.iter().map(|&value| flushed(f64::from(value) / length));
                return (
                    direction.collect(),
                    DistanceToScore::Line { offset, slope: 2.0 * scale / length },
                );
            }
        };
        (self.points(&[query]), to_score)
    }

    #[inline(always)]
    fn place<T>(&self, item: &[u8], point: &mut [T], finish: impl Fn(f64) -> T) {
        let shift = |value: f64, centre: f32| finish((value - f64::from(centre)) * self.scale);
        if self.metric == Metric::Hamming {
            let bits: Vec<_> = item.iter().map(|&byte| spread(byte)).collect();
            return simd::vectorised(
                #[inline(always)]
                || {
                    let pairs = bits.as_flattened().iter().zip(&self.centre);
                    for (out, (&bit, &centre)) in point.iter_mut().zip(pairs) {
                        *out = shift(bit.into(), centre);
                    }
                },
            );
        }
        let vector: &[f32] = cast_slice(item);
        let is_unit = self.metric == Metric::Cosine;
        let factor = if is_unit { squared_norm(vector).sqrt().recip() } else { 1.0 };
        simd::vectorised(
            #[inline(always)]
            || {
                for ((out, &value), &centre) in point.iter_mut().zip(vector).zip(&self.centre) {
                    *out = shift(f64::from(value) * factor, centre);
                }
            },
        );
    }

    /// The point of one item, in double precision.
    pub fn unclamped(&self, item: &[u8]) -> Vec<f64> {
        let mut point = vec![0.0; self.dim()];
        self.place(item, &mut point, |value| value);
        point
    }

    /// The mean of each coordinate, without its most extreme values.
    fn trimmed_mean(&self, sample: &[&[u8]]) -> Vec<f32> {
        let points: Vec<_> = sample.iter().map(|item| self.unclamped(item)).collect();
        let mean = |coordinate: usize| {
            let mut values: Vec<_> = points.iter().map(|point| point[coordinate]).collect();
            values.sort_unstable_by(f64::total_cmp);
            let kept = &values[values.len() / 16..values.len() - values.len() / 16];
            (kept.iter().sum::<f64>() / kept.len().max(1) as f64) as f32
        };
        (0..self.dim()).map(mean).collect()
    }

    /// The median distance from the centre that is not zero. Bits keep their own unit.
    fn typical_length(&self, sample: &[&[u8]]) -> f64 {
        let length = |item: &&[u8]| self.unclamped(item).iter().map(|x| x * x).sum::<f64>().sqrt();
        let mut lengths: Vec<_> = sample.iter().map(length).filter(|&x| x > 0.0).collect();
        lengths.sort_unstable_by(f64::total_cmp);
        let median = lengths.get(lengths.len() / 2).filter(|_| self.metric != Metric::Hamming);
        // Below this, the rounding of a distance would exceed that of a score.
        median.unwrap_or(&1.0).max(1e-6 * squared_norm(&self.centre).sqrt())
    }
}

impl PointMap for Space {
    fn dim(&self) -> usize {
        self.dim()
    }

    fn points(&self, items: &[&[u8]]) -> Vec<f32> {
        self.points(items)
    }
}

/// The bits of `byte`, from the top one down.
fn spread(byte: u8) -> [u8; 8] {
    (u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7 & 0x0101_0101_0101_0101).to_le_bytes()
}

/// Turns distances from one query into scores.
#[derive(Clone, Copy)]
pub enum DistanceToScore {
    Square(f64),
    Line { offset: f64, slope: f64 },
}

impl DistanceToScore {
    /// No item within `distance` has a higher score.
    pub fn score(self, distance: f64) -> f32 {
        let score = match self {
            Self::Square(factor) => (distance * factor).powi(2),
            Self::Line { offset, slope } => (distance + offset) * slope,
        };
        // Scores may have underflowed, or be those of clamped points.
        (score.max(-LIMIT) + 1e-20) as f32
    }
}
