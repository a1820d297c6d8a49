//! What the two ways of hashing tokens have in common.

use std::ops::Range;

/// Many independent hash functions on tokens.
pub trait Scheme: Send + Sync {
    /// Writes the least hash of `tokens` under each of `functions`; `u32::MAX` if there are none.
    fn minima(&self, tokens: &[u64], functions: Range<usize>, out: &mut [u32]);
}
