//! Simple tabulation: the hash of a 32-bit key is the XOR of one random word for each of its bytes.

use std::ops::Range;

use bytemuck::cast_slice;
use pulp::{Simd, WithSimd};
use rand::RngExt;

use super::scheme::Scheme;
use crate::math::random::Arrays;
use crate::runtime::Result;
use crate::simd;

/// Functions that lie side by side in a table entry, so that one load serves them all.
const GROUP: usize = 32;

/// The entries of a group of functions, by byte position and byte value.
type Group = [[Entry; 256]; 4];

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Entry([u32; GROUP]);

pub struct Tabulation {
    entries: Vec<Entry>,
}

impl Tabulation {
    pub fn new(count: usize, arrays: &mut Arrays) -> Result<Self> {
        let words: Vec<u32> =
            arrays.draw("tables", count.next_multiple_of(GROUP) * 4 * 256, RngExt::random)?;
        Ok(Self { entries: words.as_chunks().0.iter().copied().map(Entry).collect() })
    }

    fn groups(&self) -> &[Group] {
        self.entries.as_chunks::<256>().0.as_chunks::<4>().0
    }
}

impl Scheme for Tabulation {
    fn minima(&self, tokens: &[u64], functions: Range<usize>, out: &mut [u32]) {
        for group in functions.start / GROUP..functions.end.div_ceil(GROUP) {
            let minima = simd::dispatch(Minima(&self.groups()[group], tokens));
            let first = group * GROUP;
            let (start, end) = (functions.start.max(first), functions.end.min(first + GROUP));
            out[start - functions.start..end - functions.start]
                .copy_from_slice(&minima[start - first..end - first]);
        }
    }
}

struct Minima<'a>(&'a Group, &'a [u64]);

impl WithSimd for Minima<'_> {
    type Output = [u32; GROUP];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self(group, tokens) = self;
        let mut minima = Entry([u32::MAX; GROUP]);
        let least = S::as_mut_simd_u32s(&mut minima.0).0;
        for token in tokens {
            let bytes = token.to_le_bytes();
            let [a, b, c, d]: [&[S::u32s]; 4] =
                [0, 1, 2, 3].map(|at| cast_slice(&group[at][usize::from(bytes[at])].0));
            for (lane, least) in least.iter_mut().enumerate() {
                let halves = (simd.xor_u32s(a[lane], b[lane]), simd.xor_u32s(c[lane], d[lane]));
                *least = simd.min_u32s(*least, simd.xor_u32s(halves.0, halves.1));
            }
        }
        minima.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn minima_follow_the_definition() {
        let scheme = Tabulation::new(100, &mut Arrays::fresh(1)).unwrap();
        let tokens = [0x0102_0304, 0xFFFF_FFFF, 0, 77];
        let hash = |function: usize, token: u64| {
            let word = |at: usize| (token >> (8 * at) & 255) as usize + 256 * at;
            let entry = |at| scheme.entries[function / GROUP * 1024 + word(at)];
            (0..4).fold(0, |hash, at| hash ^ entry(at).0[function % GROUP])
        };
        let mut found = [0; 70];
        scheme.minima(&tokens, 21..91, &mut found);
        for (function, least) in (21..91).zip(found) {
            assert_eq!(Some(least), tokens.iter().map(|&token| hash(function, token)).min());
        }
    }
}
