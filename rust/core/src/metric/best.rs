//! The nearest rows seen so far.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// Ordered by distance, then by row, so that an answer does not depend on the order of search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    pub distance: f64,
    pub row: u32,
}

impl Eq for Hit {}

impl Ord for Hit {
    fn cmp(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance).then(self.row.cmp(&other.row))
    }
}

impl PartialOrd for Hit {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Keeps the `limit` nearest hits within a bound. A row must be offered at most once.
pub struct Best {
    hits: BinaryHeap<Hit>,
    limit: usize,
    bound: f64,
    /// How many rows were measured.
    pub examined: u64,
}

impl Best {
    pub fn new(limit: usize, bound: f64) -> Self {
        Self {
            hits: BinaryHeap::with_capacity(if limit <= 256 { limit } else { 0 }),
            limit,
            bound,
            examined: 0,
        }
    }

    /// The distance beyond which a row is of no use.
    pub fn bound(&self) -> f64 {
        self.bound
    }

    /// The most hits that are kept.
    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn is_full(&self) -> bool {
        self.hits.len() >= self.limit
    }

    /// Takes a hit within the bound.
    pub fn push(&mut self, hit: Hit) {
        if !self.is_full() {
            self.hits.push(hit);
        } else if let Some(mut worst) = self.hits.peek_mut().filter(|worst| hit < **worst) {
            *worst = hit;
        }
        if let Some(worst) = self.hits.peek().filter(|_| self.is_full()) {
            self.bound = worst.distance;
        }
    }

    /// Takes in what a search of other rows found.
    pub fn absorb(&mut self, other: &Self) {
        for &hit in other.hits() {
            self.push(hit);
        }
        self.examined += other.examined;
    }

    /// Forgets the hits and keeps the bound, before a search that will offer them again.
    pub fn restart(&mut self) {
        self.hits.clear();
    }

    /// The hits, in no order.
    pub fn hits(&self) -> impl Iterator<Item = &Hit> {
        self.hits.iter()
    }

    /// The hits, nearest first.
    pub fn into_sorted(self) -> Vec<Hit> {
        let mut hits = self.hits.into_vec();
        hits.sort_unstable();
        hits
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn it_keeps_the_nearest_within_the_bound(
            distances in proptest::collection::vec(0..30_u8, 0..80),
            limit in 1..40_usize,
        ) {
            let mut best = Best::new(limit, 20.0);
            for (row, &distance) in (0..).zip(&distances) {
                if f64::from(distance) <= best.bound() {
                    best.push(Hit { distance: distance.into(), row });
                }
            }
            let mut expected: Vec<_> = distances.into_iter().filter(|&it| it <= 20).collect();
            expected.sort_unstable();
            expected.truncate(limit);
            prop_assert!(best.into_sorted().iter().map(|hit| hit.distance as u8).eq(expected));
        }
    }
}
