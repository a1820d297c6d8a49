//! Checksums. A *sealed* value is followed by its checksum.

use heed::RwTxn;
use xxhash_rust::xxh3::{Xxh3, xxh3_64, xxh3_64_with_seed};

use super::mapping::Database;
use crate::Result;
use crate::error::corrupt;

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

pub fn put(txn: &mut RwTxn, database: Database, key: &[u8], value: &[u8]) -> Result<()> {
    use std::io::Write;
    let sum = checksum(key, &[value]).to_le_bytes();
    Ok(database.put_reserved(txn, key, value.len() + sum.len(), |space| {
        space.write_all(value).and_then(|()| space.write_all(&sum))
    })?)
}

/// [`put`] for a key above all others.
pub fn append(txn: &mut RwTxn, database: Database, key: &[u8], value: &[u8]) -> Result<()> {
    let sealed = [value, &checksum(key, &[value]).to_le_bytes()].concat();
    Ok(database.put_with_flags(txn, heed::PutFlags::APPEND, key, &sealed)?)
}

/// What is `stored` under `key`, without its checksum. `what` names it if it is damaged.
pub fn open<'v>(what: &str, key: &[u8], stored: Option<&'v [u8]>) -> Result<Option<&'v [u8]>> {
    let verified = |stored: &'v [u8]| {
        let (value, &sum) = stored.split_last_chunk()?;
        (checksum(key, &[value]) == u64::from_le_bytes(sum)).then_some(value)
    };
    stored.map(|it| verified(it).ok_or_else(|| corrupt!("{what} fails its checksum"))).transpose()
}
