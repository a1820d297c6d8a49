//! Jaccard: a draw hashes every token of a set and gives the smallest result.
//!
//! Both schemes are only approximately min-wise independent, and at their worst on structured keys
//! such as consecutive integers. Tokens therefore pass through a salted hash first.

mod polynomial;
mod scheme;
mod tabulation;

use std::ops::Range;

use rand::RngExt;

use self::polynomial::Polynomials;
use self::scheme::Scheme;
use self::tabulation::Tabulation;
use super::Family;
use crate::math::random::Arrays;
use crate::runtime::Result;
use crate::simd;

pub struct MinHash<S> {
    salt: u64,
    scheme: S,
}

impl<S> MinHash<S> {
    fn new(scheme: S, arrays: &mut Arrays) -> Result<Self> {
        Ok(Self { salt: arrays.draw("salt", 1, RngExt::random)?[0], scheme })
    }
}

impl MinHash<Tabulation> {
    pub fn tabulation(count: usize, arrays: &mut Arrays) -> Result<Self> {
        Self::new(Tabulation::new(count, arrays)?, arrays)
    }
}

impl MinHash<Polynomials> {
    pub fn polynomial(count: usize, independence: usize, arrays: &mut Arrays) -> Result<Self> {
        Self::new(Polynomials::new(count, independence, arrays)?, arrays)
    }
}

impl<S: Scheme> Family for MinHash<S> {
    fn hash(&self, rows: &[&[u8]], draws: Range<usize>, out: &mut [u32]) {
        let mut mixed = Vec::new();
        for (row, out) in rows.iter().zip(out.chunks_exact_mut(draws.len())) {
            let tokens = row.as_chunks::<8>().0;
            mixed.resize(tokens.len(), 0);
            simd::vectorised(
                #[inline(always)]
                || {
                    for (mixed, &token) in mixed.iter_mut().zip(tokens) {
                        *mixed = salted_hash(u64::from_le_bytes(token), self.salt);
                    }
                },
            );
            self.scheme.minima(&mixed, draws.clone(), out);
        }
    }
}

/// XXH3 of the token's eight bytes. The library's own is a call, which keeps the loop scalar.
#[inline(always)]
fn salted_hash(token: u64, salt: u64) -> u64 {
    const SECRET: u64 = 0x1CAD_21F7_2C81_017C ^ 0xDB97_9083_E96D_D4DE;
    const FACTOR: u64 = 0x9FB2_1C65_1E98_DF25;
    let seed = salt ^ u64::from((salt as u32).swap_bytes()) << 32;
    let keyed = token.rotate_left(32) ^ SECRET.wrapping_sub(seed);
    let spread = (keyed ^ keyed.rotate_left(49) ^ keyed.rotate_left(24)).wrapping_mul(FACTOR);
    let hash = (spread ^ ((spread >> 35) + 8)).wrapping_mul(FACTOR);
    hash ^ hash >> 28
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use xxhash_rust::xxh3::xxh3_64_with_seed;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn the_salted_hash_is_xxh3(token: u64, salt: u64) {
            prop_assert_eq!(salted_hash(token, salt), xxh3_64_with_seed(&token.to_le_bytes(), salt));
        }
    }
}
