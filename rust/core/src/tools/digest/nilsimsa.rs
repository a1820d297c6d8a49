//! Nilsimsa: trigrams within five bytes are counted in 256 buckets, and a bit tells whether its
//! bucket holds more than the mean. The crate of that name needs a nightly compiler and takes only
//! UTF-8.

use super::STEP;
use crate::runtime::{Result, Workers};

/// For each kind of trigram, how far back its three bytes lie.
const TRIGRAMS: [[usize; 3]; 8] =
    [[0, 1, 2], [0, 1, 3], [0, 2, 3], [0, 1, 4], [0, 2, 4], [0, 3, 4], [4, 1, 0], [4, 3, 0]];

/// The digest's permutation of the bytes: a congruential sequence that steps past repeats.
const MIX: [u8; 256] = {
    let (mut mix, mut is_taken, mut value, mut at) = ([0; 256], [false; 256], 0, 0);
    while at < 256 {
        value = 2 * ((53 * value + 1) % 256);
        if value > 255 {
            value -= 255;
        }
        while is_taken[value] {
            value = (value + 1) % 256;
        }
        (mix[at], is_taken[value]) = (value as u8, true);
        at += 1;
    }
    mix
};

#[inline(always)]
fn bucket(kind: u8, [a, b, c]: [u8; 3]) -> usize {
    let mix = |byte: u8| MIX[usize::from(byte)];
    let front = mix(a.wrapping_add(kind)) ^ mix(b).wrapping_mul(2 * kind + 1);
    front.wrapping_add(mix(c ^ mix(kind))).into()
}

/// The last bucket gives the top bit of the first byte.
pub fn nilsimsa(data: &[u8], workers: Workers) -> Result<[u8; 32]> {
    let mut counts = [0_u64; 256];
    for end in 0..data.len() {
        if end % STEP == 0 {
            workers.report("digesting", end, data.len())?;
        }
        for (kind, backs) in (0..).zip(TRIGRAMS) {
            if backs[0].max(backs[2]) <= end {
                counts[bucket(kind, backs.map(|back| data[end - back]))] += 1;
            }
        }
    }
    let (total, mut digest) = (counts.iter().sum::<u64>(), [0; 32]);
    for (at, count) in counts.into_iter().enumerate() {
        digest[31 - at / 8] |= u8::from(256 * count > total) << (at % 8);
    }
    Ok(digest)
}
