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
    if sum >= PRIME { sum - PRIME } else { sum }
}

fn evaluate(coefficients: &[u64], x: u64) -> u64 {
    let x = u128::from(reduce(x.into()));
    coefficients.iter().fold(0, |value, &next| reduce(u128::from(value) * x + u128::from(next)))
}

impl Scheme for Polynomials {
    fn minima(&self, tokens: &[u64], functions: Range<usize>, out: &mut [u32]) {
        let polynomials = self.coefficients.chunks_exact(self.independence).skip(functions.start);
        for (coefficients, out) in polynomials.zip(out) {
            let least = tokens.iter().map(|&token| evaluate(coefficients, token)).min();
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
            prop_assert_eq!(u128::from(evaluate(&coefficients, x)), coefficients.iter().fold(0, step));
        }
    }
}
