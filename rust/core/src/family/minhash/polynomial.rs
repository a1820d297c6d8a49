//! k-wise independent hashing: a random polynomial of degree below k, modulo 2⁶¹ − 1.

use std::ops::Range;

use rand::RngExt;

use super::scheme::Scheme;
use crate::math::random::Arrays;
use crate::runtime::Result;

const PRIME: u64 = (1 << 61) - 1;

pub struct Polynomials {
    independence: usize,
    /// For each function, from the highest power down.
    coefficients: Vec<u64>,
}

impl Polynomials {
    pub fn new(count: usize, independence: usize, arrays: &mut Arrays) -> Result<Self> {
        let len = count * independence;
        let coefficients = arrays.draw("coefficients", len, |r| r.random_range(0..PRIME))?;
        Ok(Self { independence, coefficients })
    }
}

/// A congruent number below 2⁶¹ + 8, since 2⁶¹ is congruent to 1.
#[inline(always)]
fn fold(value: u64) -> u64 {
    (value & PRIME) + (value >> 61)
}

#[inline(always)]
fn reduce(value: u64) -> u64 {
    fold(value).min(fold(value).wrapping_sub(PRIME))
}

/// Horner's rule at several points, so that one product need not wait for another.
#[inline(always)]
fn evaluate<const N: usize>(coefficients: &[u64], points: [u64; N]) -> [u64; N] {
    // With a factor of 8, a product splits at its 61st bit into its two words.
    let (points, mut values) = (points.map(|x| 8 * reduce(x)), [fold(coefficients[0]); N]);
    for &next in &coefficients[1..] {
        for lane in 0..N {
            let product = u128::from(values[lane]) * u128::from(points[lane]);
            values[lane] = fold((product >> 64) as u64 + (product as u64 >> 3) + next);
        }
    }
    values.map(reduce)
}

impl Scheme for Polynomials {
    fn minima(&self, tokens: &[u64], functions: Range<usize>, out: &mut [u32]) {
        let polynomials = self.coefficients.chunks_exact(self.independence).skip(functions.start);
        for (coefficients, out) in polynomials.zip(out) {
            let (fours, rest) = tokens.as_chunks::<4>();
            let mut least = u64::MAX;
            for &four in fours {
                least = evaluate(coefficients, four).into_iter().fold(least, u64::min);
            }
            for &x in rest {
                least = least.min(evaluate(coefficients, [x])[0]);
            }
            // The high bits of a minimum are mostly zero; the low ones tell tokens apart.
            *out = least as u32;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn folding_equals_division(
            coefficients in proptest::collection::vec(prop_oneof![0..PRIME, PRIME - 2..PRIME], 1..9),
            x in prop_oneof![any::<u64>(), PRIME - 2..PRIME + 2, Just(u64::MAX)],
        ) {
            let step = |value, &next| (value * u128::from(x) + u128::from(next)) % u128::from(PRIME);
            prop_assert_eq!(u128::from(evaluate(&coefficients, [x])[0]), coefficients.iter().fold(0, step));
        }
    }
}
