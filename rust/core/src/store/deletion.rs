//! Deleting entries without filling LMDB's list of dirty pages.
//!
//! When that list is full, LMDB writes some of its pages out early. But it never writes out a *loose*
//! page, one that the transaction changed and then emptied, and a list full of those fails the
//! transaction with `MDB_TXN_FULL`. The next one-page value takes a loose page, and deleting that
//! value frees the page in the ordinary way. So this is done for each page that a tree loses.

use std::io::Write;
use std::ops::Bound;

use heed::types::DecodeIgnore;

use super::Writer;
use super::mapping::Database;
use crate::Result;

/// In the `meta` database. It is never committed.
const SCRATCH: &[u8] = b"scratch";
/// So many deletions cannot loosen as many pages as the list holds.
const ENTRIES_A_STEP: usize = 128;

pub(super) type Keys<'k> = (Bound<&'k [u8]>, Bound<&'k [u8]>);

impl Writer {
    pub(super) fn delete(&mut self, database: Database<'static>, key: &[u8]) -> Result<()> {
        self.shrink(database, |writer| Ok(database.delete(&mut writer.txn, key)?)).map(drop)
    }

    pub(super) fn delete_range(&mut self, database: Database<'static>, keys: Keys) -> Result<()> {
        let step = |writer: &mut Self| {
            let mut entries =
                database.remap_data_type::<DecodeIgnore>().range_mut(&mut writer.txn, &keys)?;
            for _ in 0..ENTRIES_A_STEP {
                if entries.next().transpose()?.is_none() {
                    return Ok(false);
                }
                // SAFETY: no key or value of the database is borrowed.
                unsafe { entries.del_current() }?;
            }
            Ok(true)
        };
        while self.shrink(database, step)? {}
        Ok(())
    }

    /// Makes some deletions, and then uses up the pages that they may have loosened.
    fn shrink(
        &mut self,
        database: Database<'static>,
        delete: impl FnOnce(&mut Self) -> Result<bool>,
    ) -> Result<bool> {
        let before = database.stat(&self.txn)?;
        let outcome = delete(self)?;
        let after = database.stat(&self.txn)?;
        // Too large for a leaf, and small enough for one page of its own.
        let len = before.page_size as usize * 3 / 4;
        for _ in after.leaf_pages + after.branch_pages..before.leaf_pages + before.branch_pages {
            let meta = self.databases.meta;
            meta.put_reserved(&mut self.txn, SCRATCH, len, |space| space.write_all(&vec![0; len]))?;
            meta.delete(&mut self.txn, SCRATCH)?;
        }
        Ok(outcome)
    }
}
