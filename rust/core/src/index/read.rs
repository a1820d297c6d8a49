//! Reading what is stored, by key and as a whole.

use super::Index;
use crate::store::{Snapshot, ValuesReader};
use crate::{KeyKind, Keys, Result};

/// The size and the condition of an index.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    /// The version of the stored format.
    pub format: u32,
    pub dim: Option<usize>,
    pub key_kind: Option<KeyKind>,
    pub live: u32,
    pub removed: u32,
    /// Rows that are not in the buckets.
    pub tail: u32,
    /// How many rows there were when the plan was made, if there is one.
    pub planned: Option<u32>,
    pub plan_stamp: Option<u64>,
    /// How many rows were added or removed since the calibration, if there is one.
    pub uncalibrated: Option<u64>,
    pub item_bytes: usize,
    pub bucket_bytes: usize,
}

impl Index {
    pub fn counts(&self) -> Result<Counts> {
        self.read(|snapshot| {
            let state = snapshot.state();
            Ok(Counts {
                format: state.format,
                dim: self.dim(snapshot),
                key_kind: state.key_kind,
                live: state.live(),
                removed: state.removed,
                tail: state.len() - state.indexed,
                planned: state.plan.map(|_| state.planned),
                plan_stamp: state.plan,
                uncalibrated: state
                    .calibration
                    .map(|it| state.changes().saturating_sub(it.changes)),
                item_bytes: state.rows.map_or(0, |rows| rows.items.data.bytes()),
                bucket_bytes: state.bucket_columns().map(|column| column.bytes()).sum(),
            })
        })
    }

    /// The settings, as the JSON that was given.
    pub fn settings(&self) -> Result<String> {
        self.read(|snapshot| snapshot.settings().map(String::from))
    }

    /// The plan, as the JSON that was given.
    pub fn plan(&self) -> Result<Option<String>> {
        self.read(|snapshot| Ok(snapshot.plan()?.map(String::from)))
    }

    /// Every key, in the order in which the items were last written.
    pub fn keys(&self) -> Result<Keys> {
        self.sweep(|snapshot| keys_of(snapshot, snapshot.live_rows(0..snapshot.state().len())?))
    }

    /// How many of `keys` exist.
    pub fn count(&self, keys: &Keys) -> Result<usize> {
        self.read(|snapshot| Ok(snapshot.rows_of(keys)?.len()))
    }

    /// The stored form of the item with the one key in `key`.
    pub fn item(&self, key: &Keys) -> Result<Option<Vec<u8>>> {
        self.read(|snapshot| {
            let item = |&row| Ok(snapshot.items().get(row)?.to_vec());
            snapshot.rows_of(key)?.first().map(item).transpose()
        })
    }

    /// The JSON payload of the item with the one key in `key`. It is `null` if none was given.
    pub fn payload(&self, key: &Keys) -> Result<Option<Vec<u8>>> {
        self.read(|snapshot| {
            let payload = |_| Ok(snapshot.payload(key, 0)?.unwrap_or(b"null").to_vec());
            snapshot.rows_of(key)?.first().map(payload).transpose()
        })
    }
}

pub(super) fn keys_of(snapshot: &Snapshot, rows: impl IntoIterator<Item = u32>) -> Result<Keys> {
    let Some(columns) = snapshot.state().rows else {
        return Ok(Keys::empty(snapshot.state().key_kind));
    };
    let (stored, rows) = (ValuesReader::new(snapshot, columns.keys), rows.into_iter());
    let Some(ints) = stored.fixed() else {
        return rows
            .map(|row| Ok(stored.get(row)?.to_vec()))
            .collect::<Result<_>>()
            .map(Keys::Strs);
    };
    // The keys lie far apart, so all are asked for before the first is read.
    let mut places = Vec::with_capacity(rows.size_hint().0);
    for row in rows {
        let place = ints.number::<i64>(row as usize)?;
        snapshot.announce(bytemuck::bytes_of(place));
        places.push(place);
    }
    Ok(Keys::Ints(places.into_iter().copied().collect()))
}
