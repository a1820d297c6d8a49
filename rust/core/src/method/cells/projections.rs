//! A row's *projection*: its residual on the principal axes `P`, which bounds its score for certain.
//!
//! The projection holds `Pr` as a step times integers `n`, and `rest`, the length of what lies across
//! the axes. With `v = y − c`, Cauchy's inequality on the rounding and on the rest gives
//!
//! ```text
//! score ≥ ‖v‖² + constant − 2·step·(⟨n, Py⟩ + √axes / 2 · ‖Pv‖) − 2·rest·√(‖v‖² − ‖Pv‖²)
//! ```
//!
//! with `constant = ‖r‖² + 2·step·⟨n, Pc⟩`. For the dot product, `v` is `y`, the first term
//! `−2⟨y, c⟩` and the constant zero.

use std::sync::OnceLock;

use bytemuck::{cast, cast_slice};

use super::layout::{Layout, Run};
use super::packer::Shape;
use crate::math::basis::{AXES_SAMPLE, principal_axes};
use crate::math::byte_matrix::{Rounded, Vector};
use crate::math::kmeans::Centroids;
use crate::math::linalg::inner_products;
use crate::math::random::Arrays;
use crate::math::{exact_sum, squared_norm};
use crate::metric::Space;
use crate::runtime::{Result, Workers};
use crate::simd::{self, LANES, Lanes, Lines, WithLanes, ones};

/// The constant, the step, the rest and the row.
const WORDS: usize = 4;
/// Cache lines that are on their way from memory while a group is scored.
const AHEAD: usize = 32;

pub struct Axes {
    dim: usize,
    matrix: Vec<f32>,
    of_centroids: OnceLock<Vec<f32>>,
}

impl Axes {
    pub fn new(
        count: usize,
        space: &Space,
        sample: &[&[u8]],
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Self> {
        let (dim, sample) = (space.dim(), &sample[..sample.len().min(AXES_SAMPLE)]);
        let matrix = arrays.make("axes", count * dim, |random| {
            principal_axes(space.points(sample), dim, count, random, workers)
        })?;
        Ok(Self { dim, matrix, of_centroids: OnceLock::new() })
    }

    pub fn len(&self) -> usize {
        self.matrix.len() / self.dim
    }

    pub fn shape(&self) -> Shape {
        Shape { code_bytes: self.len().next_multiple_of(8), is_paired: true, words: WORDS }
    }

    /// More than the relative error of an image, and of taking the axes for orthonormal.
    pub fn drift(&self) -> f32 {
        (self.len() as f32).sqrt() * (self.dim + 32) as f32 * f32::EPSILON
    }

    /// The image of one point, rounded only in the end.
    pub fn of_point(&self, point: &[f32]) -> Vec<f32> {
        let mut image = Vec::with_capacity(self.len());
        simd::vectorised(
            #[inline(always)]
            || {
                for axis in self.matrix.chunks_exact(self.dim) {
                    image.push(exact_sum(axis, point, |a, b| a * b) as f32);
                }
            },
        );
        image
    }

    pub fn of_centroid(&self, centroids: &Centroids, number: usize) -> &[f32] {
        let all = || centroids.values().chunks(self.dim).flat_map(|it| self.of_point(it)).collect();
        &self.of_centroids.get_or_init(all)[number * self.len()..][..self.len()]
    }

    /// The images of `residuals`, row after row.
    pub fn of_residuals(&self, residuals: &[f32]) -> Vec<f32> {
        let mut images = vec![0.0; residuals.len() / self.dim * self.len()];
        inner_products(residuals, &self.matrix, self.dim, &mut images);
        images
    }

    /// Appends the slot, but for its row, of a residual with this squared norm and this `image`.
    /// `centroid` is the image of its centroid, and absent for the dot product.
    pub fn encode(&self, squared: f64, image: &[f32], centroid: Option<&[f32]>, out: &mut Vec<u8>) {
        let rounded = Rounded::new(image, image.len());
        let constant = centroid
            .map_or(0.0, |it| squared + 2.0 * exact_sum(&rounded.values(), it, |a, b| a * b));
        let rest = squared * (1.0 + 3.0 * f64::from(self.drift())) - squared_norm(image);
        out.extend(cast_slice::<_, u8>(&rounded.integers));
        out.resize(out.len() + self.shape().code_bytes - image.len(), 0);
        let words = [constant as f32, rounded.steps[0], rest.max(0.0).sqrt() as f32];
        out.extend(words.into_iter().flat_map(f32::to_le_bytes));
    }
}

/// Bounds the slots of one bucket for one query.
#[derive(Clone, Copy)]
pub struct ProjectionBounds<'a> {
    /// `Py`.
    pub image: &'a Vector,
    pub base: f32,
    /// What a slot's step and its rest are multiplied with, apart from the inner product.
    pub along: f32,
    pub across: f32,
}

impl ProjectionBounds<'_> {
    /// Calls `pass` with the least score and the row of each slot that may score `bound` or less.
    pub fn filter_slots(self, run: &Run, bound: f32, pass: impl FnMut(f32, u32)) {
        struct FilterSlots<'a, Pass>(ProjectionBounds<'a>, &'a Run<'a>, f32, Pass);

        impl<Pass: FnMut(f32, u32)> WithLanes for FilterSlots<'_, Pass> {
            type Output = ();

            #[inline(always)]
            fn run(self, lanes: impl Lanes) {
                let Self(ProjectionBounds { image, base, along, across }, run, bound, mut pass) =
                    self;
                let code_bytes = 8 * LANES * image.eights.len();
                let (width, mut ahead) = (code_bytes + 4 * LANES * WORDS, Lines::of(run.groups));
                ahead.prefetch(AHEAD);
                for (number, group) in run.groups.chunks_exact(width).enumerate() {
                    ahead.prefetch(Lines::count(group));
                    let (strips, words) = group.split_at(code_bytes);
                    let [sums] = lanes.multiply(cast_slice(strips), [&image.eights]);
                    let words: &[[u8; 4 * LANES]] = words.as_chunks().0;
                    let [mut scores, steps, rests]: [[f32; LANES]; 3] =
                        cast([words[0], words[1], words[2]]);
                    for lane in 0..LANES {
                        let on_axes = steps[lane] * (sums[lane] as f32 * image.step + along);
                        scores[lane] += base - 2.0 * (on_axes + rests[lane] * across);
                    }
                    for lane in ones(lanes.at_most(scores, bound)) {
                        if run.slots.contains(&(number * LANES + lane)) {
                            pass(scores[lane], Layout::row(group, lane));
                        }
                    }
                }
            }
        }

        simd::dispatch_lanes(FilterSlots(self, run, bound, pass));
    }
}
