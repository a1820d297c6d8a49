//! Adding and removing items. Whatever the caller can get wrong is checked before the first write.

use super::Index;
use crate::error::input;
use crate::store::{Rows, State};
use crate::workers::pieces;
use crate::{Items, KeyKind, Keys, Result, Workers};

/// Bytes of items, or keys, written between two reports of progress.
const ITEM_BYTES_A_STEP: usize = 16 << 20;
const KEYS_A_STEP: usize = 1 << 16;

impl Index {
    /// Appends `items` to the tail, replacing those with the same keys, and returns their keys.
    /// A payload is JSON text.
    pub fn add(
        &self,
        items: Items,
        keys: Option<Keys>,
        payloads: Option<&[Option<String>]>,
        workers: Workers,
    ) -> Result<Keys> {
        let count = items.len();
        let given =
            [("keys", keys.as_ref().map(Keys::len)), ("payloads", payloads.map(<[_]>::len))];
        for (argument, len) in given {
            if let Some(len) = len.filter(|&len| len != count) {
                return Err(input!("{argument} has {len} entries for {count} items"));
            }
        }
        let (state, dim) =
            self.read(|snapshot| Ok((snapshot.state().clone(), self.dim(snapshot))))?;
        if count == 0 {
            return Ok(Keys::empty(state.key_kind));
        }
        items.check(self.settings.metric, dim, workers)?;
        if count > (u32::MAX - state.len()) as usize {
            return Err(input!("an index holds at most {} rows", u32::MAX));
        }
        let keys = keys.map_or_else(|| count_on(&state, count), Ok)?;
        keys.check_kind("keys", state.key_kind)?;
        let order = keys.distinct_order()?;
        self.write(|writer| {
            let mut rows = state.rows.unwrap_or_else(|| {
                let key_width = (keys.kind() == KeyKind::Int).then_some(8);
                let items = writer.state.new_values(items.packed().map(|(_, width)| width), 8);
                Rows { items, keys: writer.state.new_values(key_width, 1) }
            });
            let item_bytes = items.packed().map_or(4096, |(_, width)| width);
            for step in pieces(0..count, ITEM_BYTES_A_STEP / item_bytes) {
                workers.report("storing", step.start, count)?;
                if let Some((bytes, width)) = items.packed() {
                    writer.append(
                        &mut rows.items.data,
                        &bytes[step.start * width..step.end * width],
                    )?;
                } else {
                    writer
                        .append_values(&mut rows.items, step.clone().map(|row| items.row(row)))?;
                }
                writer.append_values(&mut rows.keys, step.map(|position| keys.bytes(position)))?;
            }
            writer.state.rows = Some(rows);
            writer.state.dim = items.dim();
            writer.state.key_kind = Some(keys.kind());
            if let Keys::Ints(keys) = &keys {
                writer.state.largest_key = state.largest_key.max(keys.iter().copied().max());
            }
            for step in pieces(0..count, KEYS_A_STEP) {
                workers.report("naming", step.start, count)?;
                let replaced = writer.link(&keys, &order[step.clone()], state.len())?;
                writer.mark_removed(replaced)?;
                writer.set_payloads(&keys, order[step].iter().copied(), payloads)?;
            }
            Ok(())
        })?;
        Ok(keys)
    }

    /// Removes the items with these keys, and returns how many there were.
    pub fn remove(&self, keys: &Keys) -> Result<usize> {
        keys.check_kind("keys", self.read(|snapshot| Ok(snapshot.state().key_kind))?)?;
        keys.distinct_order()?;
        self.write(|writer| {
            let rows = writer.unlink(keys)?;
            let count = rows.len();
            writer.mark_removed(rows).map(|()| count)
        })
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
