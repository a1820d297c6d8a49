//! Keeps LMDB's list of dirty pages from failing a write, or from filling the memory.
//!
//! When that list is full, LMDB writes some of its pages out early. It is built with a short list, so
//! that a large write does not sit in memory. That leaves two gaps:
//!
//! - It never writes out a *loose* page, one that the transaction changed and then emptied, and a list
//!   full of those fails the transaction with `MDB_TXN_FULL`. The next one-page value takes a loose
//!   page, and deleting that value frees the page in the ordinary way. So this is done for each page
//!   that a tree loses.
//! - A value of any size is one entry of the list. But before LMDB stores one, it makes room for
//!   twice as many entries as the value has pages. So a value of half as many pages as the list
//!   has entries empties the list.

use std::io::Write;
use std::ops::Bound;

use heed::types::DecodeIgnore;

use super::{Db, WriteTxn};
use crate::runtime::Result;

/// In [`Db::Meta`]. It is never committed.
const SCRATCH: &[u8] = b"scratch";
/// The length of the list, which a feature of heed sets.
const DIRTY_ENTRIES: usize = 2048;
/// So many deletions cannot loosen as many pages as the list holds.
const ENTRIES_A_STEP: usize = 128;
/// Values above the first size count as large, and the list is emptied once they add up to the second.
const LARGE: (usize, usize) = (128 << 10, 128 << 20);

type KeyRange<'k> = (Bound<&'k [u8]>, Bound<&'k [u8]>);

impl WriteTxn {
    pub fn delete(&mut self, db: Db, key: &[u8]) -> Result<()> {
        self.shrink(db, |this| Ok(this.databases[db].delete(&mut this.txn, key)?)).map(drop)
    }

    pub fn delete_range(&mut self, db: Db, keys: KeyRange) -> Result<()> {
        let database = self.databases[db].remap_data_type::<DecodeIgnore>();
        let step = |this: &mut Self| {
            let mut entries = database.range_mut(&mut this.txn, &keys)?;
            for _ in 0..ENTRIES_A_STEP {
                if entries.next().transpose()?.is_none() {
                    return Ok(false);
                }
                // SAFETY: no key or value of the database is borrowed.
                unsafe { entries.del_current() }?;
            }
            Ok(true)
        };
        while self.shrink(db, step)? {}
        Ok(())
    }

    /// Hears of each value that is stored, and has large ones written out in good time.
    pub(super) fn note_value(&mut self, len: usize) -> Result<()> {
        self.large_bytes += if len > LARGE.0 { len } else { 0 };
        if self.large_bytes < LARGE.1 {
            return Ok(());
        }
        self.large_bytes = 0;
        self.put_and_delete(DIRTY_ENTRIES / 2 * self.mapping().page_size())
    }

    /// Makes some deletions, and then uses up the pages that they may have loosened.
    fn shrink(&mut self, db: Db, delete: impl FnOnce(&mut Self) -> Result<bool>) -> Result<bool> {
        let before = self.databases[db].stat(&self.txn)?;
        let outcome = delete(self)?;
        let after = self.databases[db].stat(&self.txn)?;
        for _ in after.leaf_pages + after.branch_pages..before.leaf_pages + before.branch_pages {
            // Too large for a leaf, and small enough for one page of its own.
            self.put_and_delete(before.page_size as usize * 3 / 4)?;
        }
        Ok(outcome)
    }

    fn put_and_delete(&mut self, len: usize) -> Result<()> {
        let meta = self.databases[Db::Meta];
        meta.put_reserved(&mut self.txn, SCRATCH, len, |space| space.write_all(&vec![0; len]))?;
        meta.delete(&mut self.txn, SCRATCH)?;
        Ok(())
    }
}
