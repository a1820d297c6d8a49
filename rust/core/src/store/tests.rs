use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use tempfile::TempDir;

use super::*;
use crate::Workers;
use crate::testing::seeded;

fn scratch(headroom: usize) -> (TempDir, Arc<Env>) {
    let directory = tempfile::tempdir().unwrap();
    Env::create(directory.path(), "{}").unwrap();
    let env = Env::open(directory.path(), Options { durable: false, headroom }).unwrap();
    (directory, env)
}

fn pattern(from: usize, len: usize) -> Vec<u8> {
    (from..from + len).map(|at| (at % 251) as u8).collect()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_column_reads_back_however_it_was_appended(
        width in prop_oneof![1..20_usize, 4000..4200_usize, 131_000..131_020_usize],
        sizes in vec(prop_oneof![0..9000_usize, 0..400_000_usize], 1..8),
    ) {
        let (_directory, env) = scratch(1 << 30);
        let mut column = State::default().new_column(width);
        for size in sizes {
            let mut writer = Writer::begin(&env, Attempts::Many, Workers::inline()).unwrap();
            let records = pattern(column.bytes(), size / width * width);
            writer.append(&mut column, &records).unwrap();
            writer.commit().unwrap();
        }
        let snapshot = Snapshot::latest(&env, &ViewCache::default()).unwrap();
        snapshot.verify_column(column, Workers::inline()).unwrap();
        let reader = ColumnReader::new(&snapshot, column);
        prop_assert!(reader.to_vec::<u8>(0..column.len()).unwrap() == pattern(0, column.bytes()));
        for position in (0..column.len()).step_by(97) {
            prop_assert!(reader.record(position).unwrap() == pattern(position * width, width));
        }
        prop_assert!(matches!(reader.record(column.len()), Err(Error::Corrupt(_))));
    }

    #[test]
    fn values_of_any_size_read_back(sizes in vec(prop_oneof![0..3_usize, 0..40_000_usize], 1..12)) {
        let (_directory, env) = scratch(1 << 30);
        let expected: Vec<_> = sizes.iter().map(|&size| pattern(size, 8 * size)).collect();
        let mut writer = Writer::begin(&env, Attempts::Many, Workers::inline()).unwrap();
        let mut values = writer.state.new_values(None, 8);
        for batch in expected.chunks(5) {
            writer.append_values(&mut values, batch.iter().map(Vec::as_slice)).unwrap();
        }
        let snapshot = writer.snapshot();
        let reader = ValuesReader::new(&snapshot, values);
        for (row, expected) in (0..).zip(&expected) {
            let value = reader.get(row).unwrap();
            prop_assert!(*value == **expected && value.as_ptr().addr().is_multiple_of(8));
        }
    }
}

#[test]
fn the_map_grows_until_a_write_fits() {
    let (_directory, env) = scratch(1 << 20);
    let records = pattern(0, 20 << 20);
    let write = || {
        let mut writer = Writer::begin(&env, Attempts::Many, Workers::inline())?;
        let mut column = writer.state.new_column(1);
        if let Err(error) = writer.append(&mut column, &records) {
            writer.abandon(&error);
            return Err(error);
        }
        writer.commit().map(|()| column)
    };
    assert!(matches!(write(), Err(Error::MapFull)));
    let column = (0..4).find_map(|_| write().ok()).unwrap();
    let snapshot = Snapshot::latest(&env, &ViewCache::default()).unwrap();
    let stored = ColumnReader::new(&snapshot, column).to_vec::<u8>(0..column.len());
    assert!(stored.unwrap() == records);
}

#[test]
fn a_second_write_on_one_thread_is_refused_instead_of_waiting_for_ever() {
    let (directory, env) = scratch(1 << 20);
    let other = Env::open(directory.path(), Options::default()).unwrap();
    let _writer = Writer::begin(&env, Attempts::Many, Workers::inline()).unwrap();
    assert!(matches!(
        Writer::begin(&other, Attempts::Many, Workers::inline()),
        Err(Error::Storage(_))
    ));
}
