//! What is found by key: the row, as a `u32` in the `keys` database, and the payload, as sealed JSON
//! in the `payloads` database.
//!
//! An int is stored big-endian with its sign bit flipped, so that counting up appends. A str is `s`
//! and its UTF-8. LMDB's keys are short, so past 400 bytes the rest is replaced by the whole key's
//! XXH3-128, big-endian.
//!
//! An entry takes more space than a short item. So while int keys arrive in ascending order, as
//! counted ones do, they get none, and are searched for in the column of keys.

use std::cell::OnceCell;
use std::cmp::Ordering;
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_128;

use super::lmdb::Db;
use super::{ColumnReader, RowReader, Snapshot, Writer, seal};
use crate::item::{KeyKind, Keys};
use crate::runtime::{Result, corrupt};

const VERBATIM: usize = 400;

fn encode<'b>(keys: &Keys, position: usize, buffer: &'b mut Vec<u8>) -> &'b [u8] {
    buffer.clear();
    match keys {
        Keys::Ints(keys) => buffer.extend((keys[position] ^ i64::MIN).to_be_bytes()),
        Keys::Strs(keys) => {
            let key = &keys[position];
            buffer.push(b's');
            buffer.extend(&key[..key.len().min(VERBATIM)]);
            if key.len() > VERBATIM {
                buffer.extend(xxh3_128(key).to_be_bytes());
            }
        }
    }
    buffer
}

fn decode_row(bytes: &[u8], rows: u32) -> Result<u32> {
    let row = bytes.try_into().ok().map(u32::from_le_bytes).filter(|&row| row < rows);
    row.ok_or_else(|| corrupt!("a key leads to no row"))
}

/// The position of `key` among some `positions` of `column`, whose keys ascend.
fn search(column: &ColumnReader, positions: Range<usize>, key: i64) -> Result<Option<usize>> {
    if positions.is_empty() {
        return Ok(None);
    }
    // They rise by at least one a row, and counted keys by just that, which the first try finds.
    let offset = i128::from(key) - i128::from(*column.number::<i64>(positions.start)?);
    let mut low = positions.start;
    let mut high = low + (offset + 1).clamp(0, positions.len() as i128) as usize;
    let mut tried = high.saturating_sub(1);
    while low < high {
        match column.number::<i64>(tried)?.cmp(&key) {
            Ordering::Equal => return Ok(Some(tried)),
            Ordering::Less => low = tried + 1,
            Ordering::Greater => high = tried,
        }
        tried = low.midpoint(high);
    }
    Ok(None)
}

impl Snapshot<'_> {
    /// The row of each key that exists.
    pub fn rows_of(&self, keys: &Keys) -> Result<Vec<u32>> {
        self.rows_at(keys, 0..keys.len()).filter_map(Result::transpose).collect()
    }

    /// The row, if there is one, of the key at each of `positions`.
    pub fn rows_at(
        &self,
        keys: &Keys,
        positions: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = Result<Option<u32>>> {
        let (mut buffer, ascending) = (Vec::new(), self.ascending());
        positions.map(move |position| {
            if self.state().key_kind != Some(keys.kind()) {
                return Ok(None);
            }
            let found = self.txn.get(Db::Keys, encode(keys, position, &mut buffer))?;
            match found {
                Some(row) => decode_row(row, self.state().len()).map(Some),
                None => ascending(keys, position),
            }
        })
    }

    /// A function that finds the key at a position among the live rows with ascending keys.
    fn ascending(&self) -> impl Fn(&Keys, usize) -> Result<Option<u32>> {
        let (ascending, stored) = (self.state().ascending, OnceCell::new());
        move |keys, position| {
            let (Keys::Ints(keys), 1..) = (keys, ascending) else { return Ok(None) };
            for (places, values) in stored.get_or_init(|| self.stored_keys()).stretches() {
                let Some(column) = values.fixed() else { break };
                if let Some(found) =
                    search(column, places.positions(0..ascending)?, keys[position])?
                {
                    let removed = self.removed()?;
                    return Ok(places.row_at(found).filter(|&row| !removed.contains(row)));
                }
            }
            Ok(None)
        }
    }

    fn stored_keys(&self) -> RowReader<'_> {
        RowReader::new(self, |rows| rows.keys)
    }

    pub fn keys_of(&self, rows: impl IntoIterator<Item = u32>) -> Result<Keys> {
        let (stored, rows) = (self.stored_keys(), rows.into_iter());
        if self.state().key_kind == Some(KeyKind::Str) {
            return rows.map(|row| stored.get(row)).collect::<Result<_>>().map(Keys::Strs);
        }
        // The keys lie far apart, so all are asked for before the first is read.
        let mut places = Vec::with_capacity(rows.size_hint().0);
        for row in rows {
            let (values, position) = stored.find(row)?;
            let ints = values.fixed().ok_or_else(|| corrupt!("its keys are no ints"))?;
            let place = ints.number::<i64>(position as usize)?;
            self.announce(bytemuck::bytes_of(place));
            places.push(place);
        }
        Ok(Keys::Ints(places.into_iter().copied().collect()))
    }

    pub fn has_payloads(&self) -> Result<bool> {
        Ok(self.txn.count(Db::Payloads)? > 0)
    }

    pub fn payloads_of(&self, rows: &[u32]) -> Result<Vec<Option<&[u8]>>> {
        let (keys, mut buffer) = (self.keys_of(rows.iter().copied())?, Vec::new());
        (0..rows.len()).map(|position| self.payload(&keys, position, &mut buffer)).collect()
    }

    /// Takes the first of `rows` off: so many that their items and payloads have about `bytes`, but no
    /// more than `most`.
    pub fn split_off_step<'r>(
        &self,
        rows: &mut &'r [u32],
        (bytes, most): (usize, usize),
    ) -> Result<&'r [u32]> {
        let (items, mut buffer) = (self.stored_items(), Vec::new());
        let (first, has_payloads) = (&rows[..rows.len().min(most)], self.has_payloads()?);
        let keys = self.keys_of(first.iter().copied().filter(|_| has_payloads))?;
        let (mut count, mut size) = (0, 0);
        while count < first.len() && size < bytes {
            size += items.bytes_of(first[count])? * 4 / self.element_type().bytes();
            if has_payloads {
                let key = encode(&keys, count, &mut buffer);
                size += self.txn.get(Db::Payloads, key)?.map_or(0, <[u8]>::len);
            }
            count += 1;
        }
        Ok(rows.split_off(..count).unwrap_or_default())
    }

    pub(super) fn payload(
        &self,
        keys: &Keys,
        position: usize,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<&[u8]>> {
        let key = encode(keys, position, buffer);
        seal::open("a payload", key, self.txn.get(Db::Payloads, key)?)
    }
}

impl Writer {
    /// Counts the last rows among the ascending ones if their `keys` allow it, and returns whether
    /// they do. If not, they must be linked. The state's largest key must be that before them.
    pub fn extend_ascending(&mut self, keys: &Keys) -> bool {
        let (Keys::Ints(keys), state) = (keys, &mut self.state) else { return false };
        let is_next = state.ascending as usize + keys.len() == state.len() as usize;
        let ascends = is_next && state.largest_key.iter().chain(keys).is_sorted_by(|a, b| a < b);
        if ascends {
            state.ascending = state.len();
        }
        ascends
    }

    /// The live ascending rows that have the keys at `positions`.
    pub fn ascending_rows(&mut self, keys: &Keys, positions: &[usize]) -> Result<Vec<u32>> {
        let snapshot = self.snapshot()?;
        let find = snapshot.ascending();
        positions.iter().filter_map(|&position| find(keys, position).transpose()).collect()
    }

    /// Points the key at each position to row `first + position`, and returns the rows that their
    /// entries had. With `order` ascending by key, new keys fill their pages.
    pub fn link(&mut self, keys: &Keys, order: &[usize], first: u32) -> Result<Vec<u32>> {
        let (mut last, mut buffer) = (self.txn.last_key(Db::Keys)?, Vec::new());
        let mut replaced = Vec::new();
        for &position in order {
            let (key, row) =
                (encode(keys, position, &mut buffer), (first + position as u32).to_le_bytes());
            if *key > *last {
                self.txn.append(Db::Keys, key, &row)?;
                std::mem::swap(&mut last, &mut buffer);
            } else if let Some(old) = self.txn.get_or_put(Db::Keys, key, &row)? {
                replaced.push(decode_row(old, self.state.len())?);
                self.txn.put(Db::Keys, key, &[&row])?;
            }
        }
        Ok(replaced)
    }

    /// Forgets the keys at `positions` and their payloads, and returns the rows that they had.
    pub fn unlink(&mut self, keys: &Keys, positions: &[usize]) -> Result<Vec<u32>> {
        let (positions, mut buffer) = (positions.iter().copied(), Vec::new());
        let rows = self
            .snapshot()?
            .rows_at(keys, positions.clone())
            .filter_map(Result::transpose)
            .collect::<Result<_>>()?;
        for position in positions.clone() {
            self.txn.delete(Db::Keys, encode(keys, position, &mut buffer))?;
        }
        self.set_payloads(keys, positions, None)?;
        Ok(rows)
    }

    /// Sets or clears the payloads of the keys at `positions`.
    pub fn set_payloads(
        &mut self,
        keys: &Keys,
        positions: impl Iterator<Item = usize>,
        payloads: Option<&[Option<String>]>,
    ) -> Result<()> {
        if payloads.is_none() && self.txn.is_empty(Db::Payloads)? {
            return Ok(());
        }
        let (mut last, mut buffer) = (self.txn.last_key(Db::Payloads)?, Vec::new());
        for position in positions {
            let key = encode(keys, position, &mut buffer);
            match payloads.and_then(|payloads| payloads[position].as_ref()) {
                Some(json) if *key > *last => {
                    self.txn.append(Db::Payloads, key, &seal::sealed(key, json.as_bytes()))?;
                    std::mem::swap(&mut last, &mut buffer);
                }
                Some(json) => seal::put(&mut self.txn, Db::Payloads, key, json.as_bytes())?,
                None => self.txn.delete(Db::Payloads, key)?,
            }
        }
        Ok(())
    }
}
