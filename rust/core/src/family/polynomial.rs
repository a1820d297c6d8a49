//! k-wise independent hashing: a random polynomial of degree below k, modulo 2⁶¹ − 1.

use std::ops::Range;

use rand::RngExt;

use super::minhash::Scheme;
use crate::Result;
use crate::random::Arrays;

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

/// `value` modulo the prime, for a `value` below its square: 2⁶¹ is congruent to 1.
fn reduce(value: u128) -> u64 {
    let sum = (value as u64 & PRIME) + (value >> 61) as u64;
    sum.min(sum.wrapping_sub(PRIME))
}

/// Horner's rule at several points, so that one product need not wait for another.
fn evaluate<const N: usize>(coefficients: &[u64], points: [u64; N]) -> [u64; N] {
    let (points, mut values) = (points.map(|x| reduce(x.into())), [0; N]);
    for &next in coefficients {
        for (value, x) in values.iter_mut().zip(points) {
            *value = reduce(u128::from(*value) * u128::from(x) + u128::from(next));
        }
    }
    values
}

impl Scheme for Polynomials {
    fn minima(&self, tokens: &[u64], functions: Range<usize>, out: &mut [u32]) {
        let polynomials = self.coefficients.chunks_exact(self.independence).skip(functions.start);
        for (coefficients, out) in polynomials.zip(out) {
            let (fours, rest) = tokens.as_chunks::<4>();
            let values = fours.iter().flat_map(|&four| evaluate(coefficients, four));
            let least = values.chain(rest.iter().flat_map(|&x| evaluate(coefficients, [x]))).min();
            // The high bits of a minimum are mostly zero; the low ones tell tokens apart.
            *out = least.map_or(u32::MAX, |least| least as u32);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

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
