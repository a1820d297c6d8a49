//! Turns texts and tokens into sets of 64-bit hashes.
//!
//! Text is UTF-8 in which lone surrogates may stand, as they may in a Python `str`. A shingle has
//! the hash of the `str` token that spells it, with words joined by one space.

mod normalize;
mod sorting;
mod words;

use std::borrow::Cow;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::runtime::{Result, Workers, memory};

/// The version of the tables by which texts are folded and cut. The manifest pins them.
pub const UNICODE_VERSION: &str = "18.0.0";

/// A member of a set. Tokens of different kinds are different, as they are in Python.
#[derive(Clone, Copy)]
pub enum Token<'a> {
    Str(&'a [u8]),
    Bytes(&'a [u8]),
    /// Little-endian two's complement: 8 bytes if they suffice, otherwise `bit_length / 8 + 1`.
    Int(&'a [u8]),
}

impl Token<'_> {
    #[inline(always)]
    pub fn hash(self) -> u64 {
        match self {
            Self::Str(bytes) => xxh3_64_with_seed(bytes, 0),
            Self::Bytes(bytes) => xxh3_64_with_seed(bytes, 1),
            Self::Int(bytes) => xxh3_64_with_seed(bytes, 2),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Words,
    Chars,
}

/// Runs of `n` consecutive words or characters.
#[derive(Clone, Copy, Debug)]
pub struct Shingles {
    pub unit: Unit,
    pub n: usize,
    pub normalize: bool,
    /// Whether symbols are words, and a run of white space is one character.
    pub symbols: bool,
}

impl Shingles {
    /// The hashes of the shingles of `text`, in order, with repeats. There is at least one.
    pub fn hashes(&self, text: &[u8]) -> Vec<u64> {
        let folded = if self.normalize { normalize::fold(text) } else { Cow::Borrowed(text) };
        match self.unit {
            Unit::Chars => {
                let folded =
                    if self.symbols { words::single_spaced(&folded).into() } else { folded };
                let is_start = |&at: &usize| at == folded.len() || folded[at] & 0xC0 != 0x80;
                self.windows(&folded, &(0..=folded.len()).filter(is_start).collect::<Vec<_>>(), 0)
            }
            Unit::Words => match words::join(&folded, self.normalize, self.symbols) {
                (joined, _) if joined.is_empty() => vec![Token::Str(text).hash()],
                (joined, starts) => self.windows(&joined, &starts, 1),
            },
        }
    }

    /// Unit `i` of `text` begins at `starts[i]` and ends `gap` bytes before `starts[i + 1]`.
    fn windows(&self, text: &[u8], starts: &[usize], gap: usize) -> Vec<u64> {
        let n = self.n.min(starts.len() - 1);
        starts.windows(n + 1).map(|run| Token::Str(&text[run[0]..run[n] - gap]).hash()).collect()
    }
}

/// What a set is made from.
pub enum Source<'a> {
    Text(Cow<'a, [u8]>),
    /// Token hashes in any order, with repeats.
    Hashes(Vec<u64>),
}

/// The sorted, distinct token hashes of each source.
pub fn sets(
    mut sources: Vec<Source>,
    shingles: Shingles,
    workers: Workers,
) -> Result<Vec<Vec<u64>>> {
    const TASK: usize = 64;
    /// The memory that shingling may take for each byte of a text.
    const BYTES_A_BYTE: usize = 24;
    let mut sets = vec![Vec::new(); sources.len()];
    let tasks = sources.chunks_mut(TASK).zip(sets.chunks_mut(TASK));
    workers.map_long("shingling", tasks, |(sources, sets), check_cancel| {
        for (source, set) in sources.iter_mut().zip(sets) {
            check_cancel()?;
            let hashes = match source {
                Source::Text(text) => {
                    memory::ensure(text.len(), BYTES_A_BYTE)?;
                    shingles.hashes(text)
                }
                Source::Hashes(hashes) => std::mem::take(hashes),
            };
            *set = sorting::distinct(hashes);
        }
        Ok(())
    })?;
    Ok(sets)
}
