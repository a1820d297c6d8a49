//! An append-only array of fixed-width records, in the `columns` database.
//!
//! | Key (big-endian)                     | Value                                             |
//! | ------------------------------------ | ------------------------------------------------- |
//! | column `u32`, block `u32`            | a checksum, 40 zeros, and a full block of records |
//! | column `u32`, block `u32`, piece `u32` | up to 4,080 bytes of the last, unfinished block |
//!
//! A full block fills 32 pages, and its records start on a cache line. The unfinished one is cut
//! into pieces of a page, so that appending a record rewrites little.
//!
//! An LMDB entry for each record would take about ten times the space of a short one, and a descent
//! of the tree for each read. All blocks have one size, so that freed pages fit the next block.

use std::borrow::Cow;
use std::num::NonZero;
use std::ops::{Bound, Range};
use std::sync::Arc;

use bytemuck::Pod;
use serde::{Deserialize, Serialize};

use super::lmdb::Db;
use super::seal::checksum;
use super::snapshot::Blocks;
use super::{Snapshot, Writer};
use crate::runtime::{Result, Workers, corrupt, mendable, pieces};

/// LMDB's page header takes 16 bytes before this.
const HEADER: usize = 48;
const BLOCK: usize = 32 * 4096 - 16 - HEADER;
const PIECE: usize = 4096 - 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Column {
    id: u32,
    width: NonZero<usize>,
    /// In records.
    len: usize,
    /// The records before this are no longer wanted, and the blocks that hold only such are gone.
    #[serde(default)]
    first: usize,
    /// The XOR of the checksums of the unfinished block's pieces.
    sum: u64,
}

impl Column {
    pub(super) fn new(id: u32, width: usize) -> Self {
        let width = NonZero::new(width).unwrap_or(NonZero::<usize>::MIN);
        Self { id, width, len: 0, first: 0, sum: 0 }
    }

    /// Whether both are states of one column.
    pub(super) fn is(&self, other: &Self) -> bool {
        self.id == other.id
    }

    /// The positions of the records that it still has.
    pub(super) fn records(&self) -> Range<usize> {
        self.first.min(self.len)..self.len
    }

    fn first_block(&self) -> usize {
        self.records().start / self.per_block()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn width(&self) -> usize {
        self.width.get()
    }

    pub fn bytes(&self) -> usize {
        self.records().len().saturating_mul(self.width())
    }

    /// The records in a full block.
    fn per_block(&self) -> usize {
        (BLOCK / self.width).max(1)
    }

    /// Cuts `count` new records into steps of at least `len` that end where blocks do. Any other
    /// step would write pieces only for the next one to delete them.
    pub fn steps(&self, count: usize, len: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (held, len) =
            (self.len % self.per_block(), len.max(1).next_multiple_of(self.per_block()));
        pieces(0..held + count, len)
            .map(move |step| step.start.saturating_sub(held)..step.end - held)
    }

    fn key(&self, block: usize) -> [u8; 8] {
        (u64::from(self.id) << 32 | block as u64).to_be_bytes()
    }

    fn piece_key(&self, block: usize, piece: usize) -> Vec<u8> {
        [&self.key(block)[..], &(piece as u32).to_be_bytes()].concat()
    }

    /// How many values of LMDB hold it.
    pub(super) fn entries(&self) -> usize {
        let pieces = (self.len % self.per_block() * self.width()).div_ceil(PIECE);
        self.len / self.per_block() - self.first_block() + pieces
    }

    /// What `bytes` of the unfinished block, from piece `first` on, add to the sum.
    fn sum_of(&self, first: usize, bytes: &[u8]) -> u64 {
        let key = |piece| self.piece_key(self.len / self.per_block(), piece);
        (first..).zip(bytes.chunks(PIECE)).fold(0, |sum, (at, it)| sum ^ checksum(&key(at), &[it]))
    }

    fn verify_end(&self, unfinished: &[u8]) -> Result<()> {
        let is_sound = self.sum_of(0, unfinished) == self.sum;
        is_sound
            .then_some(())
            .ok_or_else(|| corrupt!("the end of column {} fails its checksum", self.id))
    }

    fn header(&self, block: usize, records: &[&[u8]]) -> [u8; HEADER] {
        let mut header = [0; HEADER];
        header[..8].copy_from_slice(&checksum(&self.key(block), records).to_le_bytes());
        header
    }

    /// The bytes of the unfinished block from piece `first` on, joined from what `get` finds.
    fn join_pieces<'a>(
        &self,
        first: usize,
        get: impl Fn(&[u8]) -> Result<Option<&'a [u8]>>,
    ) -> Result<Vec<u8>> {
        let len = self.len % self.per_block() * self.width();
        let mut joined = Vec::with_capacity(len - first * PIECE);
        for piece in first..len.div_ceil(PIECE) {
            let found = get(&self.piece_key(self.len / self.per_block(), piece))?;
            let found = found.filter(|bytes| bytes.len() == PIECE.min(len - piece * PIECE));
            joined.extend(found.ok_or_else(|| corrupt!("column {} lacks its end", self.id))?);
        }
        Ok(joined)
    }
}

impl Writer {
    /// Appends whole records to `column`.
    pub fn append(&mut self, column: &mut Column, mut records: &[u8]) -> Result<()> {
        let full = column.per_block() * column.width();
        debug_assert!(records.len().is_multiple_of(column.width()));
        while !records.is_empty() {
            let (block, held) =
                (column.len / column.per_block(), column.len * column.width() % full);
            let (added, rest) = records.split_at(records.len().min(full - held));
            let first = if held + added.len() == full { 0 } else { held / PIECE };
            let mut bytes = column.join_pieces(first, |key| self.txn.get(Db::Columns, key))?;
            if held + added.len() == full {
                column.verify_end(&bytes)?;
                column.sum = 0;
                let header = column.header(block, &[&bytes, added]);
                for piece in 0..held.div_ceil(PIECE) {
                    self.txn.delete(Db::Columns, &column.piece_key(block, piece))?;
                }
                self.txn.put(Db::Columns, &column.key(block), &[&header, &bytes, added])?;
            } else {
                // If the last piece is damaged, the sum stays as wrong as it was.
                column.sum ^= column.sum_of(first, &bytes);
                bytes.extend_from_slice(added);
                column.sum ^= column.sum_of(first, &bytes);
                for (piece, bytes) in (first..).zip(bytes.chunks(PIECE)) {
                    self.txn.put(Db::Columns, &column.piece_key(block, piece), &[bytes])?;
                }
            }
            column.len += added.len() / column.width();
            records = rest;
        }
        Ok(())
    }

    pub fn drop_column(&mut self, column: Column) -> Result<()> {
        let (first, last) = (column.key(0), column.key(u32::MAX as usize));
        let keys = (Bound::Included(&first[..]), Bound::Included(&last[..]));
        self.txn.delete_range(Db::Columns, keys)?;
        self.freed += column.bytes();
        Ok(())
    }

    pub fn drop_columns(&mut self, columns: impl IntoIterator<Item = Column>) -> Result<()> {
        columns.into_iter().try_for_each(|column| self.drop_column(column))
    }

    /// Drops all that is derived from the rows, with any entry that damage has left under a wrong key.
    pub fn drop_derived(&mut self) -> Result<()> {
        self.freed += self.state.term_columns().map(|it| it.bytes()).sum::<usize>();
        for _ in 0..2 {
            self.state.swap_plans();
            self.drop_plan()?;
        }
        let state = &mut self.state;
        (state.buckets, state.next, state.terms, state.keyword_terms) = Default::default();
        let mut kept: Vec<_> =
            self.state.row_columns().map(|it| (it.key(0), it.key(u32::MAX as usize))).collect();
        kept.sort_unstable();
        let mut start = Bound::Unbounded;
        for (first, last) in &kept {
            self.txn.delete_range(Db::Columns, (start, Bound::Excluded(&first[..])))?;
            start = Bound::Included(&last[..]);
        }
        self.txn.delete_range(Db::Columns, (start, Bound::Unbounded))
    }

    /// Gives up the records before `record`.
    pub(super) fn drop_before(&mut self, column: &mut Column, record: usize) -> Result<()> {
        let (first, before) = (column.key(column.first_block()), column.bytes());
        column.first = column.first.max(record);
        self.freed += before - column.bytes();
        let end = column.key(column.first_block());
        let keys = (Bound::Included(&first[..]), Bound::Excluded(&end[..]));
        self.txn.delete_range(Db::Columns, keys)
    }
}

impl Snapshot<'_> {
    pub fn verify_column(&self, column: Column, workers: Workers) -> Result<()> {
        self.verify_records(column, column.records(), workers)
    }

    /// Verifies derived `columns`, before what was made of them gets checksums of its own.
    pub fn verify_inputs(
        &self,
        columns: impl IntoIterator<Item = Column>,
        workers: Workers,
    ) -> Result<()> {
        columns
            .into_iter()
            .try_for_each(|column| self.verify_column(column, workers))
            .map_err(mendable)
    }

    /// Verifies the blocks that hold `records`.
    pub(super) fn verify_records(
        &self,
        column: Column,
        records: Range<usize>,
        workers: Workers,
    ) -> Result<()> {
        let (get, per_block) = (|key: &[u8]| self.txn.get(Db::Columns, key), column.per_block());
        let blocks = records.end.div_ceil(per_block).min(column.len / per_block);
        for block in records.start / per_block..blocks {
            workers.report("checking", block, blocks)?;
            let stored = get(&column.key(block))?.and_then(|value| value.split_first_chunk());
            if !stored.is_some_and(|(header, records)| {
                records.len() == column.per_block() * column.width()
                    && *header == column.header(block, &[records])
            }) {
                return Err(corrupt!("block {block} of column {} fails its checksum", column.id));
            }
        }
        column.verify_end(&column.join_pieces(0, get)?)
    }
}

/// Reads a column in place. Threads may share it.
pub struct ColumnReader<'s> {
    snapshot: &'s Snapshot<'s>,
    column: Column,
    per_block: usize,
    /// 2⁶⁴ over that, less one and rounded down.
    reciprocal: u64,
    first_block: usize,
    blocks: Arc<Blocks>,
}

impl<'s> ColumnReader<'s> {
    pub fn new(snapshot: &'s Snapshot<'s>, column: Column) -> Self {
        let (per_block, first_block) = (column.per_block(), column.first_block());
        let blocks = snapshot.blocks(column, column.len.div_ceil(per_block) - first_block);
        let reciprocal = u64::MAX / per_block as u64;
        Self { snapshot, column, per_block, reciprocal, first_block, blocks }
    }

    pub fn len(&self) -> usize {
        self.column.len
    }

    pub fn width(&self) -> usize {
        self.column.width()
    }

    pub(super) fn column(&self) -> &Column {
        &self.column
    }

    /// Some `bytes` of a block, which the column must have. A block is aligned for any number type.
    ///
    /// The checksum is not verified: a query reads a few hundred bytes of a block, and that would
    /// read 128 KiB. Whatever copies a block verifies it first, so damage never gets a new checksum.
    #[inline(always)]
    fn bytes(&self, block: usize, bytes: Range<usize>) -> Result<&'s [u8]> {
        let (slot, load) = (block.wrapping_sub(self.first_block), || self.load(block));
        // SAFETY: each caller has checked that the bytes are those of records below `len`, and `load`
        // returns all records of the block.
        unsafe { self.snapshot.block(&self.blocks, slot, bytes, load) }?
            .ok_or_else(|| self.beyond())
    }

    fn load(&self, block: usize) -> Result<Cow<'s, [u8]>> {
        let get = |key: &[u8]| self.snapshot.txn.get(Db::Columns, key);
        if block == self.len() / self.per_block {
            return self.column.join_pieces(0, get).map(Cow::Owned);
        }
        let stored = get(&self.column.key(block))?.and_then(|value| value.get(HEADER..));
        let whole = stored.filter(|records| records.len() == self.per_block * self.width());
        whole
            .map(Cow::Borrowed)
            .ok_or_else(|| corrupt!("column {} lacks block {block}", self.column.id))
    }

    #[cold]
    fn beyond(&self) -> crate::runtime::Error {
        corrupt!("a reference points beyond column {}", self.column.id)
    }

    /// The product divides exactly for any position below 2⁴⁷, which no file reaches.
    #[inline(always)]
    pub fn record(&self, position: usize) -> Result<&'s [u8]> {
        if position >= self.len() {
            return Err(self.beyond());
        }
        let block = (((position as u128 + 1) * u128::from(self.reciprocal)) >> 64) as usize;
        let start = (position - block * self.per_block) * self.width();
        self.bytes(block, start..start + self.width())
    }

    /// A record that is `N` of `T`, found without a division.
    #[inline(always)]
    pub fn array<T: Pod, const N: usize>(&self, position: usize) -> Result<&'s [T; N]> {
        let width = size_of::<[T; N]>();
        if position >= self.len() || width != self.width() {
            return Err(self.beyond());
        }
        let (block, start) = (position / (BLOCK / width), position % (BLOCK / width) * width);
        let numbers = bytemuck::try_cast_slice(self.bytes(block, start..start + width)?);
        numbers.ok().and_then(<[T]>::first_chunk).ok_or_else(|| self.beyond())
    }

    /// A record of a column of `T`.
    #[inline(always)]
    pub fn number<T: Pod>(&self, position: usize) -> Result<&'s T> {
        self.array(position).map(|[number]| number)
    }

    /// The records of `range` as contiguous runs, each with the position of its first record. Each
    /// is announced as it is given out.
    pub fn runs(&self, range: Range<usize>) -> impl Iterator<Item = Result<(usize, &'s [u8])>> {
        let mut start = range.start;
        std::iter::from_fn(move || {
            let (first, block) = (start, start / self.per_block);
            if first >= range.end {
                return None;
            }
            let base = block * self.per_block;
            start = range.end.min(base + self.per_block);
            let bytes = (first - base) * self.width()..(start - base) * self.width();
            let run =
                if start <= self.len() { self.bytes(block, bytes) } else { Err(self.beyond()) };
            Some(run.inspect(|run| self.snapshot.announce(run)).map(|run| (first, run)))
        })
    }

    /// A copy of the records of `range`, for a column of `T` or of arrays of it.
    pub fn to_vec<T: Pod>(&self, range: Range<usize>) -> Result<Vec<T>> {
        let mut numbers =
            Vec::with_capacity(range.len().min(self.len()) * self.width() / size_of::<T>());
        for run in self.runs(range) {
            numbers.extend_from_slice(bytemuck::try_cast_slice(run?.1).map_err(|_| self.beyond())?);
        }
        Ok(numbers)
    }
}
