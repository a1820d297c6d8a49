//! The buckets' centroids, and a query's scores for them.
//!
//! A centroid is rounded to bytes, which moves it by about a hundredth of its distance from the
//! origin. Among buckets that are small and far out, such as those of a town on a map of the world,
//! that would leave nothing to tell them apart by. Those are *tight*: their centroids keep all their
//! digits, and they are measured by differences rather than by products.

use crate::math::byte_matrix::{Rounded, Vector};
use crate::math::kmeans::Centroids;
use crate::math::random::Arrays;
use crate::math::squared_norm;
use crate::metric::{Metric, Space};
use crate::runtime::{Result, corrupt};
use crate::simd::{self, LANES, TINY};

/// More than the relative error of the few `f32` operations that make a score.
pub const ROUNDING: f32 = 32.0 * f32::EPSILON;
/// A centroid is tight if another lies within this share of its distance from the origin.
const TIGHT: f32 = 1.0 / 16.0;

/// A query's point as its products see it.
#[derive(Clone, Copy)]
pub struct PointNorms {
    pub norm: f32,
    /// How far rounding it to integers moved it.
    pub moved: f32,
}

pub struct BucketCentroids {
    pub centroids: Centroids,
    /// The same in bytes.
    pub rounded: Rounded,
    pub norms: Vec<f32>,
    /// See [`Space::handicap`].
    pub handicaps: Vec<f32>,
    /// How many times buckets had been split when each centroid was made. A bucket's rows are
    /// nearer to its centroid than to any that is no younger.
    pub births: Vec<u32>,
    pub is_dot: bool,
    is_tight: Vec<u8>,
    /// The numbers of the tight centroids, and their coordinates for 16 of them at a time.
    tight: Vec<usize>,
    tight_panels: Vec<[f32; LANES]>,
}

/// The arrays of a plan that describe its centroids.
#[derive(Default)]
struct Description {
    rounded: Rounded,
    is_tight: Vec<u8>,
    tight_centroids: Vec<f32>,
    handicaps: Vec<f32>,
    births: Vec<u32>,
}

impl Description {
    /// Brings it in line with `centroids`, among which those with the given numbers are `new`.
    fn renewed(mut self, centroids: &Centroids, new: &[usize], space: &Space) -> Self {
        let (count, dim) = (centroids.len(), centroids.dim());
        let birth = self.births.iter().max().map_or(0, |last| last.saturating_add(1));
        self.rounded.integers.resize(count * dim, 0);
        self.rounded.steps.resize(count, 0.0);
        self.is_tight.resize(count, 0);
        self.handicaps.resize(count, 0.0);
        self.births.resize(count, 0);
        let values: Vec<_> = new.iter().flat_map(|&at| centroids.get(at)).copied().collect();
        let rounded = Rounded::new(&values, dim);
        // Bit codes are scored without their centroids.
        let is_tight = match space.metric() {
            Metric::Hamming => vec![false; new.len()],
            _ => centroids.crowded(&values, TIGHT),
        };
        for (rank, (&at, integers)) in new.iter().zip(rounded.integers.chunks(dim)).enumerate() {
            self.rounded.integers[at * dim..][..dim].copy_from_slice(integers);
            self.rounded.steps[at] = rounded.steps[rank];
            self.is_tight[at] = is_tight[rank].into();
            self.handicaps[at] =
                if is_tight[rank] { 0.0 } else { space.handicap(centroids.get(at)) };
            self.births[at] = birth;
        }
        let tight = (0..count).filter(|&at| self.is_tight[at] != 0);
        self.tight_centroids = tight.flat_map(|at| centroids.get(at)).copied().collect();
        self
    }

    /// Gives it to fresh `arrays`, or replaces it with what stored ones say of `count` centroids.
    fn exchange(self, count: usize, dim: usize, arrays: &mut Arrays) -> Result<Self> {
        let integers = arrays.make("centroids", count * dim, |_| Ok(self.rounded.integers))?;
        let steps = arrays.make("steps", count, |_| Ok(self.rounded.steps))?;
        let is_tight = arrays.make_or_zeros("tight", count, |_| Ok(self.is_tight))?;
        let len = dim * is_tight.iter().filter(|&&it| it != 0).count();
        Ok(Self {
            rounded: Rounded { integers, steps },
            is_tight,
            tight_centroids: arrays
                .make_or_zeros("tight_centroids", len, |_| Ok(self.tight_centroids))?,
            handicaps: arrays.make("handicaps", count, |_| Ok(self.handicaps))?,
            births: arrays.make_or_zeros("births", count, |_| Ok(self.births))?,
        })
    }
}

impl BucketCentroids {
    /// Fresh `arrays` get the centroids that `train` gives.
    pub fn new(
        count: usize,
        space: &Space,
        arrays: &mut Arrays,
        train: impl FnOnce() -> Result<Centroids>,
    ) -> Result<Self> {
        let (dim, mut description) = (space.dim(), Description::default());
        if arrays.is_fresh() {
            description = description.renewed(&train()?, &(0..count).collect::<Vec<_>>(), space);
        }
        let Description { rounded, is_tight, tight_centroids, handicaps, births } =
            description.exchange(count, dim, arrays)?;
        let tight: Vec<_> = (0..count).filter(|&at| is_tight[at] != 0).collect();
        let mut values = rounded.values();
        let mut tight_panels = vec![[0.0; LANES]; tight.len().div_ceil(LANES) * dim];
        for (rank, (&at, centroid)) in tight.iter().zip(tight_centroids.chunks(dim)).enumerate() {
            values[at * dim..][..dim].copy_from_slice(centroid);
            let panel = tight_panels[rank / LANES * dim..].iter_mut();
            panel.zip(centroid).for_each(|(lanes, &value)| lanes[rank % LANES] = value);
        }
        let norms: Vec<_> = values.chunks(dim).map(|it| squared_norm(it).sqrt() as f32).collect();
        if !(squared_norm(&norms) + space.scale()).is_finite() {
            return Err(corrupt!("its centroids are not finite"));
        }
        let (centroids, is_dot) = (Centroids::new(values, dim), space.metric() == Metric::Dot);
        Ok(Self {
            centroids,
            rounded,
            norms,
            handicaps,
            births,
            is_dot,
            is_tight,
            tight,
            tight_panels,
        })
    }

    /// Gives fresh `arrays` what follows if some centroids are replaced, or added after the last.
    pub fn amend(
        &self,
        new: &[(usize, Vec<f32>)],
        space: &Space,
        arrays: &mut Arrays,
    ) -> Result<()> {
        let (dim, mut values) = (space.dim(), self.centroids.values().to_vec());
        for (number, centroid) in new {
            values.resize(values.len().max((number + 1) * dim), 0.0);
            values[number * dim..][..dim].copy_from_slice(centroid);
        }
        let present = Description {
            rounded: self.rounded.clone(),
            is_tight: self.is_tight.clone(),
            tight_centroids: Vec::new(),
            handicaps: self.handicaps.clone(),
            births: self.births.clone(),
        };
        let (centroids, numbers) = (Centroids::new(values, dim), new.iter().map(|it| it.0));
        let amended = present.renewed(&centroids, &numbers.collect::<Vec<_>>(), space);
        amended.exchange(centroids.len(), dim, arrays).map(drop)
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
    pub fn score_all(&self, point: &[f32], size: PointNorms, products: &mut [f32]) {
        simd::vectorised(
            #[inline(always)]
            || {
                for (score, &norm) in products.iter_mut().zip(&self.norms) {
                    *score = self.of_product(*score, size, norm);
                }
            },
        );
        self.score_tight(point, products);
    }

    /// Sets the scores of the tight centroids, and the padding to infinity.
    pub fn score_tight(&self, point: &[f32], scores: &mut [f32]) {
        simd::vectorised(
            #[inline(always)]
            || {
                let panels = self.tight_panels.chunks_exact(point.len());
                for (numbers, panel) in self.tight.chunks(LANES).zip(panels) {
                    let sums = if self.is_dot {
                        sum_lanes(panel, point, |a, b| -2.0 * a * b)
                    } else {
                        sum_lanes(panel, point, |a, b| (a - b) * (a - b))
                    };
                    numbers.iter().zip(sums).for_each(|(&number, sum)| scores[number] = sum);
                }
            },
        );
        scores[self.len()..].fill(f32::INFINITY);
    }

    /// The score of one centroid that is not tight, for a point that was rounded to `vector`.
    #[inline(always)]
    pub fn score(&self, number: usize, vector: &Vector, size: PointNorms) -> f32 {
        let product = self.rounded.product(number, self.centroids.dim(), vector);
        self.of_product(product, size, self.norms[number])
    }

    /// Starts loading what [`Self::score`] reads.
    #[inline(always)]
    pub fn prefetch(&self, number: usize) {
        let dim = self.centroids.dim();
        simd::prefetch(&self.rounded.integers[number * dim..][..dim]);
    }

    #[inline(always)]
    fn of_product(&self, product: f32, size: PointNorms, norm: f32) -> f32 {
        f32::from(!self.is_dot) * (size.norm * size.norm + norm * norm) - 2.0 * product
    }

    /// The most by which rounding changes the `score` of a centroid, or of a point within `radius`
    /// of it.
    #[inline]
    pub fn slack(&self, size: PointNorms, (number, score): (usize, f32), radius: f32) -> f32 {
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
        let (rounding, apart) = (f32::EPSILON * extent + dim * TINY, score.sqrt() + radius);
        rounding * (2.0 * apart + rounding) + summing * apart * apart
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
