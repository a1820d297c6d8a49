//! Reading what is stored, by key and as a whole.

use super::Index;
use super::selection::rows_where;
use crate::filter::Filter;
use crate::store::Snapshot;
use crate::{KeyKind, Keys, Result, Workers};

/// The size and the condition of an index.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    /// The version of the stored format.
    pub format: u32,
    pub dim: Option<usize>,
    pub is_sparse: bool,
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
    /// How many rows have terms that are in no stored segment, or may have.
    pub recent_payloads: usize,
    /// As if coordinates were `f32`, which is what the costs of plans are about.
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
                is_sparse: self.metric_in(snapshot).is_sparse(),
                key_kind: state.key_kind,
                live: state.live(),
                removed: state.removed,
                tail: state.len() - state.indexed,
                planned: state.plan.map(|_| state.planned),
                plan_stamp: state.plan,
                uncalibrated: state
                    .calibration
                    .map(|it| state.changes().saturating_sub(it.changes)),
                recent_payloads: (state.len() - state.terms.end) as usize
                    + state.terms.changed.map_or(0, |it| it.len()),
                item_bytes: state
                    .rows
                    .map_or(0, |rows| rows.items.data.bytes() * 4 / rows.element.bytes()),
                bucket_bytes: state.bucket_columns().map(|column| column.bytes()).sum(),
            })
        })
    }

    /// The settings, as the JSON that was given.
    pub fn settings(&self) -> Result<String> {
        self.read(|snapshot| snapshot.settings().map(String::from))
    }

    pub fn last_run(&self) -> Result<Option<String>> {
        self.read(|snapshot| Ok(snapshot.state().last_run.clone()))
    }

    /// The plan, as the JSON that was given.
    pub fn plan(&self) -> Result<Option<String>> {
        self.read(|snapshot| Ok(snapshot.plan()?.map(String::from)))
    }

    /// The keys of the items that pass `filter`, in the order in which they were last written.
    pub fn keys(&self, filter: Option<&Filter>, workers: Workers) -> Result<Keys> {
        self.sweep(|snapshot| snapshot.keys_of(rows_where(snapshot, filter, workers)?))
    }

    pub fn count_where(&self, filter: &Filter, workers: Workers) -> Result<usize> {
        self.read(|snapshot| Ok(filter.rows(snapshot, workers)?.count()))
    }

    /// How many of `keys` exist.
    pub fn count(&self, keys: &Keys) -> Result<usize> {
        self.read(|snapshot| Ok(snapshot.rows_of(keys)?.len()))
    }

    /// The item of each key that exists. Vectors have `f32` coordinates.
    pub fn items(&self, keys: &Keys) -> Result<Vec<Option<Vec<u8>>>> {
        self.look_up(keys, |snapshot, row| Ok(snapshot.items().get(row)?.to_vec()))
    }

    /// The JSON payload of each key that exists. It is `null` if none was given.
    pub fn payloads(&self, keys: &Keys) -> Result<Vec<Option<Vec<u8>>>> {
        self.look_up(keys, |snapshot, row| {
            Ok(snapshot.payloads_of(&[row])?[0].unwrap_or(b"null").to_vec())
        })
    }

    fn look_up(
        &self,
        keys: &Keys,
        value: impl Fn(&Snapshot, u32) -> Result<Vec<u8>>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        self.read(|snapshot| {
            let rows = snapshot.rows_at(keys, 0..keys.len());
            rows.map(|row| row?.map(|row| value(snapshot, row)).transpose()).collect()
        })
    }
}
