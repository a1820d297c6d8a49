use crate::index::testing::{Fixture, add};
use crate::index::{Need, Source};
use crate::item::Keys;
use crate::runtime::Workers;

#[test]
fn small_writes_keep_the_tail_short_and_the_segments_few() {
    let fixture = Fixture::of_codes();
    for step in 0..300 {
        fixture.write(|it| add(it, &[step; 10]));
        let state = fixture.read(&fixture.newest(), |it| Ok(it.snapshot.state().clone()));
        assert!(state.buckets.plan.is_none() == (state.len() < 256));
        assert!(state.buckets.plan.is_none() || state.len() - state.buckets.indexed <= 32);
        assert!(
            state.next.is_none()
                && state.buckets.segments.is_sorted_by(|a, b| a.rows >= 8 * b.rows)
        );
    }
    // At 260, 780 and 2,340 rows.
    assert_eq!(fixture.plans.get(), 3);
}

#[test]
fn a_transaction_plans_once_unless_a_read_needs_it_sooner() {
    let fixture = Fixture::of_codes();
    let transaction = fixture.begin();
    let tail = |need| {
        let own = Source::Transaction(transaction.clone());
        own.read(need, fixture.context(), |it| Ok(it.counts().tail)).unwrap()
    };
    for step in 0..300 {
        add(&transaction, &[step; 10]).unwrap();
    }
    assert_eq!((tail(Need::Rows), tail(Need::Terms), fixture.plans.get()), (3000, 3000, 0));
    assert_eq!((tail(Need::Buckets), fixture.plans.get()), (0, 1));
    add(&transaction, &[0; 40]).unwrap();
    transaction.commit(fixture.context()).unwrap();
    assert_eq!(fixture.read(&fixture.newest(), |it| Ok(it.counts().tail)), 0);
    assert_eq!(fixture.plans.get(), 1);
}

#[test]
fn removed_rows_are_dropped() {
    let fixture = Fixture::of_codes();
    let keys = fixture.write(|it| add(it, &(0..3000).collect::<Vec<_>>()));
    for gone in keys.chunks(100) {
        fixture.write(|it| it.remove(&Keys::Ints(gone.into()), Workers::inline()));
        let counts = fixture.read(&fixture.newest(), |it| Ok(it.counts()));
        assert!(counts.removed < u32::max(256, counts.live / 2 + 1));
    }
    fixture.newest().check(Workers::inline()).unwrap();
}
