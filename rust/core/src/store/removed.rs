//! Which rows are removed: a bitmap in the `removed` database, least significant bit first. A key is
//! a page number as a big-endian `u32`, and its value that page's 4,072 bytes, sealed. Pages of
//! zeros are left out.

use super::lmdb::Db;
use super::{Snapshot, Writer, seal};
use crate::math::Bitset;
use crate::runtime::{Result, corrupt};

const PAGE: usize = 4072;
const ROWS: u32 = 8 * PAGE as u32;

fn page(key: [u8; 4], stored: Option<&[u8]>) -> Result<[u8; PAGE]> {
    let stored = seal::open("a page of removed rows", &key, stored)?;
    let page = stored.map_or(Ok([0; PAGE]), TryInto::try_into);
    page.map_err(|_| corrupt!("a page of removed rows has the wrong size"))
}

pub(super) fn read(snapshot: &Snapshot) -> Result<Bitset> {
    let mut words = Vec::new();
    if snapshot.state().removed > 0 {
        for number in 0..snapshot.state().len().div_ceil(ROWS) {
            let key = number.to_be_bytes();
            let page = page(key, snapshot.txn.get(Db::Removed, &key)?)?;
            words.extend(page.as_chunks().0.iter().copied().map(u64::from_le_bytes));
        }
    }
    Ok(Bitset::from_words(words))
}

impl Writer {
    /// Marks live rows as removed.
    pub fn mark_removed(&mut self, mut rows: Vec<u32>) -> Result<()> {
        rows.sort_unstable();
        for rows in rows.chunk_by(|a, b| a / ROWS == b / ROWS) {
            let key = (rows[0] / ROWS).to_be_bytes();
            let mut page = page(key, self.txn.get(Db::Removed, &key)?)?;
            for row in rows {
                page[(row % ROWS / 8) as usize] |= 1 << (row % 8);
            }
            seal::put(&mut self.txn, Db::Removed, &key, &page)?;
        }
        self.state.removed += rows.len() as u32;
        Ok(())
    }

    /// Forgets the marks, once the rows are gone.
    pub fn clear_removed(&mut self) -> Result<()> {
        self.state.removed = 0;
        self.txn.clear(Db::Removed)
    }
}
