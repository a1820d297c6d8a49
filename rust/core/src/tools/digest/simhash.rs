//! Charikar's fingerprint: each bit is the majority of that bit in the hashes of a set's tokens.

use xxhash_rust::xxh3::xxh3_64;

use crate::runtime::{Result, Workers};
use crate::simd;

const TASK: usize = 256;

/// The fingerprint of each of `sets`, which are sorted.
pub fn simhash(sets: &[Vec<u64>], workers: Workers) -> Result<Vec<u64>> {
    let of = |sets: &[Vec<u64>]| Ok(sets.iter().map(|set| majority(set)).collect::<Vec<_>>());
    Ok(workers.map("digesting", sets.chunks(TASK), of)?.concat())
}

fn majority(tokens: &[u64]) -> u64 {
    // Ties that always fell to zero would make all small sets alike.
    let casting_vote = tokens.first().map_or(0, |least| xxh3_64(&least.to_le_bytes()));
    let mut ones = [0_u64; 64];
    simd::vectorised(
        #[inline(always)]
        || {
            for token in tokens {
                for (bit, ones) in ones.iter_mut().enumerate() {
                    *ones += token >> bit & 1;
                }
            }
        },
    );
    let is_set = |bit: usize| 2 * ones[bit] + (casting_vote >> bit & 1) > tokens.len() as u64;
    (0..64).map(|bit| u64::from(is_set(bit)) << bit).sum()
}
