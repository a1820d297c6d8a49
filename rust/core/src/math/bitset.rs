//! A set of row numbers.

use std::ops::Range;

use crate::simd::{self, ones};

/// It has words only for a range of rows, since their numbers grow for as long as rows come and go.
/// Sets that are combined must be made for the same range.
#[derive(Clone, Default)]
pub struct Bitset {
    /// Rows beyond these are absent, so the empty set costs nothing.
    words: Vec<u64>,
    /// How many words come before them,
    skipped: usize,
    /// and whether the rows of those are members.
    has_skipped: bool,
}

impl Bitset {
    /// All rows before the word of `first`, and from there on those with a bit in `words`.
    pub fn all_before(first: u32, words: Vec<u64>) -> Self {
        Self { words, skipped: first as usize / 64, has_skipped: true }
    }

    /// No row, with room for `rows`.
    pub fn none(rows: Range<u32>) -> Self {
        let skipped = rows.start as usize / 64;
        Self {
            words: vec![0; rows.end.div_ceil(64) as usize - skipped],
            skipped,
            has_skipped: false,
        }
    }

    /// `members`, which are among `rows`.
    pub fn of(rows: Range<u32>, members: &[u32]) -> Self {
        let mut set = Self::none(rows);
        for &row in members {
            set.set(row, true);
        }
        set
    }

    /// The other ones among `rows`.
    pub fn inverted(mut self, rows: Range<u32>) -> Self {
        self.words.resize(rows.end.div_ceil(64) as usize - self.skipped, 0);
        self.words.iter_mut().for_each(|word| *word = !*word);
        if let Some(first) = self.words.first_mut() {
            *first &= u64::MAX << (rows.start % 64);
        }
        if let Some(last) = self.words.last_mut() {
            *last &= u64::MAX >> (rows.end.wrapping_neg() % 64);
        }
        self
    }

    #[inline(always)]
    fn position(&self, row: u32) -> usize {
        (row as usize / 64).wrapping_sub(self.skipped)
    }

    #[inline(always)]
    pub fn contains(&self, row: u32) -> bool {
        match self.words.get(self.position(row)) {
            Some(word) => word >> (row % 64) & 1 == 1,
            None => self.has_skipped && (row as usize / 64) < self.skipped,
        }
    }

    pub fn count(&self) -> usize {
        simd::vectorised(
            #[inline(always)]
            || self.words.iter().map(|word| word.count_ones() as usize).sum(),
        )
    }

    /// The members within `rows`, in order.
    pub fn within(&self, rows: Range<u32>) -> impl Iterator<Item = u32> {
        let words = (self.skipped..(rows.end as usize).div_ceil(64)).zip(&self.words);
        let passed = (rows.start as usize / 64).saturating_sub(self.skipped);
        let words = words.skip(passed).filter(|(_, word)| **word != 0);
        let members =
            words.flat_map(|(at, &word)| ones(word).map(move |bit| (64 * at + bit) as u32));
        members.filter(move |row| rows.contains(row))
    }

    /// It makes room for a later row.
    pub fn insert(&mut self, row: u32) {
        let words = (row as usize / 64 + 1).saturating_sub(self.skipped);
        self.words.resize(words.max(self.words.len()), 0);
        self.set(row, true);
    }
}

/// These change only rows for which there is room.
impl Bitset {
    pub fn set(&mut self, row: u32, is_member: bool) {
        let position = self.position(row);
        if let Some(word) = self.words.get_mut(position) {
            *word = *word & !(1 << (row % 64)) | u64::from(is_member) << (row % 64);
        }
    }

    pub fn flip_each(&mut self, rows: &[u32]) {
        for &row in rows {
            let position = self.position(row);
            if let Some(word) = self.words.get_mut(position) {
                *word ^= 1 << (row % 64);
            }
        }
    }

    /// Flips the rows from `32 * first` on that have a bit in `words`.
    pub fn flip_words(&mut self, first: usize, words: &[u32]) {
        let own: &mut [u32] = bytemuck::cast_slice_mut(&mut self.words);
        let own = own.get_mut(first.saturating_sub(2 * self.skipped)..).unwrap_or_default();
        let words = words.get((2 * self.skipped).saturating_sub(first)..).unwrap_or_default();
        own.iter_mut().zip(words).for_each(|(own, other)| *own ^= other);
    }

    pub fn unite(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(own, other)| *own |= other);
        self.has_skipped |= other.has_skipped;
    }

    pub fn intersect(&mut self, other: &Self) {
        self.words.truncate(other.words.len());
        self.words.iter_mut().zip(&other.words).for_each(|(own, other)| *own &= other);
    }

    pub fn subtract(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(own, other)| *own &= !other);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_set;
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn it_behaves_as_a_set(
            a in btree_set(70..200_u32, 0..120),
            b in btree_set(70..200_u32, 0..120),
            (start, end) in (0..210_u32, 0..210_u32),
        ) {
            let [ours, theirs] = [&a, &b].map(|it| Bitset::of(70..200, &Vec::from_iter(it.clone())));
            let after = |change: fn(&mut Bitset, &Bitset)| {
                let mut changed = ours.clone();
                change(&mut changed, &theirs);
                changed.within(0..200).collect()
            };
            prop_assert_eq!(&a | &b, after(Bitset::unite));
            prop_assert_eq!(&a & &b, after(Bitset::intersect));
            prop_assert_eq!(&a - &b, after(Bitset::subtract));
            prop_assert!(ours.within(start..end).eq((start..end).filter(|it| a.contains(it))));
            prop_assert_eq!(ours.inverted(70..200).count(), 130 - a.len());
        }
    }
}
