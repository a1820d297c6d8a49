use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;

use super::*;
use crate::runtime::{Result, Workers};

const OPTIONS: Options = Options { durable: false, headroom: 1 << 20 };

fn scratch() -> (TempDir, Arc<Env>) {
    let directory = tempfile::tempdir().unwrap();
    Env::create(&directory.path().join("index"), &[]).unwrap();
    let env = Env::open(&directory.path().join("index"), OPTIONS).unwrap();
    (directory, env)
}

fn put(env: &Arc<Env>, value: &[u8], timeout: Option<Duration>) -> Result<()> {
    let mut txn =
        WriteTxn::begin(env, Attempts::Many, Deadline::after(timeout, Workers::inline()))?;
    if let Err(error) = txn.put(Db::Payloads, b"key", &[value]) {
        txn.abandon(&error);
        return Err(error);
    }
    txn.commit(false)
}

fn get(env: &Env, pinned: Option<&PinnedCommit>) -> Option<Vec<u8>> {
    ReadTxn::begin(env, pinned).unwrap().get(Db::Payloads, b"key").unwrap().map(<[u8]>::to_vec)
}

#[test]
fn the_map_grows_until_a_write_fits_and_a_pinned_commit_stays() {
    let ((_directory, env), large) = (scratch(), vec![7; 20 << 20]);
    put(&env, &[1; 9000], None).unwrap();
    let pinned = PinnedCommit::new(&env).unwrap();
    let epoch = ReadTxn::begin(&env, None).unwrap().epoch();
    assert!(matches!(put(&env, &large, None), Err(Error::MapFull)));
    assert!((0..4).any(|_| put(&env, &large, None).is_ok()));
    assert!(get(&env, None) == Some(large));
    (0..5).for_each(|step| put(&env, &[step; 9000], None).unwrap());
    assert_ne!(ReadTxn::begin(&env, Some(&pinned)).unwrap().epoch(), epoch);
    assert!(get(&env, Some(&pinned)) == Some(vec![1; 9000]));
}

#[test]
fn the_wait_for_the_map_to_grow_ends_at_the_deadline() {
    let ((_directory, env), large) = (scratch(), vec![7; 3 << 20]);
    assert!(matches!(put(&env, &large, None), Err(Error::MapFull)));
    let reading = ReadTxn::begin(&env, None).unwrap();
    let write = || put(&env, &large, Some(Duration::from_millis(20)));
    let outcome = std::thread::scope(|scope| scope.spawn(write).join().unwrap());
    assert!(matches!(outcome, Err(Error::Busy(_))));
    drop(reading);
    put(&env, &large, None).unwrap();
}

#[test]
fn other_threads_read_what_a_write_has_spilled_and_what_it_has_not() {
    let directory = tempfile::tempdir().unwrap();
    Env::create(directory.path(), &[]).unwrap();
    let env = Env::open(directory.path(), Options { headroom: 1 << 30, ..OPTIONS }).unwrap();
    let deadline = Deadline::after(None, Workers::inline());
    let mut txn = WriteTxn::begin(&env, Attempts::One, deadline).unwrap();
    let keys = || (0..3000_u32).map(u32::to_be_bytes);
    keys().for_each(|key| txn.put(Db::Columns, &key, &[&key, &[0; 3000]]).unwrap());
    let reading = txn.reading().unwrap();
    let read =
        || assert!(keys().all(|it| reading.get(Db::Columns, &it).unwrap().unwrap()[..4] == it));
    std::thread::scope(|scope| drop([scope.spawn(read), scope.spawn(read)]));
}

#[cfg(unix)]
#[test]
fn an_index_stays_readable_when_its_successor_at_the_path_is_opened() {
    let (directory, old) = scratch();
    let path = directory.path().join("index");
    put(&old, b"old", None).unwrap();
    std::fs::remove_dir_all(&path).unwrap();
    Env::create(&path, &[]).unwrap();
    let new = Env::open(&path, OPTIONS).unwrap();
    put(&new, b"new", None).unwrap();
    assert_eq!([get(&old, None), get(&new, None)], [b"old", b"new"].map(|it| Some(it.to_vec())));
}
