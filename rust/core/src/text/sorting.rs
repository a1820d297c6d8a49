//! Sorts hashes, which are spread so evenly that their first bits nearly give their places.

use std::ops::Range;

/// With fewer hashes counting does not pay, and with more its counters leave the cache.
const COUNTED: Range<usize> = 32..1 << 18;
/// More hashes than this with the same first bits are repeats, or were made to be alike.
const CROWDED: u32 = 16;

#[derive(Default)]
pub struct Sorter {
    /// For each value of the first bits, where its next hash goes.
    places: Vec<u32>,
    sorted: Vec<u64>,
}

impl Sorter {
    /// The distinct `hashes`, ascending.
    pub fn distinct(&mut self, hashes: &[u64]) -> Vec<u64> {
        self.sorted.clear();
        self.sorted.extend_from_slice(hashes);
        if COUNTED.contains(&hashes.len()) {
            self.sort_by_counting(hashes);
        } else {
            self.sorted.sort_unstable();
        }
        let (sorted, mut len) = (&mut self.sorted[..], hashes.len().min(1));
        // Without a branch, since repeats come at random.
        let mut last = sorted.first().copied().unwrap_or_default();
        for at in 1..sorted.len() {
            let hash = sorted[at];
            sorted[len] = hash;
            len += usize::from(hash != last);
            last = hash;
        }
        sorted[..len].to_vec()
    }

    fn sort_by_counting(&mut self, hashes: &[u64]) {
        let bits = hashes.len().ilog2() + 2;
        let group_of = |hash: u64| (hash >> (64 - bits)) as usize;
        self.places.clear();
        self.places.resize(1 << bits, 0);
        let (places, sorted) = (&mut self.places[..], &mut self.sorted[..]);
        let (mut total, mut largest) = (0, 0);
        for &hash in hashes {
            let count = &mut places[group_of(hash)];
            *count += 1;
            largest = largest.max(*count);
        }
        for place in places.iter_mut() {
            total += std::mem::replace(place, total);
        }
        for &hash in hashes {
            let place = &mut places[group_of(hash)];
            sorted[*place as usize] = hash;
            *place += 1;
        }
        if largest > CROWDED {
            let mut start = 0;
            for &end in &*places {
                if end - start > CROWDED {
                    sorted[start as usize..end as usize].sort_unstable();
                }
                start = end;
            }
        }
        // Most groups that are out of order have two hashes, which this mends without a branch.
        let mut carried = sorted[0];
        for at in 1..sorted.len() {
            (sorted[at - 1], carried) = (carried.min(sorted[at]), carried.max(sorted[at]));
        }
        sorted[sorted.len() - 1] = carried;
        for next in 1..sorted.len() {
            let (hash, mut at) = (sorted[next], next);
            while at > 0 && sorted[at - 1] > hash {
                sorted.swap(at - 1, at);
                at -= 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn it_equals_an_ordered_set(
            hashes in prop::collection::vec(prop_oneof![any::<u64>(), 0..9_u64], 0..300),
        ) {
            let expected = Vec::from_iter(BTreeSet::from_iter(hashes.clone()));
            prop_assert_eq!(Sorter::default().distinct(&hashes), expected);
        }
    }
}
