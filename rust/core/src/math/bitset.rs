//! A set of row numbers.

use std::ops::Range;

use crate::simd::{self, ones};

/// Rows beyond the stored words are absent, so the empty set costs nothing.
#[derive(Clone, Default)]
pub struct Bitset(Vec<u64>);

impl Bitset {
    pub fn from_words(words: Vec<u64>) -> Self {
        Self(words)
    }

    /// No row, with room for those below `rows`.
    pub fn none(rows: usize) -> Self {
        Self(vec![0; rows.div_ceil(64)])
    }

    /// `members`, which are below `rows`.
    pub fn of(rows: usize, members: &[u32]) -> Self {
        let mut set = Self::none(rows);
        for &row in members {
            set.set(row, true);
        }
        set
    }

    /// The other rows below `rows`.
    pub fn inverted(mut self, rows: usize) -> Self {
        self.0.resize(rows.div_ceil(64), 0);
        self.0.iter_mut().for_each(|word| *word = !*word);
        if let Some(last) = self.0.last_mut() {
            *last &= u64::MAX >> (rows.wrapping_neg() % 64);
        }
        self
    }

    #[inline(always)]
    pub fn contains(&self, row: u32) -> bool {
        self.0.get(row as usize / 64).is_some_and(|word| word >> (row % 64) & 1 == 1)
    }

    pub fn count(&self) -> usize {
        simd::vectorised(
            #[inline(always)]
            || self.0.iter().map(|word| word.count_ones() as usize).sum(),
        )
    }

    /// The members within `rows`, in order.
    pub fn within(&self, rows: Range<u32>) -> impl Iterator<Item = u32> {
        let words = self.0.iter().enumerate().take((rows.end as usize).div_ceil(64));
        let words = words.skip(rows.start as usize / 64).filter(|(_, word)| **word != 0);
        let members =
            words.flat_map(|(at, &word)| ones(word).map(move |bit| (64 * at + bit) as u32));
        members.filter(move |row| rows.contains(row))
    }
}

/// These change only rows for which there is room.
impl Bitset {
    pub fn set(&mut self, row: u32, is_member: bool) {
        if let Some(word) = self.0.get_mut(row as usize / 64) {
            *word = *word & !(1 << (row % 64)) | u64::from(is_member) << (row % 64);
        }
    }

    pub fn flip_each(&mut self, rows: &[u32]) {
        for &row in rows {
            if let Some(word) = self.0.get_mut(row as usize / 64) {
                *word ^= 1 << (row % 64);
            }
        }
    }

    /// Flips the rows from `32 * first` on that have a bit in `words`.
    pub fn flip_words(&mut self, first: usize, words: &[u32]) {
        let own: &mut [u32] = bytemuck::cast_slice_mut(&mut self.0);
        let own = own.get_mut(first..).unwrap_or_default();
        own.iter_mut().zip(words).for_each(|(own, other)| *own ^= other);
    }

    pub fn unite(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own |= other);
    }

    pub fn intersect(&mut self, other: &Self) {
        self.0.truncate(other.0.len());
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own &= other);
    }

    pub fn subtract(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own &= !other);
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
            a in btree_set(0..200_u32, 0..120),
            b in btree_set(0..200_u32, 0..120),
            (start, end) in (0..210_u32, 0..210_u32),
        ) {
            let [ours, theirs] = [&a, &b].map(|it| Bitset::of(200, &Vec::from_iter(it.clone())));
            let after = |change: fn(&mut Bitset, &Bitset)| {
                let mut changed = ours.clone();
                change(&mut changed, &theirs);
                changed.within(0..200).collect()
            };
            prop_assert_eq!(&a | &b, after(Bitset::unite));
            prop_assert_eq!(&a & &b, after(Bitset::intersect));
            prop_assert_eq!(&a - &b, after(Bitset::subtract));
            prop_assert!(ours.within(start..end).eq((start..end).filter(|it| a.contains(it))));
            prop_assert_eq!(ours.inverted(200).count(), 200 - a.len());
        }
    }
}
