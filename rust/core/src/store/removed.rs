//! Which rows are removed: a bitmap in the `removed` database, least significant bit first. A key is
//! a page number as a big-endian `u32`, and its value that page's 4,072 bytes, sealed. Pages of
//! zeros are left out, and so are those before the first row that may be live.

use std::ops::{Bound, Range};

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
    let (state, mut words) = (snapshot.state(), Vec::new());
    let Range { start, end } = state.numbers();
    if state.live() < end - start / 64 * 64 {
        for number in start / ROWS..end.div_ceil(ROWS) {
            let key = number.to_be_bytes();
            let page = page(key, snapshot.txn.get(Db::Removed, &key)?)?;
            let skipped = start.saturating_sub(number * ROWS) as usize / 64;
            words.extend(page.as_chunks().0[skipped..].iter().copied().map(u64::from_le_bytes));
        }
    }
    Ok(Bitset::all_before(start, words))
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
        self.count_changes(rows.len());
        for buckets in self.state.all_buckets_mut() {
            let indexed = rows.partition_point(|&row| row < buckets.indexed);
            buckets.dead = buckets.dead.saturating_add(indexed as u32);
        }
        Ok(())
    }

    /// Drops what is kept about the rows before the first that may be live.
    pub(super) fn forget_earlier_rows(&mut self) -> Result<()> {
        let first = self.state.numbers().start;
        self.state.all_buckets_mut().for_each(|it| it.indexed = it.indexed.max(first));
        for terms in [&mut self.state.terms, &mut self.state.keyword_terms] {
            terms.end = terms.end.max(first);
        }
        let kept = (first / ROWS).to_be_bytes();
        self.txn.delete_range(Db::Removed, (Bound::Unbounded, Bound::Excluded(&kept)))
    }

    /// Forgets the marks, once the rows are renumbered.
    pub(super) fn clear_removed(&mut self) -> Result<()> {
        (self.state.removed, self.state.dropped) = (0, 0);
        self.txn.clear(Db::Removed)
    }
}
