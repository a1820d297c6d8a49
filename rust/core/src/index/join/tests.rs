use proptest::collection::vec;
use proptest::prelude::*;

use crate::index::testing::{Fixture, add, hamming, ints};
use crate::method::MatchRule;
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
