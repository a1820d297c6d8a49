use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use tempfile::TempDir;

use super::*;
use crate::runtime::testing::seeded;
use crate::runtime::{Error, Workers};

fn scratch() -> (TempDir, Arc<Env>) {
    let directory = tempfile::tempdir().unwrap();
    create(directory.path(), "{}").unwrap();
    let env = Env::open(directory.path(), Options { durable: false, headroom: 1 << 30 }).unwrap();
    (directory, env)
}

fn begin(env: &Arc<Env>) -> Writer {
    Writer::begin(env, Attempts::Many, Deadline::after(None, Workers::inline())).unwrap()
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
        let (_directory, env) = scratch();
        let mut column = State::default().new_column(width);
        for size in sizes {
            let mut writer = begin(&env);
            let records = pattern(column.bytes(), size / width * width);
            writer.append(&mut column, &records).unwrap();
            writer.commit().unwrap();
        }
        let txn = ReadTxn::begin(&env, None).unwrap();
        let snapshot = Snapshot::committed(txn, &ViewCache::default()).unwrap();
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
        let (_directory, env) = scratch();
        let expected: Vec<_> = sizes.iter().map(|&size| pattern(size, 8 * size)).collect();
        let mut writer = begin(&env);
        let mut values = writer.state.new_values(None, 8);
        for batch in expected.chunks(5) {
            writer.append_values(&mut values, batch.iter().map(Vec::as_slice)).unwrap();
        }
        let snapshot = writer.snapshot().unwrap();
        let reader = ValuesReader::new(&snapshot, values);
        for (row, expected) in (0..).zip(&expected) {
            let value = reader.get(row).unwrap();
            prop_assert!(*value == **expected && value.as_ptr().addr().is_multiple_of(8));
        }
    }
}
