//! A set of row numbers.

/// Rows beyond the stored words are absent, so the empty set costs nothing.
#[derive(Clone, Default)]
pub struct Bitset(Vec<u64>);

impl Bitset {
    pub fn from_words(words: Vec<u64>) -> Self {
        Self(words)
    }

    /// Every row below `rows` except those in `kept`.
    pub fn all_but(rows: usize, kept: &[u32]) -> Self {
        let mut words = vec![u64::MAX; rows.div_ceil(64)];
        for &row in kept {
            words[row as usize / 64] &= !(1 << (row % 64));
        }
        Self(words)
    }

    /// These rows and `more`.
    pub fn with(&self, more: &[u32]) -> Self {
        let (mut words, end) = (self.0.clone(), more.iter().max().map_or(0, |row| row / 64 + 1));
        words.resize(words.len().max(end as usize), 0);
        for &row in more {
            words[row as usize / 64] |= 1 << (row % 64);
        }
        Self(words)
    }

    #[inline(always)]
    pub fn contains(&self, row: u32) -> bool {
        self.0.get(row as usize / 64).is_some_and(|word| word >> (row % 64) & 1 == 1)
    }
}
