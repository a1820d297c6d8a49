//! The root of everything stored: counters, and where each column is. It is JSON under `state` in
//! the `meta` database, and every commit rewrites it.

use serde::{Deserialize, Serialize};

use super::lmdb::{Db, ReadTxn};
use super::{Column, Values, meta, seal};
use crate::item::{ElementType, KeyKind};
use crate::runtime::{Error, Result, corrupt, parse};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct State {
    /// The version of the format, which is stored beside it.
    #[serde(skip)]
    pub format: u32,
    /// Known from the first item on, for vectors and bits.
    pub dim: Option<usize>,
    pub key_kind: Option<KeyKind>,
    /// The largest int key ever stored, after which the counter goes on.
    pub largest_key: Option<i64>,
    /// The item and the key of each row, removed rows included.
    pub rows: Option<Rows>,
    pub removed: u32,
    /// The rows below this have ascending int keys, and no entries in the `keys` database.
    #[serde(default)]
    pub ascending: u32,
    /// A hash of the plan and its arrays, which tells a reader when to load them again.
    pub plan: Option<u64>,
    /// How many rows there were when the plan was made.
    pub planned: u32,
    pub calibration: Option<Calibration>,
    /// Rows below this are in the segments. The rest are the tail.
    pub indexed: u32,
    /// From the oldest and largest to the newest.
    pub segments: Vec<Segment>,
    #[serde(default)]
    pub terms: TermIndex,
    pub next_column: u32,
    /// How often what was removed has been erased from the file.
    #[serde(default)]
    pub erasures: u32,
    /// What the command line knows its last deduplication by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_run: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Rows {
    pub items: Values,
    pub keys: Values,
    /// That of the coordinates, if the items are vectors.
    #[serde(default)]
    pub element: ElementType,
}

/// What serves filters. It is derived from the payloads.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TermIndex {
    /// From the oldest to the newest.
    pub segments: Vec<TermSegment>,
    /// The terms of the rows below this are in the segments,
    pub end: u32,
    /// but for those in this column of `u32`, whose payloads have changed since.
    pub changed: Option<Column>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TermSegment {
    pub counts: TermCounts,
    pub column: Column,
}

/// A segment of terms that is not stored.
pub struct TermWords {
    pub counts: TermCounts,
    pub words: Vec<u32>,
}

/// A segment has the terms of the rows from `start` up to `end`, and of so many `restated` ones
/// before those.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TermCounts {
    pub least_row: u32,
    pub start: u32,
    pub end: u32,
    pub restated: u32,
    pub terms: u32,
    pub postings: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Calibration {
    /// A hash of it.
    pub stamp: u64,
    /// [`State::changes`] when it was made.
    pub changes: u64,
}

/// The buckets of some rows, written once. The method says what the columns mean.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment {
    pub rows: u32,
    pub columns: Vec<Column>,
}

impl State {
    /// The number of rows, removed ones included.
    pub fn len(&self) -> u32 {
        self.rows.map_or(0, |rows| rows.items.len() as u32)
    }

    pub fn live(&self) -> u32 {
        self.len() - self.removed
    }

    /// A count that each added and each removed row raises, until the next plan.
    pub fn changes(&self) -> u64 {
        u64::from(self.len()) + u64::from(self.removed)
    }

    pub fn count_keys_above(&mut self, key: Option<i64>) {
        self.largest_key = self.largest_key.max(key);
    }

    pub fn row_columns(&self) -> impl Iterator<Item = Column> {
        self.rows.iter().flat_map(|rows| rows.items.columns().chain(rows.keys.columns()))
    }

    pub fn bucket_columns(&self) -> impl Iterator<Item = Column> {
        self.segments.iter().flat_map(|segment| &segment.columns).copied()
    }

    /// Those that can be made again from the rows and the payloads.
    pub fn derived_columns(&self) -> impl Iterator<Item = Column> {
        let terms = self.terms.segments.iter().map(|segment| segment.column);
        self.bucket_columns().chain(terms).chain(self.terms.changed)
    }

    pub fn columns(&self) -> impl Iterator<Item = Column> {
        self.row_columns().chain(self.derived_columns())
    }

    /// An empty column of records of `width` bytes.
    pub fn new_column(&mut self, width: usize) -> Column {
        self.next_column = self.next_column.wrapping_add(1);
        Column::new(self.next_column, width)
    }

    /// Empty values of `width` bytes each, or of any multiple of `unit` bytes if there is no width.
    pub fn new_values(&mut self, width: Option<usize>, unit: usize) -> Values {
        let data = self.new_column(width.unwrap_or(unit));
        Values { data, ends: width.is_none().then(|| self.new_column(8)) }
    }

    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(|cause| Error::Storage(cause.to_string()))
    }

    /// That of the last commit that `txn` sees.
    pub(super) fn read(txn: &ReadTxn) -> Result<Self> {
        let (stored, format) = (txn.get(Db::Meta, meta::STATE)?, txn.format_version()?);
        let mut state: Self =
            parse("state", seal::open("its state", meta::STATE, stored)?.unwrap_or_default())?;
        state.format = format;
        // Format 2 calibrated a fixed number of buckets, which says nothing about a query's effort.
        state.calibration.take_if(|_| format == 2);
        if state.columns().map(|it| it.bytes()).fold(0, usize::saturating_add)
            > txn.committed_bytes()
        {
            return Err(corrupt!("its columns are larger than its file"));
        }
        let keys = state.rows.map_or(0, |rows| rows.keys.len());
        if keys != state.len() as usize
            || state.removed.max(state.indexed).max(state.ascending).max(state.terms.end)
                > state.len()
            || state.terms.segments.iter().any(|TermSegment { counts, .. }| {
                ![counts.least_row, counts.start, counts.end, state.terms.end].is_sorted()
            })
        {
            return Err(corrupt!("its counts of rows disagree"));
        }
        Ok(state)
    }
}
