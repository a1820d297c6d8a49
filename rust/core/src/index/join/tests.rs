use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::json;

use super::clusters::Forest;
use super::{Groups, Joiner};
use crate::index::testing::{Fixture, add, counted, hamming, ints};
use crate::item::Items;
use crate::method::{Links, MatchRule};
use crate::metric::Hit;
use crate::runtime::Result;
use crate::runtime::testing::seeded;

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn pairs_and_clusters_are_those_of_brute_force(mut items in vec(any::<u16>(), 200..400)) {
        items.extend_from_within(..30);
        let (fixture, rule) = (Fixture::of_codes(), MatchRule { radius: 2.0, recall: 1.0 });
        let (context, newest) = (fixture.context(), fixture.newest());
        fixture.write(|it| add(it, &items));
        let all = (0..items.len()).flat_map(|a| (a + 1..items.len()).map(move |b| (a, b)));
        let expected: Vec<_> = all.filter(|&(a, b)| hamming(items[a], items[b]) <= 2.0).collect();

        let pairs = fixture.read(&newest, |it| it.pairs(rule, None, u64::MAX, context.workers, context.advisor));
        let keys = ints(pairs.keys);
        let side = |side: Vec<u32>| side.into_iter().map(|at| keys[at as usize] as usize);
        prop_assert_eq!(&side(pairs.left).zip(side(pairs.right)).collect::<Vec<_>>(), &expected);

        let mut first: Vec<_> = (0..items.len()).collect();
        while let Some(&(a, b)) = expected.iter().find(|&&(a, b)| first[a] != first[b]) {
            [first[a], first[b]] = [first[a].min(first[b]); 2];
        }
        let group = |of| (0..items.len()).filter(|&at| first[at] == of).map(|at| at as i64).collect();
        let groups: Vec<Vec<_>> = (0..items.len()).map(group).filter(|it: &Vec<_>| it.len() > 1).collect();
        let found = fixture.read(&newest, |it| it.clusters(rule, None, context.workers, context.advisor));
        prop_assert_eq!(found.offsets.len(), groups.len() + 1);
        prop_assert_eq!(ints(found.keys), groups.concat());
    }
}

/// Counts the matches that it is given.
struct Counting(Forest, AtomicUsize);

impl Links for Counting {
    fn link(&self, row: u32, hits: &[Hit]) -> Result<()> {
        self.1.fetch_add(hits.len(), Relaxed);
        self.0.link(row, hits)
    }

    fn are_linked(&self, a: u32, b: u32) -> bool {
        self.0.are_linked(a, b)
    }
}

#[test]
fn crowds_are_connected_by_a_few_matches_a_row() {
    // Three crowds far apart, each of all the changes to the last ten bits of a code.
    let centres = [0, u64::MAX << 40, u64::MAX >> 24];
    let codes: Vec<u64> = (0..1024).flat_map(|low| centres.map(|it| it ^ low)).collect();
    let rows: Vec<_> = (0..codes.len() as u32).collect();
    let fixture = Fixture::new("hamming", json!({"method": "scan"}));
    let (context, bytes) = (fixture.context(), bytemuck::cast_slice(&codes));
    fixture.write(|it| it.add(counted(Items::Bits { bytes, dim: 64 }), context.workers).map(drop));
    // Within the smaller radius are only a sixth of the pairs of a crowd.
    for radius in [3.0, 10.0] {
        let (copies, rule) = (Groups::new(&rows, &rows), MatchRule { radius, recall: 1.0 });
        let links = Counting(Forest::new(copies.span.clone()), 0.into());
        fixture.read(&fixture.newest(), |it| {
            let mut joiner =
                Joiner::begin(it, &copies, rule, &links, context.workers, context.advisor)?;
            joiner.connect_crowds()?;
            joiner.finish()
        });
        let is_right = |row| (0..3).all(|first| links.are_linked(row, first) == (row % 3 == first));
        assert!(rows.iter().copied().all(is_right));
        assert!(links.1.into_inner() < 10 * rows.len());
    }
}
