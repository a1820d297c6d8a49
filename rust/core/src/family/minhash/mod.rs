//! Jaccard: a draw hashes every token of a set and gives the smallest result.
//!
//! Both schemes are only approximately min-wise independent, and at their worst on structured keys
//! such as consecutive integers. Tokens therefore pass through a salted hash first.

mod polynomial;
mod scheme;
mod tabulation;

use std::ops::Range;

use rand::RngExt;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::polynomial::Polynomials;
use self::scheme::Scheme;
use self::tabulation::Tabulation;
use super::Family;
use crate::math::random::Arrays;
use crate::runtime::Result;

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
            mixed.clear();
            mixed.extend(row.as_chunks::<8>().0.iter().map(|t| xxh3_64_with_seed(t, self.salt)));
            self.scheme.minima(&mixed, draws.clone(), out);
        }
    }
}
