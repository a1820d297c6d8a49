//! Sorts hashes, which are spread so evenly that their first bits nearly give their places.

use std::ops::Range;

/// With fewer hashes counting does not pay, and with more its counters leave the cache.
const COUNTED: Range<usize> = 32..1 << 18;
/// More hashes than this with the same first bits are repeats, or were made to be alike.
const CROWDED: u32 = 16;

/// The distinct `hashes`, ascending.
pub fn distinct(mut hashes: Vec<u64>) -> Vec<u64> {
    if COUNTED.contains(&hashes.len()) {
        hashes = counted(&hashes);
    } else {
        hashes.sort_unstable();
    }
    hashes.dedup();
    hashes.shrink_to_fit();
    hashes
}

fn counted(hashes: &[u64]) -> Vec<u64> {
    let bits = hashes.len().ilog2() + 2;
    let group_of = |hash: u64| (hash >> (64 - bits)) as usize;
    let (mut places, mut crowds, mut total) = (vec![0_u32; 1 << bits], Vec::new(), 0);
    for &hash in hashes {
        places[group_of(hash)] += 1;
    }
    for place in &mut places {
        let count = std::mem::replace(place, total);
        if count > CROWDED {
            crowds.push(total as usize..(total + count) as usize);
        }
        total += count;
    }
    let mut sorted = vec![0; hashes.len()];
    for &hash in hashes {
        let place = &mut places[group_of(hash)];
        sorted[*place as usize] = hash;
        *place += 1;
    }
    for crowd in crowds {
        sorted[crowd].sort_unstable();
    }
    for next in 1..sorted.len() {
        let (hash, mut at) = (sorted[next], next);
        while at > 0 && sorted[at - 1] > hash {
            sorted[at] = sorted[at - 1];
            at -= 1;
        }
        sorted[at] = hash;
    }
    sorted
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
            prop_assert_eq!(distinct(hashes), expected);
        }
    }
}
