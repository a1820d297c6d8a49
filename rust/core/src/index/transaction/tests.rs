use std::thread;
use std::time::Duration;

use crate::index::testing::{Fixture, add, codes, counted};
use crate::index::{Batch, Source};
use crate::item::{Items, Keys};
use crate::runtime::{Error, Workers};

#[test]
fn only_the_transaction_sees_its_writes_until_it_commits() {
    let fixture = Fixture::of_codes();
    let (transaction, before) = (fixture.begin(), fixture.newest().pin().unwrap());
    add(&transaction, &[7, 8]).unwrap();
    assert_eq!(fixture.keys(&Source::Transaction(transaction.clone())), [0, 1]);
    assert_eq!(fixture.keys(&fixture.newest()), [0; 0]);
    transaction.commit(fixture.context()).unwrap();
    assert_eq!(fixture.keys(&fixture.newest()), [0, 1]);
    assert_eq!(fixture.keys(&before), [0; 0]);
}

#[test]
fn a_refused_change_leaves_the_transaction_and_a_broken_one_ends_it() {
    let fixture = Fixture::of_codes();
    let transaction = fixture.begin();
    add(&transaction, &[1]).unwrap();
    let twice = Batch { keys: Some(&Keys::Ints(vec![5, 5])), ..counted(codes(&[2, 3])) };
    assert!(matches!(transaction.add(twice, Workers::inline()), Err(Error::Input(_))));
    assert_eq!(add(&transaction, &[4]).unwrap(), [1]);
    let stopping = Workers::new(1, &|_| Err(Error::Interrupted));
    assert!(matches!(transaction.add(counted(codes(&[5])), stopping), Err(Error::Interrupted)));
    assert!(matches!(transaction.commit(fixture.context()), Err(Error::Storage(_))));
    assert_eq!(fixture.write(|it| add(it, &[6])), [0]);
}

#[test]
fn another_thread_can_neither_use_a_transaction_nor_begin_beside_it() {
    let fixture = Fixture::of_codes();
    let (transaction, index) = (fixture.begin(), &fixture.index);
    thread::scope(|scope| {
        scope.spawn(|| {
            assert!(matches!(add(&transaction, &[1]), Err(Error::Storage(_))));
            let begun = index.begin(Some(Duration::from_millis(5)), Workers::inline());
            assert!(matches!(begun, Err(Error::Busy(_))));
        });
    });
    assert!(matches!(index.begin(None, Workers::inline()), Err(Error::Busy(_))));
}

#[test]
fn a_transaction_that_ends_on_another_thread_is_rolled_back_by_its_own() {
    let fixture = Fixture::of_codes();
    let transaction = fixture.begin();
    add(&transaction, &[1, 2]).unwrap();
    thread::spawn(move || transaction.roll_back()).join().unwrap();
    assert_eq!(fixture.write(|it| add(it, &[3])), [0]);
}

#[test]
fn a_transaction_ends_with_its_thread() {
    let fixture = Fixture::of_codes();
    let index = std::sync::Arc::clone(&fixture.index);
    let left = thread::spawn(move || index.begin(None, Workers::inline())).join().unwrap().unwrap();
    assert_eq!(fixture.write(|it| add(it, &[3])), [0]);
    assert!(!left.is_on_this_thread());
}

#[test]
fn a_write_that_outgrows_the_map_is_made_again_beside_a_pinned_commit() {
    let fixture = Fixture::new("l2", serde_json::json!({"method": "scan"}));
    let add = |values: &[f32]| {
        let batch = counted(Items::Vectors { values, dim: 1 << 14 });
        fixture.write(|it| it.add(batch, Workers::inline()).map(drop));
    };
    add(&vec![1.0; 3 << 14]);
    let pinned = fixture.newest().pin().unwrap();
    let first = || fixture.read(&pinned, |reader| reader.items(&Keys::Ints(vec![0, 3])));
    let before = first();
    add(&vec![2.0; 150 << 14]);
    assert!(before[0].is_some() && before[1].is_none() && first() == before);
    assert_eq!(fixture.keys(&fixture.newest()).len(), 153);
}
