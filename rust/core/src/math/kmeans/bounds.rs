//! Lower bounds on squared distances, from products of vectors that are rounded to bytes.
//!
//! The products are four times as fast as those of floats, because they are summed in 16 bits. Both
//! sides are scaled so that, by Cauchy's inequality, no half of a [`Span`] can exceed that. This
//! leaves an error of about 3% of the product of the norms, which the bounds allow for in full.

use std::array::from_fn;

use crate::math::squared_norm;
use crate::simd::{self, LANES, Lanes, Quads, Span, TINY, WithLanes, truncate};

/// What a side's integers may be: each of them, and the norm of each half of a span before rounding,
/// which adds at most 4.
#[derive(Clone, Copy)]
struct Limits {
    coordinate: f32,
    half: f32,
}

const OF_ROWS: Limits = Limits { coordinate: 127.0, half: 214.0 };
const OF_POINTS: Limits = Limits { coordinate: 64.0, half: 146.0 };
/// The share of the squared norms that is given up for the rounding of floats.
const SPARE: f32 = 1e-4;

/// How a vector was rounded.
#[derive(Clone, Copy, Default)]
struct Rounding {
    step: f32,
    norm: f32,
    /// It moved no further than this.
    error: f32,
}

/// Writes `vector` to `integers`, as multiples of a step.
#[inline(always)]
fn round(vector: &[f32], limits: Limits, integers: &mut [i8]) -> Rounding {
    // The small terms keep squares from being denormal.
    let square = |value: f32| (value.abs() + 1e-6) * (value.abs() + 1e-6);
    let largest = vector.iter().fold(0, |most, value| most.max(value.abs().to_bits()));
    let largest = f32::from_bits(largest).max(TINY);
    let (unit, mut longest) = (largest.recip(), 0.0_f32);
    for span in vector.chunks(4 * Span::QUADS) {
        let sums = lane_sums(span, |value| square(value * unit));
        let half = |first| (first..LANES).step_by(4).map(|at| sums[at] + sums[at + 1]).sum();
        longest = longest.max(half(0)).max(half(2));
    }
    let step = largest * (longest.sqrt() / limits.half).max(limits.coordinate.recip());
    let unit = step.recip();
    for (integer, value) in integers.iter_mut().zip(vector) {
        *integer = truncate((value * unit).round_ties_even()) as i8;
    }
    let moved = lane_sums(vector, |value| square(value * unit - (value * unit).round_ties_even()));
    let error = step * moved.iter().sum::<f32>().sqrt();
    Rounding { step, norm: squared_norm(vector).sqrt() as f32, error }
}

#[inline(always)]
fn lane_sums(values: &[f32], term: impl Fn(f32) -> f32) -> [f32; LANES] {
    let (mut sums, (chunks, rest)) = ([0.0; LANES], values.as_chunks::<LANES>());
    for chunk in chunks {
        for lane in 0..LANES {
            sums[lane] += term(chunk[lane]);
        }
    }
    sums.iter_mut().zip(rest).for_each(|(sum, &value)| *sum += term(value));
    sums
}

/// The rows of a matrix in panels of 16.
pub struct ByteRows {
    dim: usize,
    /// Each integer plus 128.
    quads: Vec<Quads>,
    /// For each panel, the rows' squared norms, steps, norms and errors.
    factors: Vec<[[f32; LANES]; 4]>,
}

impl ByteRows {
    pub fn new(matrix: &[f32], dim: usize) -> Self {
        let (width, panels) = (dim.div_ceil(4), matrix.len().div_ceil(dim * LANES));
        let mut quads = vec![[[128; 4]; LANES]; panels * width];
        let mut factors = vec![[f32::INFINITY, 0.0, 0.0, 0.0].map(|it| [it; LANES]); panels];
        let mut integers = vec![[0; 4]; width];
        for (number, row) in matrix.chunks_exact(dim).enumerate() {
            let (panel, lane) = (number / LANES, number % LANES);
            let Rounding { step, norm, error } = simd::vectorised(
                #[inline(always)]
                || round(row, OF_ROWS, integers.as_flattened_mut()),
            );
            for (quads, quad) in quads[panel * width..].iter_mut().zip(&integers) {
                quads[lane] = quad.map(|integer| integer as u8 ^ 128);
            }
            let own = [(1.0 - SPARE) * norm * norm, step, norm, error];
            factors[panel].iter_mut().zip(own).for_each(|(lanes, it)| lanes[lane] = it);
        }
        Self { dim, quads, factors }
    }

    /// The number of rows, padded to whole panels.
    pub fn len(&self) -> usize {
        self.factors.len() * LANES
    }

    /// Sets `bounds` to [`Self::len`] numbers for each of `points`: no more than its squared distance
    /// from each row, and then infinity.
    pub fn bound(&self, points: &[f32], bounds: &mut Vec<f32>) {
        bounds.resize(points.len() / self.dim * self.len(), 0.0);
        simd::dispatch_lanes(Bound(self, points, bounds.as_chunks_mut().0));
    }
}

struct Bound<'a>(&'a ByteRows, &'a [f32], &'a mut [[f32; LANES]]);

impl WithLanes for Bound<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self, lanes: impl Lanes) {
        let Self(ByteRows { dim, quads, factors }, points, bounds) = self;
        let (count, width) = (points.len() / dim, dim.div_ceil(4 * Span::QUADS));
        let blank = Span { quads: [[0; 4]; Span::QUADS], starts: [0; 2] };
        let mut spans = vec![blank; count.next_multiple_of(4) * width];
        let mut integers = vec![blank.quads; width];
        let mut roundings = Vec::with_capacity(count);
        for (point, spans) in points.chunks_exact(*dim).zip(spans.chunks_exact_mut(width)) {
            roundings.push(round(point, OF_POINTS, bytemuck::cast_slice_mut(&mut integers)));
            for (span, &quads) in spans.iter_mut().zip(&integers) {
                let mut sums = [0_i16; LANES];
                for integers in quads.as_flattened().as_chunks::<LANES>().0 {
                    for lane in 0..LANES {
                        sums[lane] += i16::from(integers[lane]);
                    }
                }
                let half = |first| (first..LANES).step_by(4).map(|at| sums[at] + sums[at + 1]);
                // This takes back the 128 that the rows have too much.
                let starts = [0, 2].map(|first| half(first).sum::<i16>().wrapping_mul(-128));
                *span = Span { quads, starts };
            }
        }
        for (number, panel) in quads.chunks_exact(dim.div_ceil(4)).enumerate() {
            let [squares, steps, norms, errors] = &factors[number];
            for first in (0..count).step_by(4) {
                let vectors = from_fn(|at| &spans[(first + at) * width..][..width]);
                let products = lanes.multiply_bytes(panel, vectors);
                for (point, sums) in (first..count).zip(&products) {
                    let Rounding { step, norm, error } = roundings[point];
                    let mut least = [(1.0 - SPARE) * norm * norm; LANES];
                    for lane in 0..LANES {
                        let product = sums[lane] as f32 * steps[lane] * (2.0 * step);
                        let doubt =
                            norms[lane] * (2.0 * error) + errors[lane] * (2.0 * (norm + error));
                        least[lane] += squares[lane] - (product + doubt);
                    }
                    bounds[point * factors.len() + number] = least;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::math::exact_sum;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(40))]

        /// A short pool makes rows that are parallel, where the sums come nearest to overflowing.
        #[test]
        fn a_bound_is_below_the_distance_and_near_it(
            dim in prop_oneof![1..40_usize, 120..140_usize, Just(700)],
            pool in proptest::collection::vec(prop_oneof![-1.0..1.0_f32, Just(1.0), Just(0.0)], 1..30),
            scale in prop_oneof![Just(1.0_f32), Just(-1.0), Just(1e15), Just(1e-9)],
        ) {
            let rows: Vec<_> = pool.iter().copied().cycle().take(19 * dim).collect();
            let points: Vec<_> = rows[..6 * dim].iter().map(|value| value * scale).collect();
            let mut bounds = Vec::new();
            ByteRows::new(&rows, dim).bound(&points, &mut bounds);
            for (point, bounds) in points.chunks(dim).zip(bounds.chunks(32)) {
                prop_assert_eq!(&bounds[19..], [f32::INFINITY; 13]);
                for (row, &bound) in rows.chunks(dim).zip(bounds) {
                    let spare = exact_sum(point, row, |a, b| (a - b) * (a - b)) - f64::from(bound);
                    let squares = squared_norm(point) + squared_norm(row);
                    prop_assert!((0.0..=0.15 * squares + 1e-30).contains(&spare), "{spare} {squares}");
                }
            }
        }
    }
}
