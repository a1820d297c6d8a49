//! A read transaction that threads can share.

use heed::{RoTxn, WithoutTls};

use super::databases::{Database, format_version};
use crate::runtime::{Mutex, Result};

pub struct SharedTxn<'t> {
    txn: RoTxn<'t, WithoutTls>,
    /// Held while `txn` is used. Inside the mutex, `txn` would make the lifetime invariant.
    in_use: Mutex<()>,
}

// SAFETY: a read transaction without a thread-local slot is `Send`: any thread may use it, one at a
// time. Every method holds `in_use`, and gives out only bytes that do not change while it lives.
unsafe impl Sync for SharedTxn<'_> {}

impl<'t> SharedTxn<'t> {
    /// It takes the transaction by value, and so cannot be given a write, which heed only lends as
    /// a read. LMDB ties a write to its thread.
    pub fn new(txn: RoTxn<'t, WithoutTls>) -> Self {
        Self { txn, in_use: Mutex::new(()) }
    }

    pub fn get(&self, database: Database<'static>, key: &[u8]) -> Result<Option<&[u8]>> {
        let _in_use = self.in_use.lock();
        Ok(database.get(&self.txn, key)?)
    }

    pub fn count(&self, database: Database<'static>) -> Result<u64> {
        let _in_use = self.in_use.lock();
        Ok(database.len(&self.txn)?)
    }

    pub fn format_version(&self, meta: Database<'static>) -> Result<u32> {
        let _in_use = self.in_use.lock();
        format_version(&self.txn, meta)
    }

    /// Visits the entries whose keys begin with `prefix`, in order. `visit` must not use `self`.
    pub fn each(
        &self,
        database: Database<'static>,
        prefix: &[u8],
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let _in_use = self.in_use.lock();
        let visit = |entry: heed::Result<_>| entry.map(|(key, value)| visit(key, value))?;
        // LMDB refuses an empty key.
        if prefix.is_empty() {
            database.iter(&self.txn)?.try_for_each(visit)
        } else {
            database.prefix_iter(&self.txn, prefix)?.try_for_each(visit)
        }
    }
}
