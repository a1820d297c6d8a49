//! Matrix products in small integers, for queries. A matrix of bytes is a quarter of the memory to
//! read, and an exact product is the same for a query alone and in a batch, on any processor.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::simd::{self, LANES, Lanes, RowChunks, VectorChunk, WithLanes, truncate};

/// A matrix in which each row is a step times integers.
#[derive(Clone, Default)]
pub struct Rounded {
    pub integers: Vec<i8>,
    pub steps: Vec<f32>,
}

impl Rounded {
    pub fn new(matrix: &[f32], dim: usize) -> Self {
        let (mut integers, mut steps) = (vec![0; matrix.len()], Vec::new());
        for (row, out) in matrix.chunks_exact(dim).zip(integers.chunks_exact_mut(dim)) {
            steps.push(round(row, 127.0, out, |value| value as i8));
        }
        Self { integers, steps }
    }

    /// The inner product of one row with `vector`, as [`ByteMatrix::products`] gives it.
    #[inline(always)]
    pub fn product(&self, row: usize, dim: usize, vector: &Vector) -> f32 {
        let pairs = self.integers[row * dim..][..dim]
            .iter()
            .zip(bytemuck::cast_slice::<_, i16>(&vector.eights));
        let sum: i32 = pairs.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum();
        self.steps[row] * (sum as f32 * vector.step)
    }

    pub fn values(&self) -> Vec<f32> {
        let dim = self.integers.len() / self.steps.len();
        let mut values = Vec::with_capacity(self.integers.len());
        for (row, step) in self.integers.chunks_exact(dim).zip(&self.steps) {
            values.extend(row.iter().map(|&integer| f32::from(integer) * step));
        }
        values
    }
}

/// Writes `values` as multiples of a step, of which the largest is `top`, and returns the step.
fn round<T>(values: &[f32], top: f32, out: &mut [T], narrow: impl Fn(i32) -> T) -> f32 {
    simd::vectorised(
        #[inline(always)]
        || {
            let largest = values.iter().fold(0, |most, value| most.max(value.abs().to_bits()));
            let step = f32::from_bits(largest).max(1e-25) / top;
            for (out, value) in out.iter_mut().zip(values) {
                *out = narrow(truncate((value * step.recip()).round_ties_even()));
            }
            step
        },
    )
}

/// A vector, rounded as finely as its products with [`ByteMatrix`] allow.
pub struct Vector {
    pub eights: Vec<VectorChunk>,
    pub step: f32,
    /// The rounding moved it no further than this.
    pub error: f32,
}

impl Vector {
    pub fn new(values: &[f32]) -> Self {
        let top = (i32::MAX as usize / 128 / values.len()).min(i16::MAX as usize);
        let mut eights = vec![[[0; 2]; 4]; values.len().div_ceil(8)];
        let step =
            round(values, top as f32, bytemuck::cast_slice_mut(&mut eights), |value| value as i16);
        Self { eights, step, error: 0.51 * step * (values.len() as f32).sqrt() }
    }
}

/// [`Rounded`] matrices one below the other, each padded with zeros to whole panels of 16 rows.
pub struct ByteMatrix {
    strips: Vec<RowChunks>,
    steps: Vec<[f32; LANES]>,
    /// Passes over a matrix that is too large for a cache take turns in direction, so that each
    /// begins with what the last one left there.
    backwards: AtomicBool,
}

impl ByteMatrix {
    pub fn new<'a>(matrices: impl IntoIterator<Item = &'a Rounded>) -> Self {
        let (mut strips, mut steps) = (Vec::new(), Vec::new());
        for matrix in matrices {
            let dim = matrix.integers.len() / matrix.steps.len();
            for (rows, own) in matrix.integers.chunks(LANES * dim).zip(matrix.steps.chunks(LANES)) {
                steps.push(std::array::from_fn(|lane| own.get(lane).copied().unwrap_or(0.0)));
                let start = strips.len();
                strips.resize(start + dim.div_ceil(8), [[[0; 2]; LANES]; 4]);
                let panel = strips[start..].as_flattened_mut();
                for (lane, row) in rows.chunks_exact(dim).enumerate() {
                    for (pairs, pair) in panel.iter_mut().zip(row.chunks(2)) {
                        pairs[lane] = [pair[0], pair.get(1).copied().unwrap_or(0)];
                    }
                }
            }
        }
        Self { strips, steps, backwards: AtomicBool::new(false) }
    }

    /// The number of rows, padding included.
    pub fn len(&self) -> usize {
        self.steps.len() * LANES
    }

    /// The inner products of each of `vectors` with the panels that hold `rows`, vector after vector.
    pub fn products(&self, rows: Range<usize>, vectors: &[Vector]) -> Vec<f32> {
        let panels = rows.start / LANES..rows.end.div_ceil(LANES);
        let mut out = vec![0.0; vectors.len() * panels.len() * LANES];
        simd::dispatch_lanes(Products(self, panels, vectors, out.as_chunks_mut().0));
        out
    }
}

struct Products<'a>(&'a ByteMatrix, Range<usize>, &'a [Vector], &'a mut [[f32; LANES]]);

impl WithLanes for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self, lanes: impl Lanes) {
        let Self(ByteMatrix { strips, steps, backwards }, panels, vectors, out) = self;
        let (width, backwards) = (strips.len() / steps.len(), backwards.fetch_not(Relaxed));
        let (strips, steps) = (&strips[panels.start * width..], &steps[panels]);
        let (fours, rest) = vectors.as_chunks::<4>();
        for turn in 0..steps.len() {
            let at = if backwards { steps.len() - 1 - turn } else { turn };
            let panel = &strips[at * width..][..width];
            let place = |vector: usize| vector * steps.len() + at;
            for (number, [a, b, c, d]) in fours.iter().enumerate() {
                let sums = lanes.multiply(panel, [&a.eights, &b.eights, &c.eights, &d.eights]);
                for (vector, sums) in (4 * number..).zip(sums) {
                    out[place(vector)] = scaled(sums, steps[at], vectors[vector].step);
                }
            }
            for (number, vector) in (4 * fours.len()..).zip(rest) {
                let [sums] = lanes.multiply(panel, [&vector.eights]);
                out[place(number)] = scaled(sums, steps[at], vector.step);
            }
        }
    }
}

#[inline(always)]
fn scaled(sums: [i32; LANES], mut steps: [f32; LANES], step: f32) -> [f32; LANES] {
    for (out, sum) in steps.iter_mut().zip(sums) {
        *out *= sum as f32 * step;
    }
    steps
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::math::{exact_sum, squared_norm};
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn products_are_off_by_the_vector_s_rounding_alone(
            dim in prop_oneof![1..40_usize, Just(4096)],
            pool in proptest::collection::vec(prop_oneof![-1.0..1.0_f32, Just(1.0)], 1..50),
        ) {
            let values: Vec<_> = pool.iter().copied().cycle().take(19 * dim).collect();
            let matrix = Rounded::new(&values, dim);
            let vectors: Vec<_> = values.chunks(dim).take(6).map(Vector::new).collect();
            let products = ByteMatrix::new([&matrix]).products(0..19, &vectors);
            for ((exact, vector), products) in values.chunks(dim).zip(&vectors).zip(products.chunks(32)) {
                for (row, &product) in matrix.values().chunks(dim).zip(products) {
                    let off = f64::from(product) - exact_sum(row, exact, |a, b| a * b);
                    prop_assert!(off.abs() <= squared_norm(row).sqrt() * f64::from(vector.error));
                }
            }
        }
    }
}
