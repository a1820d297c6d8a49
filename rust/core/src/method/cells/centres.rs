//! The buckets' centroids, and a query's scores for them.
//!
//! A centroid is rounded to bytes, which moves it by about a hundredth of its distance from the
//! origin. Among buckets that are small and far out, such as those of a town on a map of the world,
//! that would leave nothing to tell them apart by. Those are *tight*: their centroids keep all their
//! digits, and they are measured by differences rather than by products.

use super::panels::Rounded;
use crate::cluster::{Centroids, Space};
use crate::error::corrupt;
use crate::metric::squared_norm;
use crate::random::Arrays;
use crate::simd::{self, LANES, TINY};
use crate::{Metric, Result, Workers};

/// More than the relative error of the few `f32` operations that make a score.
pub const ROUNDING: f32 = 32.0 * f32::EPSILON;
/// A centroid is tight if another lies within this share of its distance from the origin.
const TIGHT: f32 = 1.0 / 16.0;

/// A query's point as its products see it.
#[derive(Clone, Copy)]
pub struct Size {
    pub norm: f32,
    /// How far rounding it to integers moved it.
    pub moved: f32,
}

pub struct Centres {
    pub centroids: Centroids,
    pub norms: Vec<f32>,
    /// See [`Space::handicap`].
    pub handicaps: Vec<f32>,
    is_dot: bool,
    is_tight: Vec<u8>,
    /// The numbers of the tight centroids, and their coordinates for 16 of them at a time.
    tight: Vec<usize>,
    tight_panels: Vec<[f32; LANES]>,
}

impl Centres {
    /// Also returns the centroids in bytes. Fresh `arrays` are fitted to `sample`.
    pub fn new(
        count: usize,
        space: &Space,
        sample: &[&[u8]],
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<(Self, Rounded)> {
        let dim = space.dim();
        let (mut trained, mut steps) = (Centroids::new(Vec::new(), dim), Vec::new());
        let integers = arrays.make("centroids", count * dim, |_| {
            trained = Centroids::train(&space.points(sample), dim, count, workers)?;
            let rounded = Rounded::new(trained.values(), dim);
            steps = rounded.steps;
            Ok(rounded.integers)
        })?;
        let rounded = Rounded { integers, steps: arrays.make("steps", count, |_| Ok(steps))? };
        // Bit codes are scored without their centroids.
        let share = if space.metric() == Metric::Hamming { 0.0 } else { TIGHT };
        let is_tight: Vec<u8> = arrays.make_or_zeros("tight", count, |_| {
            Ok(trained.crowded(share).into_iter().map(u8::from).collect())
        })?;
        let tight: Vec<_> = (0..count).filter(|&at| is_tight[at] != 0).collect();
        let precise = arrays.make_or_zeros("tight_centroids", tight.len() * dim, |_| {
            Ok(tight.iter().flat_map(|&at| trained.get(at)).copied().collect())
        })?;
        let mut values = rounded.values();
        let mut tight_panels = vec![[0.0; LANES]; tight.len().div_ceil(LANES) * dim];
        for (rank, (&at, centroid)) in tight.iter().zip(precise.chunks_exact(dim)).enumerate() {
            values[at * dim..][..dim].copy_from_slice(centroid);
            let panel = tight_panels[rank / LANES * dim..].iter_mut();
            panel.zip(centroid).for_each(|(lanes, &value)| lanes[rank % LANES] = value);
        }
        let centroids = Centroids::new(values, dim);
        if !(squared_norm(centroids.values()) + space.scale()).is_finite() {
            return Err(corrupt!("its centroids are not finite"));
        }
        let handicap = |at| if is_tight[at] == 0 { space.handicap(trained.get(at)) } else { 0.0 };
        let centres = Self {
            norms: (0..count).map(|at| squared_norm(centroids.get(at)).sqrt() as f32).collect(),
            handicaps: arrays
                .make("handicaps", count, |_| Ok((0..count).map(handicap).collect()))?,
            centroids,
            is_dot: space.metric() == Metric::Dot,
            is_tight,
            tight,
            tight_panels,
        };
        Ok((centres, rounded))
    }

    pub fn len(&self) -> usize {
        self.norms.len()
    }

    #[inline]
    pub fn is_tight(&self, number: usize) -> bool {
        self.is_tight[number] != 0
    }

    /// Whether a bucket's sketches take its centroid for the origin, and so need a table of their own.
    #[inline]
    pub fn is_origin(&self, number: usize) -> bool {
        self.is_tight(number) && !self.is_dot
    }

    /// Turns the `products` of `point` with the rounded centroids into its scores, and their padding
    /// into infinity.
    pub fn score(&self, point: &[f32], size: Size, products: &mut [f32]) {
        let (squared, lengths) = (size.norm * size.norm, f32::from(!self.is_dot));
        simd::vectorised(
            #[inline(always)]
            || {
                for (score, norm) in products.iter_mut().zip(&self.norms) {
                    *score = lengths * (squared + norm * norm) - 2.0 * *score;
                }
                let panels = self.tight_panels.chunks_exact(point.len());
                for (numbers, panel) in self.tight.chunks(LANES).zip(panels) {
                    let sums = if self.is_dot {
                        sum_lanes(panel, point, |a, b| -2.0 * a * b)
                    } else {
                        sum_lanes(panel, point, |a, b| (a - b) * (a - b))
                    };
                    numbers.iter().zip(sums).for_each(|(&number, sum)| products[number] = sum);
                }
            },
        );
        products[self.len()..].fill(f32::INFINITY);
    }

    /// The most by which rounding changes the `score` of a centroid, or of a point within `radius`
    /// of it.
    #[inline]
    pub fn slack(&self, size: Size, (number, score): (usize, f32), radius: f32) -> f32 {
        let (norm, dim) = (self.norms[number], self.centroids.dim() as f32);
        let extent = size.norm + norm + radius;
        if !self.is_tight(number) {
            return 2.0 * norm * size.moved + ROUNDING * extent * extent;
        }
        let summing = (dim + 64.0) * f32::EPSILON;
        if self.is_dot {
            return 2.0 * summing * extent;
        }
        // Points are rounded by where they lie, and sums by how far apart they are.
        let (blur, apart) = (f32::EPSILON * extent + dim * TINY, score.sqrt() + radius);
        blur * (2.0 * apart + blur) + summing * apart * apart
    }

    /// The least score in a ball of `radius` around a centroid that scores `score` or more.
    #[inline]
    pub fn least_in_ball(&self, score: f32, radius: f32) -> f32 {
        if self.is_dot {
            score - 2.0 * radius
        } else {
            (score.max(0.0).sqrt() - radius).max(0.0).powi(2)
        }
    }
}

#[inline(always)]
fn sum_lanes(
    panel: &[[f32; LANES]],
    point: &[f32],
    term: impl Fn(f32, f32) -> f32,
) -> [f32; LANES] {
    let mut sums = [0.0; LANES];
    for (lanes, &value) in panel.iter().zip(point) {
        for lane in 0..LANES {
            sums[lane] += term(lanes[lane], value);
        }
    }
    sums
}
