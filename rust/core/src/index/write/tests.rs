use proptest::collection::{btree_map, vec};
use proptest::prelude::*;

use super::*;
use crate::filter::Comparison;
use crate::index::testing::{Fixture, add, codes, counted, hamming, ints};
use crate::method::MatchRule;
use crate::runtime::testing::seeded;

#[derive(Clone, Debug)]
enum Change {
    /// Keys with their codes, each of which is also the payload.
    Add(Vec<(i64, u16)>),
    Remove(Vec<i64>),
    RemoveBelow(u16),
    /// Gives every so-manyth item this payload.
    Relabel(usize, u16),
}

fn change() -> impl Strategy<Value = Change> {
    prop_oneof![
        3 => btree_map(0..900_i64, any::<u16>(), 0..600).prop_map(|it| Change::Add(Vec::from_iter(it))),
        1 => vec(0..900_i64, 0..500).prop_map(Change::Remove),
        1 => (0..30_000_u16).prop_map(Change::RemoveBelow),
        1 => (1..9_usize, any::<u16>()).prop_map(|(step, label)| Change::Relabel(step, label)),
    ]
}

fn payload(label: u16) -> String {
    format!(r#"{{"n":{label}}}"#)
}

fn below(bound: u16) -> Filter {
    Filter::within(b"n", &[(Comparison::Below, bound.to_string())]).unwrap()
}

/// Each item's key, code and payload, in the order in which they were added.
type Model = Vec<(i64, u16, u16)>;

fn apply(fixture: &Fixture, model: &mut Model, change: &Change) {
    let (workers, before) = (Workers::inline(), model.len());
    match change {
        Change::Add(new) => {
            let (keys, items): (Vec<_>, Vec<_>) = new.iter().copied().unzip();
            let payloads: Vec<_> = items.iter().map(|&code| Some(payload(code))).collect();
            model.retain(|(key, ..)| !keys.contains(key));
            model.extend(new.iter().map(|&(key, code)| (key, code, code)));
            let keys = Keys::Ints(keys);
            let batch =
                Batch { items: codes(&items), keys: Some(&keys), payloads: Some(&payloads) };
            fixture.write(|it| it.add(batch, workers));
        }
        Change::Remove(keys) => {
            model.retain(|(key, ..)| !keys.contains(key));
            let removed = fixture.write(|it| it.remove(&Keys::Ints(keys.clone()), workers));
            assert_eq!(removed, before - model.len());
        }
        &Change::RemoveBelow(bound) => {
            model.retain(|&(.., label)| label >= bound);
            let removed = fixture.write(|it| it.remove_where(&below(bound), fixture.context()));
            assert_eq!(removed, before - model.len());
        }
        &Change::Relabel(step, label) => {
            model.iter_mut().step_by(step).for_each(|item| item.2 = label);
            let keys = Keys::Ints(model.iter().step_by(step).map(|item| item.0).collect());
            let payloads = vec![Some(payload(label)); keys.len()];
            fixture.write(|it| it.set_payloads(&keys, &payloads, workers));
        }
    }
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn an_index_holds_what_a_list_would(changes in vec(change(), 4..14)) {
        let (fixture, mut model, workers) = (Fixture::of_codes(), Model::new(), Workers::inline());
        for change in &changes {
            apply(&fixture, &mut model, change);
            let newest = fixture.newest();
            newest.check(workers).unwrap();
            let keys = Keys::Ints(fixture.keys(&newest));
            let items = fixture.read(&newest, |it| it.items(&keys)).into_iter().flatten();
            let found = ints(keys).into_iter().zip(items.map(|it| bytemuck::pod_read_unaligned(&it)));
            prop_assert!(found.eq(model.iter().map(|&(key, code, _)| (key, code))));
            let passing = ints(fixture.read(&newest, |it| it.keys(Some(&below(40_000)), workers)));
            prop_assert!(passing.iter().eq(model.iter().filter(|it| it.2 < 40_000).map(|it| &it.0)));
        }
    }

    #[test]
    fn add_new_keeps_what_one_pass_in_order_would(items in vec(any::<u16>(), 1000..1400)) {
        let (fixture, mut kept) = (Fixture::of_codes(), Vec::new());
        let is_new = |&item: &u16| {
            kept.iter().all(|&it| hamming(it, item) > 2.0).then(|| kept.push(item)).is_some()
        };
        let expected: Vec<_> = items.iter().map(is_new).collect();
        let rule = MatchRule { radius: 2.0, recall: 1.0 };
        let found = fixture.write(|it| it.add_new(counted(codes(&items)), rule, None, fixture.context()));
        prop_assert_eq!(found.added, expected);
    }
}

#[test]
fn a_merge_takes_the_live_items_and_the_counter() {
    let (ours, theirs) = (Fixture::of_codes(), Fixture::of_codes());
    ours.write(|it| add(it, &[9]));
    theirs.write(|it| add(it, &[1, 2, 3, 4]));
    theirs.write(|it| it.remove(&Keys::Ints(vec![1, 3]), Workers::inline()));
    let merge = |conflict| {
        let change = |it: &Transaction| it.merge(&theirs.newest(), conflict, ours.context());
        ours.index.write(None, ours.context(), change)
    };
    assert!(matches!(merge(Conflict::Refuse), Err(crate::runtime::Error::Input(_))));
    assert_eq!(merge(Conflict::Keep).unwrap(), 1);
    ours.write(|it| add(it, &[5]));
    assert_eq!(ours.keys(&ours.newest()), [0, 2, 4]);
}
