//! The short codes on which a graph is built and walked.
//!
//! A point's *image* is its projection on the leading principal axes, turned so that all coordinates
//! vary alike. Its code has a digit from 0 to 15 for each coordinate, which stands for
//! `step · (digit − 7.5)`, and ends in a *word* that holds the step and a constant. With `z` the rounded
//! image, a query whose image is `y` gives it the score
//!
//! ```text
//! base + constant − 2⟨y, z⟩
//! ```
//!
//! which estimates their squared distance. The base and the constant are the two squared lengths, with
//! most of what lies across the axes.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::math::basis::{isometry, principal_axes};
use crate::math::byte_matrix::{ByteMatrix, Rounded, Vector};
use crate::math::linalg::subtract_combinations;
use crate::math::random::Arrays;
use crate::metric::Space;
use crate::runtime::{Result, Workers};
use crate::simd::{self, Lanes, Line, LineWeights, sum_of_pairs, truncate};

/// How many points the axes are fitted to.
pub const SAMPLE: usize = 8192;
/// The digits of a line.
const DIGITS: usize = 128;
/// The bytes of the word. Their eight digits are multiplied with zero.
const WORD: usize = 4;
/// The word is the constant as a float, whose lowest so many bits are the highest of the step.
const STEP_BITS: u32 = 11;
/// The step that rounds normal numbers best, in standard deviations, and the share of their variance
/// that it leaves as an error.
const STEP: f32 = 0.335;
const ROUNDING: f32 = 0.0115;
/// Near points are also somewhat alike across the axes, so only this share of that counts.
const ACROSS: f32 = 0.8;

pub const MOST_LINES: usize = 4;

pub type Code = [Line];

/// Makes the codes of one plan.
pub struct Coder {
    pub lines: usize,
    /// A row for each digit, in the order of [`LineWeights`].
    matrix: ByteMatrix,
}

/// Whether a position among the digits of so many `lines` is not taken by the word.
fn is_digit(lines: usize, position: usize) -> bool {
    position / DIGITS + 1 < lines || position % 64 < 64 - WORD
}

fn digits(lines: usize) -> usize {
    DIGITS * lines - 2 * WORD
}

#[inline(always)]
fn squared(values: &[f32]) -> f32 {
    sum_of_pairs(values, values, |a, b| a * b)
}

impl Coder {
    /// Fresh `arrays` are fitted to `sample`.
    pub fn new(
        lines: usize,
        space: &Space,
        sample: &[&[u8]],
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Self> {
        let (dim, count) = (space.dim(), digits(lines));
        let mut fitted = Rounded::default();
        let integers = arrays.make("graph_axes", count * dim, |random| {
            let (points, kept) =
                (space.points(&sample[..sample.len().min(SAMPLE)]), count.min(dim));
            let axes = principal_axes(points, dim, kept, random, workers)?;
            let mut turned = vec![0.0; count * dim];
            subtract_combinations(
                &isometry(kept, count, random, workers)?,
                &axes,
                dim,
                &mut turned,
            );
            fitted = Rounded::new(&turned, dim);
            Ok(fitted.integers.clone())
        })?;
        let steps = arrays.make("graph_steps", count, |_| Ok(fitted.steps))?;
        let mut spread =
            Rounded { integers: vec![0; DIGITS * lines * dim], steps: vec![0.0; DIGITS * lines] };
        let positions = (0..DIGITS * lines).filter(|&at| is_digit(lines, at));
        for (at, (axis, step)) in positions.zip(integers.chunks(dim).zip(steps)) {
            spread.integers[at * dim..][..dim].copy_from_slice(axis);
            spread.steps[at] = step;
        }
        Ok(Self { lines, matrix: ByteMatrix::new([&spread]) })
    }

    /// What `each` makes of the image of each of `points`, and of its squared length across the axes.
    fn map<T>(&self, points: &[&[f32]], mut each: impl FnMut(&[f32], f32) -> T) -> Vec<T> {
        let vectors: Vec<_> = points.iter().map(|point| Vector::new(point)).collect();
        let images = self.matrix.products(0..self.matrix.len(), &vectors);
        let mut results = Vec::with_capacity(points.len());
        simd::vectorised(
            #[inline(always)]
            || {
                for (image, point) in images.chunks(self.matrix.len()).zip(points) {
                    results.push(each(image, (squared(point) - squared(image)).max(0.0)));
                }
            },
        );
        results
    }

    /// The codes of `points`, end to end.
    pub fn codes(&self, points: &[&[f32]]) -> Vec<Line> {
        let mut codes = Vec::with_capacity(points.len() * self.lines);
        self.map(
            points,
            #[inline(always)]
            |image, across| encode(image, ACROSS * across, &mut codes),
        );
        codes
    }

    #[expect(clippy::redundant_closure, reason = "only so is it compiled for each instruction set")]
    pub fn targets(&self, points: &[&[f32]]) -> Vec<Target> {
        self.map(
            points,
            #[inline(always)]
            |image, across| Target::of_image(image, across),
        )
    }
}

/// Appends the code of an `image`, with so much more in its constant.
#[inline(always)]
fn encode(image: &[f32], more: f32, codes: &mut Vec<Line>) {
    let (lines, length) = (image.len() / DIGITS, squared(image));
    let wanted = (STEP * (length / digits(lines) as f32).sqrt()).max(1e-12);
    let step_bits = (wanted.to_bits() >> (30 - STEP_BITS)).div_ceil(2) & ((1 << STEP_BITS) - 1);
    let step = step_of(step_bits);
    let digit = |value: f32, factor: f32| truncate(value * factor + 8.0).clamp(0, 15);
    let along = |factor| {
        step * sum_of_pairs(
            image,
            image,
            #[inline(always)]
            |value, _| value * (digit(value, factor) as f32 - 7.5),
        )
    };
    // The image is stretched until its error is at right angles to it, where it misleads the least.
    let mut factor = step.recip();
    for _ in 0..2 {
        factor *= (length / along(factor).max(f32::MIN_POSITIVE)).clamp(0.9, 1.1);
    }
    for line in image.as_chunks::<DIGITS>().0 {
        codes.push(std::array::from_fn(|at| {
            (digit(line[at], factor) | digit(line[64 + at], factor) << 4) as u8
        }));
    }
    // With this constant the point itself scores nothing, however it was rounded.
    let constant = (2.0 * along(factor) - length).max(length / 2.0) + more;
    let word = constant.to_bits() >> STEP_BITS << STEP_BITS | step_bits;
    if let Some(last) = codes.last_mut() {
        last[64 - WORD..].copy_from_slice(&word.to_le_bytes());
    }
}

#[inline(always)]
pub fn word(code: &Code) -> u32 {
    u32::from_le_bytes(code[code.len() - 1].as_chunks().0[64 / WORD - 1])
}

#[inline(always)]
pub fn step_of(word: u32) -> f32 {
    f32::from_bits(word << (32 - STEP_BITS) >> 1)
}

/// Appends the code of the mean of some `codes` of so many `lines`.
pub fn push_mean<'a>(codes: impl Iterator<Item = &'a Code>, lines: usize, out: &mut Vec<Line>) {
    simd::vectorised(
        #[inline(always)]
        || {
            let (mut sums, mut target) = (vec![0.0; DIGITS * lines], Target::default());
            let mut count = 0.0;
            for code in codes {
                target.set_to_code(code);
                let pairs = sums.iter_mut().zip(target.flat_weights());
                pairs.for_each(|(sum, &weight)| *sum += target.scale * f32::from(weight));
                count += 1.0;
            }
            for sum in &mut sums {
                *sum /= 2.0 * count;
            }
            encode(&sums, 0.0, out);
        },
    );
}

/// What codes are scored for: a query, or another code.
#[derive(Default)]
pub struct Target {
    /// Twice its image is these times the scale.
    weights: Vec<LineWeights>,
    pub scale: f32,
    /// 7.5 times the sum of the weights.
    pub offset: f32,
    pub base: f32,
    /// The score of a copy of the query. A code cannot show that the two agree across the axes.
    pub copy: f32,
}

impl Target {
    #[inline(always)]
    fn of_image(image: &[f32], across: f32) -> Self {
        let largest = image.iter().fold(0, |most, value| most.max(value.abs().to_bits()));
        let unit = f32::from_bits(largest).max(1e-12) / 127.0;
        let mut weights = vec![[[0; 64]; 2]; image.len() / DIGITS];
        for (weight, value) in cast_slice_mut::<_, i8>(&mut weights).iter_mut().zip(image) {
            *weight = truncate((value * unit.recip()).round_ties_even()) as i8;
        }
        let length = squared(image);
        // Below the error of the rounding, scores say nothing. So none is taken to be much less.
        let base = (1.0 + ROUNDING) * length + ACROSS * across;
        let copy = 2.0 * ACROSS * across;
        let mut target = Self { weights, scale: 2.0 * unit, offset: 0.0, base, copy };
        target.sum_weights();
        target
    }

    #[inline(always)]
    pub fn set_to_code(&mut self, code: &Code) {
        self.weights.resize(code.len(), [[0; 64]; 2]);
        for ([low, high], line) in self.weights.iter_mut().zip(code) {
            for at in 0..64 {
                low[at] = 2 * (line[at] & 15) as i8 - 15;
                high[at] = 2 * (line[at] >> 4) as i8 - 15;
            }
        }
        for half in &mut self.weights[code.len() - 1] {
            half[64 - WORD..].fill(0);
        }
        self.scale = step_of(word(code));
        self.base = f32::from_bits(word(code)) * (1.0 + 4.0 * ROUNDING);
        self.sum_weights();
    }

    #[inline(always)]
    fn sum_weights(&mut self) {
        self.offset = 7.5 * self.flat_weights().iter().map(|&it| i32::from(it)).sum::<i32>() as f32;
    }

    #[inline(always)]
    pub fn flat_weights(&self) -> &[i8] {
        cast_slice(&self.weights)
    }

    /// The same on every instruction set.
    #[inline(always)]
    pub fn scores(&self, lanes: impl Lanes, codes: &[&Code; 8]) -> [f32; 8] {
        let products = lanes.multiply_digits(codes, &self.weights[..codes[0].len()]);
        let (mut words, mut scores) = ([0; 8], [self.base; 8]);
        for at in 0..8 {
            words[at] = word(codes[at]);
        }
        for at in 0..8 {
            let along = (products[at] as f32 - self.offset) * (self.scale * step_of(words[at]));
            scores[at] += f32::from_bits(words[at]) - along;
        }
        scores
    }

    /// Appends the scores of `codes` to `scores`. Arrays are quicker than slices.
    #[inline(always)]
    pub fn score_all(
        &self,
        lanes: impl Lanes,
        codes: &[&(impl AsRef<Code> + ?Sized)],
        scores: &mut Vec<f32>,
    ) {
        let Some(&first) = codes.first() else { return };
        let ((eights, rest), len) = (codes.as_chunks::<8>(), scores.len() + codes.len());
        let mut last = [first; 8];
        for (at, code) in last.iter_mut().enumerate() {
            *code = rest.get(at).copied().unwrap_or(first);
        }
        for at in 0..codes.len().div_ceil(8) {
            let (eight, mut slices) = (eights.get(at).unwrap_or(&last), [first.as_ref(); 8]);
            for at in 0..8 {
                slices[at] = eight[at].as_ref();
            }
            scores.extend(self.scores(lanes, &slices));
        }
        scores.truncate(len);
    }
}
