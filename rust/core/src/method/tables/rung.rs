//! One step of the ladder, and its test of two keys.
//!
//! A query finds its bucket by the first bits of a key, but each posting keeps the whole key.
//! Comparing the other bits rules out most candidates before any row is read. So a few tables with
//! short prefixes do the work of many with long ones.

use serde::Deserialize;

use crate::method::postings::leading;
use crate::simd;

/// How many keys ahead of the one being tested are fetched.
pub const AHEAD: usize = 128;

/// A way to probe that finds any item within `radius` with the ladder's recall.
#[derive(Clone, Copy, Deserialize)]
pub struct Rung {
    pub radius: f64,
    /// A candidate shares this many leading bits with the query's key in some table,
    pub depth: u32,
    /// and among this many leading bits of that key
    window: u32,
    /// differs in at most so many.
    slack: u32,
}

impl Rung {
    #[inline(always)]
    pub fn passes(&self, a: u64, b: u64) -> bool {
        ((a ^ b) & leading(self.window)).count_ones() <= self.slack
            && (a ^ b) & leading(self.depth) == 0
    }

    /// Appends the positions of the `keys` that pass against `query`.
    pub fn select(self, query: u64, keys: &[u64], passed: &mut Vec<usize>) {
        simd::vectorised(
            #[inline(always)]
            || {
                // A copy, so that the masks stay in registers.
                let rung = self;
                for (line, keys_of_line) in keys.chunks(8).enumerate() {
                    // The processor's own prefetching stops at the end of each page.
                    if let Some(key) = keys.get(8 * line + AHEAD) {
                        simd::prefetch(bytemuck::bytes_of(key));
                    }
                    for (position, &key) in (8 * line..).zip(keys_of_line) {
                        if rung.passes(key, query) {
                            passed.push(position);
                        }
                    }
                }
            },
        );
    }
}
