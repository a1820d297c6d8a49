//! What users store about an index as a whole: JSON values under names.

use super::lmdb::Db;
use super::meta::METADATA_PREFIX;
use super::{Snapshot, Writer, seal};
use crate::runtime::Result;

const WHAT: &str = "a value of its meta";

fn key(name: &[u8]) -> Vec<u8> {
    [METADATA_PREFIX, name].concat()
}

impl Snapshot<'_> {
    pub fn metadata(&self, name: &[u8]) -> Result<Option<&[u8]>> {
        let key = key(name);
        seal::open(WHAT, &key, self.txn.get(Db::Meta, &key)?)
    }

    /// Visits the names and their values, in the order of the names.
    pub fn each_metadata(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        self.txn.each(Db::Meta, METADATA_PREFIX, |key, stored| {
            let value = seal::open(WHAT, key, Some(stored))?.unwrap_or_default();
            visit(&key[METADATA_PREFIX.len()..], value);
            Ok(())
        })
    }
}

impl Writer {
    /// Stores a value under `name`, or deletes the one that is there.
    pub fn set_metadata(&mut self, name: &[u8], json: Option<&str>) -> Result<()> {
        match json {
            Some(json) => seal::put(&mut self.txn, Db::Meta, &key(name), json.as_bytes()),
            None => self.txn.delete(Db::Meta, &key(name)),
        }
    }
}
