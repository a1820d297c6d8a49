//! Distances from an `f32` vector to rows of any [`Element`], which are screened in place.
//!
//! Each kernel first screens a row in `f32`, allowing for the worst rounding. A row that may be
//! within the bound is measured again in `f64`, in a fixed order of summation. So the answer is the
//! same on every processor, is right at the radius itself, and neither overflows nor underflows.
//!
//! Before it multiplies, a screen adds [`TINY`] to the factors. That leaves ordinary numbers as they
//! are, and keeps very small ones, such as the outputs of a softmax, from making denormal products.

use std::cell::RefCell;
use std::marker::PhantomData;

use bytemuck::cast_slice;
use pulp::Simd;

use super::Kernel;
use crate::item::Element;
use crate::math::exact_sum;
use crate::simd::{TINY, mul_add, truncate};

const BEYOND: f64 = f64::INFINITY;
/// More than a term of an `f32` sum can gain from underflow and from [`TINY`], beyond its rounding.
const UNDERFLOW: f64 = 1e-28;
const LANES: usize = 16;

/// A bound on the relative error of an `f32` sum of `terms` rounded products.
#[inline(always)]
fn rounding(terms: usize) -> f64 {
    (terms + 8) as f64 * f64::from(f32::EPSILON)
}

/// Whether the `f32` sum of `terms` non-negative terms proves their true sum to be above `bound`.
#[inline(always)]
fn exceeds(sum: f32, terms: usize, bound: f64) -> bool {
    f64::from(sum) > bound * (1.0 + rounding(terms)) + UNDERFLOW * terms as f64 && sum.is_finite()
}

/// Folds `$step` over the vectors of `$a` and `$b`, padded with zeros, and merges with `$merge`.
/// Four accumulators hide the latency of the step.
macro_rules! fold {
    ($simd:ident, $a:expr, $b:expr, $merge:ident, |$sum:ident, $x:ident, $y:ident| $step:expr) => {{
        let (a, b, lanes) = ($a, $b, S::F32_LANES);
        let f16c = Element::f16c(a).or_else(|| Element::f16c(b));
        let (a4, b4) = (a.chunks_exact(4 * lanes), b.chunks_exact(4 * lanes));
        let (a1, b1) = (a4.remainder().chunks_exact(lanes), b4.remainder().chunks_exact(lanes));
        let (a_rest, b_rest) = (a1.remainder(), b1.remainder());
        let mut sums = [$simd.splat_f32s(0.0); 4];
        for (a, b) in a4.zip(b4) {
            for at in 0..4 {
                let $x = Element::load($simd, f16c, &a[at * lanes..][..lanes]);
                let $y = Element::load($simd, f16c, &b[at * lanes..][..lanes]);
                let $sum = sums[at];
                sums[at] = $step;
            }
        }
        let mut $sum = $simd.$merge($simd.$merge(sums[0], sums[1]), $simd.$merge(sums[2], sums[3]));
        for (a, b) in a1.zip(b1) {
            let ($x, $y) = (Element::load($simd, f16c, a), Element::load($simd, f16c, b));
            $sum = $step;
        }
        if !a_rest.is_empty() {
            let ($x, $y) = (Element::load($simd, f16c, a_rest), Element::load($simd, f16c, b_rest));
            $sum = $step;
        }
        $sum
    }};
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[impl Element], b: &[impl Element]) -> f32 {
    let tiny = simd.splat_f32s(TINY);
    simd.reduce_sum_f32s(fold!(simd, a, b, add_f32s, |sum, x, y| {
        mul_add(simd, simd.add_f32s(x, tiny), simd.add_f32s(y, tiny), sum)
    }))
}

#[inline(always)]
fn largest_difference(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).fold(0.0, |most, (&a, &b)| (f64::from(a) - f64::from(b)).abs().max(most))
}

pub trait Distance {
    /// Whether the screen shows `row` to be beyond `bound`.
    fn is_beyond<S: Simd>(&self, simd: S, row: &[impl Element], bound: f64) -> bool;

    /// As [`Kernel::distance`].
    fn exact(&self, row: &[f32], bound: f64) -> f64;
}

/// A distance to rows of `E`.
pub struct Rows<D, E>(D, RefCell<Vec<f32>>, PhantomData<E>);

impl<D, E> Rows<D, E> {
    pub fn new(distance: D) -> Self {
        Self(distance, RefCell::default(), PhantomData)
    }
}

impl<D: Distance, E: Element> Kernel for Rows<D, E> {
    #[inline(always)]
    fn distance<S: Simd>(&self, simd: S, row: &[u8], bound: f64) -> f64 {
        let row: &[E] = cast_slice(row);
        if bound < BEYOND && self.0.is_beyond(simd, row, bound) {
            return BEYOND;
        }
        self.0.exact(E::widened(simd, row, &mut self.1.borrow_mut()), bound)
    }
}

pub struct L2<'a>(pub &'a [f32]);

impl Distance for L2<'_> {
    #[inline(always)]
    fn is_beyond<S: Simd>(&self, simd: S, row: &[impl Element], bound: f64) -> bool {
        let sums = fold!(simd, self.0, row, add_f32s, |sum, x, y| {
            let difference = simd.add_f32s(simd.sub_f32s(x, y), simd.splat_f32s(TINY));
            mul_add(simd, difference, difference, sum)
        });
        exceeds(simd.reduce_sum_f32s(sums), row.len(), bound * bound)
    }

    #[inline(always)]
    fn exact(&self, row: &[f32], _: f64) -> f64 {
        exact_sum(self.0, row, |a, b| (a - b) * (a - b)).sqrt()
    }
}

pub struct L1<'a>(pub &'a [f32]);

impl Distance for L1<'_> {
    #[inline(always)]
    fn is_beyond<S: Simd>(&self, simd: S, row: &[impl Element], bound: f64) -> bool {
        let sums = fold!(simd, self.0, row, add_f32s, |sum, x, y| {
            simd.add_f32s(sum, simd.abs_f32s(simd.sub_f32s(x, y)))
        });
        exceeds(simd.reduce_sum_f32s(sums), row.len(), bound)
    }

    #[inline(always)]
    fn exact(&self, row: &[f32], _: f64) -> f64 {
        exact_sum(self.0, row, |a, b| (a - b).abs())
    }
}

pub struct Linf<'a>(pub &'a [f32]);

impl Distance for Linf<'_> {
    #[inline(always)]
    fn is_beyond<S: Simd>(&self, simd: S, row: &[impl Element], bound: f64) -> bool {
        let most = fold!(simd, self.0, row, max_f32s, |most, x, y| {
            simd.max_f32s(most, simd.abs_f32s(simd.sub_f32s(x, y)))
        });
        exceeds(simd.reduce_max_f32s(most), 1, bound)
    }

    #[inline(always)]
    fn exact(&self, row: &[f32], _: f64) -> f64 {
        largest_difference(self.0, row)
    }
}

pub struct Lp<'a> {
    query: &'a [f32],
    p: f64,
}

impl<'a> Lp<'a> {
    pub fn new(query: &'a [f32], p: f64) -> Self {
        Self { query, p }
    }

    /// At most 1.062 times `value^p`, for a `value` in [0, 2]. A float's bits, read as an integer,
    /// are at most its scaled logarithm, and the reverse reading gains at most that factor.
    #[inline(always)]
    fn rough_power(value: f32, p: f32) -> f32 {
        const ONE: i32 = 1.0_f32.to_bits() as i32;
        let exponent = truncate((value.to_bits() as i32 - ONE) as f32 * p).clamp(-ONE, ONE / 2);
        f32::from_bits((exponent + ONE) as u32)
    }
}

impl Distance for Lp<'_> {
    #[inline(always)]
    fn is_beyond<S: Simd>(&self, _: S, row: &[impl Element], bound: f64) -> bool {
        // The coordinates' differences, in units of `bound`, must have powers that sum above one.
        if !(1e-30..1e30).contains(&bound) {
            return false;
        }
        // Rounding the unit down keeps a large `p` from magnifying the rounding of a difference.
        let (unit, p) = (((1.0 - rounding(0)) / bound) as f32, self.p.min(1e30) as f32);
        let mut sums = [0.0; LANES];
        for (a, b) in self.query.as_chunks::<LANES>().0.iter().zip(row.as_chunks::<LANES>().0) {
            for lane in 0..LANES {
                let difference = (a[lane] - b[lane].widen()).abs();
                let share = if difference < TINY { 0.0 } else { difference } * unit;
                sums[lane] += Self::rough_power(share.min(2.0), p);
            }
        }
        exceeds(sums.iter().sum(), row.len(), 1.07)
    }

    #[inline(always)]
    fn exact(&self, row: &[f32], bound: f64) -> f64 {
        let unit = largest_difference(self.query, row);
        if unit == 0.0 || unit > bound {
            return unit;
        }
        let (query, share) = (self.query, |a: f64, b: f64| (a - b).abs() / unit);
        // The usual exponents have powers that can be taken in vectors.
        let sum = match self.p {
            1.5 => exact_sum(query, row, |a, b| share(a, b) * share(a, b).sqrt()),
            3.0 => exact_sum(query, row, |a, b| share(a, b) * share(a, b) * share(a, b)),
            p => exact_sum(query, row, |a, b| share(a, b).powf(p)),
        };
        unit * sum.powf(self.p.recip())
    }
}

/// Squared norms between which `f32` products lose nothing of note to overflow or to [`TINY`].
pub const ORDINARY: std::ops::Range<f64> = 1e-16..1e24;

/// The `f32` inner product, and the product of the norms, if both can be trusted.
#[inline(always)]
fn screen<S: Simd>(
    simd: S,
    query: &[f32],
    squared_norm: f64,
    row: &[impl Element],
) -> Option<(f64, f64)> {
    let row_squared = f64::from(dot(simd, row, row));
    (ORDINARY.contains(&squared_norm) && ORDINARY.contains(&row_squared))
        .then_some((dot(simd, query, row).into(), (squared_norm * row_squared).sqrt()))
}

/// The query and its squared norm.
pub struct Cosine<'a>(pub &'a [f32], pub f64);

impl Distance for Cosine<'_> {
    #[inline(always)]
    fn is_beyond<S: Simd>(&self, simd: S, row: &[impl Element], bound: f64) -> bool {
        let least = 1.0 - bound - 2.0 * rounding(row.len());
        matches!(screen(simd, self.0, self.1, row), Some((dot, norms)) if dot < least * norms)
    }

    #[inline(always)]
    fn exact(&self, row: &[f32], _: f64) -> f64 {
        let norms = (self.1 * exact_sum(row, row, |a, b| a * b)).sqrt();
        (1.0 - exact_sum(self.0, row, |a, b| a * b) / norms).clamp(0.0, 2.0)
    }
}

/// The query and its squared norm.
pub struct Dot<'a>(pub &'a [f32], pub f64);

impl Distance for Dot<'_> {
    #[inline(always)]
    fn is_beyond<S: Simd>(&self, simd: S, row: &[impl Element], bound: f64) -> bool {
        let error = rounding(row.len());
        matches!(screen(simd, self.0, self.1, row), Some((dot, norms)) if -dot > bound + error * norms)
    }

    #[inline(always)]
    fn exact(&self, row: &[f32], _: f64) -> f64 {
        // Subtracting, unlike negating, never gives a negative zero.
        0.0 - exact_sum(self.0, row, |a, b| a * b)
    }
}
