//! Edit distance: Levenshtein's, or with swaps of neighbours the optimal string alignment.

use pulp::Simd;
use rapidfuzz::distance::{levenshtein, osa};

use super::Kernel;
use crate::item::spelling::{Characters, Spelling, Tally};

enum Comparator {
    Levenshtein(levenshtein::BatchComparator<u32>),
    Alignment(osa::BatchComparator<u32>),
}

pub struct Edits {
    tally: Tally,
    comparator: Comparator,
}

impl Edits {
    pub fn new(query: &[u8], transpositions: bool) -> Self {
        let characters = Spelling(query).code_points();
        let comparator = if transpositions {
            Comparator::Alignment(osa::BatchComparator::new(characters))
        } else {
            Comparator::Levenshtein(levenshtein::BatchComparator::new(characters))
        };
        Self { tally: Spelling(query).tally(), comparator }
    }

    fn within(&self, other: impl DoubleEndedIterator<Item = u32> + Clone, most: usize) -> f64 {
        let edits = match &self.comparator {
            Comparator::Levenshtein(it) => {
                it.distance_with_args(other, &levenshtein::Args::default().score_cutoff(most))
            }
            Comparator::Alignment(it) => {
                it.distance_with_args(other, &osa::Args::default().score_cutoff(most))
            }
        };
        edits.map_or(f64::INFINITY, |edits| edits as f64)
    }
}

impl Kernel for &Edits {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], bound: f64) -> f64 {
        let (row, most) = (Spelling(row), bound as usize);
        if self.tally.least_edits(row.tally()) > most {
            return f64::INFINITY;
        }
        let most = most.min(self.tally.len.max(row.tally().len));
        match row.characters() {
            Characters::Narrow(bytes) => self.within(bytes.iter().copied().map(u32::from), most),
            Characters::Wide(points) => {
                self.within(points.iter().copied().map(u32::from_le_bytes), most)
            }
        }
    }
}
