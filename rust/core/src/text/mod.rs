//! Turns texts and tokens into sets of 64-bit hashes.
//!
//! Text is UTF-8 in which lone surrogates may stand, as they may in a Python `str`. A shingle has
//! the hash of the `str` token that spells it, with words joined by one space.

mod keywords;
mod normalize;
mod sorting;
mod spellings;
mod words;

use std::borrow::Cow;

use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use self::keywords::Tokenizer;
pub use self::normalize::is_invisible;
use self::sorting::Sorter;
pub use self::spellings::spelling;
use self::words::Joined;
pub use self::words::is_unspaced;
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
    /// Whether normalising leaves out the marks that are not seen.
    pub ignores_invisible: bool,
}

/// Memory that serves one text after another.
#[derive(Default)]
struct Scratch {
    folded: Vec<u8>,
    joined: Joined,
    /// Where each character begins, and the last ends.
    characters: Vec<usize>,
    hashes: Vec<u64>,
    sorter: Sorter,
}

impl Shingles {
    /// The sorted, distinct hashes of the shingles of `text`. There is at least one.
    fn set(&self, text: &[u8], scratch: &mut Scratch) -> Vec<u64> {
        let Scratch { folded, joined, characters, hashes, sorter } = scratch;
        let mut plain = text;
        if self.normalize {
            normalize::fold(text, self.ignores_invisible, folded);
            plain = folded;
        }
        match self.unit {
            Unit::Chars => {
                if self.symbols {
                    plain = joined.single_spaced(plain);
                }
                let is_start = |&at: &usize| at == plain.len() || plain[at] & 0xC0 != 0x80;
                characters.clear();
                characters.extend((0..=plain.len()).filter(is_start));
                self.windows(plain, characters, 0, hashes);
            }
            Unit::Words => match joined.words(plain, self.normalize, self.symbols) {
                ([], _) => return vec![Token::Str(text).hash()],
                (words, starts) => self.windows(words, starts, 1, hashes),
            },
        }
        sorter.distinct(hashes)
    }

    /// Unit `i` of `text` begins at `starts[i]` and ends `gap` bytes before `starts[i + 1]`.
    fn windows(&self, text: &[u8], starts: &[usize], gap: usize, hashes: &mut Vec<u64>) {
        let n = self.n.min(starts.len() - 1);
        let runs = starts.iter().zip(&starts[n..]);
        hashes.clear();
        hashes.extend(runs.map(|(&start, &end)| Token::Str(&text[start..end - gap]).hash()));
    }
}

/// The set with `salt` mixed into each token.
pub fn salted(set: &[u64], salt: u64) -> Vec<u64> {
    Sorter::default().distinct(&set.iter().map(|token| token ^ salt).collect::<Vec<_>>())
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
        let mut scratch = Scratch::default();
        for (source, set) in sources.iter_mut().zip(sets) {
            check_cancel()?;
            *set = match source {
                Source::Text(text) => {
                    memory::ensure(text.len(), BYTES_A_BYTE)?;
                    shingles.set(text, &mut scratch)
                }
                Source::Hashes(hashes) => scratch.sorter.distinct(&std::mem::take(hashes)),
            };
        }
        Ok(())
    })?;
    Ok(sets)
}
