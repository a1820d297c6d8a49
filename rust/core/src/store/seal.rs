//! Checksums. A *sealed* value is followed by its checksum.

use xxhash_rust::xxh3::{Xxh3, xxh3_64, xxh3_64_with_seed};

use super::lmdb::{Db, WriteTxn};
use crate::runtime::{Result, corrupt};

/// Of `parts` end to end. It depends on `key`, so a value in the wrong place does not pass.
pub fn checksum(key: &[u8], parts: &[&[u8]]) -> u64 {
    if let [whole] = parts {
        return xxh3_64_with_seed(whole, xxh3_64(key));
    }
    let mut hasher = Xxh3::with_seed(xxh3_64(key));
    for part in parts {
        hasher.update(part);
    }
    hasher.digest()
}

pub fn sealed(key: &[u8], value: &[u8]) -> Vec<u8> {
    [value, &checksum(key, &[value]).to_le_bytes()].concat()
}

pub fn put(txn: &mut WriteTxn, db: Db, key: &[u8], value: &[u8]) -> Result<()> {
    txn.put(db, key, &[value, &checksum(key, &[value]).to_le_bytes()])
}

/// What is `stored` under `key`, without its checksum. `what` names it if it is damaged.
pub fn open<'v>(what: &str, key: &[u8], stored: Option<&'v [u8]>) -> Result<Option<&'v [u8]>> {
    let verified = |stored: &'v [u8]| {
        let (value, &sum) = stored.split_last_chunk()?;
        (checksum(key, &[value]) == u64::from_le_bytes(sum)).then_some(value)
    };
    stored.map(|it| verified(it).ok_or_else(|| corrupt!("{what} fails its checksum"))).transpose()
}
