//! The changes that users make. Whatever the caller can get wrong is checked before the first write.

mod additions;
mod merge;
mod payloads;

use std::borrow::Cow;

pub use additions::Additions;
pub use merge::Conflict;

use super::{Context, Need, Transaction};
use crate::filter::Filter;
use crate::item::{Items, KeyKind, Keys};
use crate::math::random::choose;
use crate::runtime::{Result, Workers, input, pieces};
use crate::store::{State, Stretch, Writer};

/// Vectors and codes are copied and checked in steps that fit the processor's cache.
const COPIED_BYTES: usize = 256 << 10;
/// Bytes of sets, or keys, written between two reports of progress.
const SET_BYTES_A_STEP: usize = 16 << 20;
const KEYS_A_STEP: usize = 1 << 16;

/// What the caller gives to be stored.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub items: Items<'a>,
    /// Without them, keys are counted.
    pub keys: Option<&'a Keys>,
    /// JSON texts.
    pub payloads: Option<&'a [Option<String>]>,
}

impl Transaction {
    /// Appends the items to the tail, replacing those with the same keys, and returns their keys.
    pub fn add<'a>(&self, batch: Batch<'a>, workers: Workers) -> Result<Cow<'a, Keys>> {
        self.change(|| {
            let keys = self.admit(batch, workers)?;
            self.append(batch.items, None, &keys, batch.payloads, workers)?;
            Ok(keys)
        })
    }

    /// Checks all of `batch` but that its keys are distinct, and returns a key for each item.
    fn admit<'a>(&self, batch: Batch<'a>, workers: Workers) -> Result<Cow<'a, Keys>> {
        let Batch { items, keys, payloads } = batch;
        let count = items.len();
        let given = [("keys", keys.map(Keys::len)), ("payloads", payloads.map(<[_]>::len))];
        for (argument, len) in given {
            if let Some(len) = len.filter(|&len| len != count) {
                return Err(input!("{argument} has {len} entries for {count} items"));
            }
        }
        self.read(|reader| {
            reader.check_items(items, workers)?;
            let state = reader.snapshot.state();
            if count == 0 {
                return Ok(Cow::Owned(Keys::empty(state.key_kind)));
            }
            if count > (u32::MAX - state.len()) as usize {
                return Err(input!("an index holds at most {} rows", u32::MAX));
            }
            let keys = match keys {
                Some(given) => Cow::Borrowed(given),
                None => Cow::Owned(count_on(state, count)?),
            };
            keys.check_kind("keys", state.key_kind).map(|()| keys)
        })
    }

    /// Stores admitted items: all, or the `chosen` ones. `keys` and `payloads` are theirs.
    fn append(
        &self,
        items: Items,
        chosen: Option<&[usize]>,
        keys: &Keys,
        payloads: Option<&[Option<String>]>,
        workers: Workers,
    ) -> Result<()> {
        let (count, order) = (keys.len(), keys.distinct_order()?);
        if count == 0 {
            return Ok(());
        }
        let row = |position: usize| chosen.map_or(position, |chosen| chosen[position]);
        let item = |position: usize| items.row(row(position));
        let (metric, element) = (self.index().metric(), self.index().settings.element_type());
        let width = items.packed().map(|(_, width)| width * element.bytes() / 4);
        self.write(|writer| {
            let first = writer.state.len();
            let mut rows = writer.state.rows.unwrap_or_else(|| {
                let key_width = (keys.kind() == KeyKind::Int).then_some(8);
                let items = writer.state.new_values(width, 8);
                let keys = writer.state.new_values(key_width, 1);
                Stretch { items, keys, element, start: 0, packed: None }
            });
            if let Some(width) = width {
                let mut copy = Vec::new();
                for step in rows.items.data.steps(count, COPIED_BYTES / width) {
                    workers.report("storing", step.start, count)?;
                    let records = items.copy_checked(step.map(row), metric, element, &mut copy)?;
                    writer.append(&mut rows.items.data, records)?;
                }
            } else {
                let bytes: usize = (0..count).map(|position| item(position).len()).sum();
                for step in pieces(0..count, SET_BYTES_A_STEP / (bytes / count).max(8)) {
                    workers.report("storing", step.start, count)?;
                    writer.append_values(&mut rows.items, step.map(item))?;
                }
            }
            for step in pieces(0..count, KEYS_A_STEP) {
                writer.append_values(&mut rows.keys, step.map(|position| keys.bytes(position)))?;
            }
            writer.state.rows = Some(rows);
            writer.count_changes(count);
            writer.state.dim = items.dim();
            writer.state.key_kind = Some(keys.kind());
            let is_ascending = writer.extend_ascending(keys);
            if let Keys::Ints(keys) = keys {
                writer.state.count_keys_above(keys.iter().copied().max());
            }
            for step in pieces(0..count, KEYS_A_STEP) {
                workers.report("naming", step.start, count)?;
                let order = &order[step];
                if !is_ascending {
                    let mut replaced = writer.ascending_rows(keys, order)?;
                    replaced.append(&mut writer.link(keys, order, first)?);
                    writer.mark_removed(replaced)?;
                }
                writer.set_payloads(keys, order.iter().copied(), payloads)?;
            }
            Ok(())
        })
    }

    /// Removes the items with these keys, and returns how many there were.
    pub fn remove(&self, keys: &Keys, workers: Workers) -> Result<usize> {
        self.change(|| self.unlink(keys, workers))
    }

    /// Removes the items that pass `filter`, and returns how many there were.
    pub fn remove_where(&self, filter: &Filter, context: Context) -> Result<usize> {
        self.prepare_read(Need::Terms, context)?;
        let workers = context.workers;
        self.change(|| self.unlink(&self.read(|it| it.keys(Some(filter), workers))?, workers))
    }

    fn unlink(&self, keys: &Keys, workers: Workers) -> Result<usize> {
        self.read(|reader| keys.check_kind("keys", reader.snapshot.state().key_kind))?;
        let order = keys.order_without_repeats();
        self.write(|writer| {
            let before = writer.state.removed;
            for step in pieces(0..order.len(), KEYS_A_STEP) {
                workers.report("removing", step.start, order.len())?;
                let rows = writer.unlink(keys, &order[step])?;
                writer.mark_removed(rows)?;
            }
            Ok((writer.state.removed - before) as usize)
        })
    }

    /// Stores JSON under each name, or deletes what is there.
    pub fn set_metadata(&self, entries: &[(Vec<u8>, Option<String>)]) -> Result<()> {
        self.change_directly(|writer| {
            entries.iter().try_for_each(|(name, json)| writer.set_metadata(name, json.as_deref()))
        })
    }

    /// Has counted keys begin above `key`, as if it had been stored.
    pub fn count_keys_above(&self, key: i64) -> Result<()> {
        self.change_directly(|writer| {
            writer.state.count_keys_above(Some(key));
            Ok(())
        })
    }

    pub fn set_last_run(&self, text: &str) -> Result<()> {
        self.change_directly(|writer| {
            writer.state.last_run = Some(text.into());
            Ok(())
        })
    }

    /// Stores up to `most` of `queries`, in random order, to calibrate on from now on.
    pub fn set_queries(&self, queries: Items, most: usize, workers: Workers) -> Result<()> {
        self.read(|reader| reader.check_items(queries, workers))?;
        let chosen = choose(self.index().settings.seed, "queries", most, queries.len());
        let rows: Vec<_> = chosen.map(|row| queries.row(row)).collect();
        self.change_directly(|writer| {
            writer.state.dim = queries.dim();
            writer.set_queries(&rows.concat())
        })
    }

    fn change_directly(&self, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<()> {
        self.change(|| self.write(write))
    }
}

/// `count` keys above all that the index ever had.
fn count_on(state: &State, count: usize) -> Result<Keys> {
    if state.key_kind == Some(KeyKind::Str) {
        return Err(input!("keys are required, because this index has str keys"));
    }
    let used = state.largest_key.unwrap_or(-1).max(-1);
    let last = used.checked_add(count as i64).ok_or_else(|| {
        input!("keys are required, because the counter has no room after the key {used}")
    })?;
    Ok(Keys::Ints((used + 1..=last).collect()))
}

#[cfg(test)]
mod tests;
