//! The root of everything stored: counters, and where each column is. It is JSON under `state` in
//! the `meta` database, and every commit rewrites it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::lmdb::{Db, ReadTxn};
use super::{Buckets, Column, KeywordSettings, Stretch, TermIndex, Values, meta, seal};
use crate::item::KeyKind;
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
    /// The item and the key of each row that is stored,
    pub rows: Option<Stretch>,
    /// and during a sweep, those of the rows that it has passed.
    #[serde(default)]
    pub repacked: Option<Stretch>,
    /// How many removed rows are still stored, and how many no longer are.
    pub removed: u32,
    #[serde(default)]
    pub dropped: u32,
    /// The rows below this have ascending int keys, and no entries in the `keys` database.
    #[serde(default)]
    pub ascending: u32,
    /// Those that serve queries.
    #[serde(flatten)]
    pub buckets: Buckets,
    /// Those of a new plan, which take over once they are whole.
    #[serde(default)]
    pub next: Option<Buckets>,
    /// How many rows have changed since the jobs that go in steps last had their turn.
    #[serde(default)]
    pub credit: u32,
    /// Those that serve filters.
    #[serde(default)]
    pub terms: TermIndex,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keywords: Option<KeywordSettings>,
    #[serde(default)]
    pub keyword_terms: TermIndex,
    /// How often the rows have been numbered anew.
    #[serde(default)]
    pub renumberings: u32,
    pub next_column: u32,
    /// How often what was removed has been erased from the file.
    #[serde(default)]
    pub erasures: u32,
    /// What the command line knows its last deduplication by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_run: Option<String>,
}

impl State {
    /// The number of the next row.
    pub fn len(&self) -> u32 {
        self.rows.map_or(0, |rows| rows.end())
    }

    /// Those of all rows that may be live.
    pub fn numbers(&self) -> Range<u32> {
        self.repacked.or(self.rows).map_or(0, |rows| rows.start)..self.len()
    }

    /// How many rows are stored, removed ones included.
    pub fn stored(&self) -> u32 {
        self.len() - self.dropped
    }

    pub fn live(&self) -> u32 {
        self.stored() - self.removed
    }

    /// How many rows were added or removed since the plan was made.
    pub fn changes_since_plan(&self) -> u64 {
        u64::from(self.len().saturating_sub(self.buckets.planned)) + u64::from(self.lost_rows())
    }

    /// How many rows were removed since the plan was made, and had another added in their place.
    pub fn replaced_since_plan(&self) -> u64 {
        self.lost_rows().min(self.len().saturating_sub(self.buckets.planned)).into()
    }

    /// How many rows were removed since the plan was made.
    pub fn lost_rows(&self) -> u32 {
        (self.len() - self.live()).saturating_sub(self.buckets.planned_without)
    }

    /// A count that each added and each removed row raises, until the rows are renumbered.
    pub fn changes(&self) -> u64 {
        2 * u64::from(self.len()) - u64::from(self.live())
    }

    pub fn all_buckets_mut(&mut self) -> impl Iterator<Item = &mut Buckets> {
        [&mut self.buckets].into_iter().chain(&mut self.next)
    }

    /// Has the next plan stand for the one in force, and that for the next. If there is no next plan,
    /// an empty one is made.
    pub fn swap_plans(&mut self) {
        let (is_alternate, indexed) = (!self.buckets.is_alternate, self.numbers().start);
        let next = self.next.get_or_insert(Buckets { is_alternate, indexed, ..Buckets::default() });
        std::mem::swap(&mut self.buckets, next);
    }

    pub fn count_keys_above(&mut self, key: Option<i64>) {
        self.largest_key = self.largest_key.max(key);
    }

    pub fn row_columns(&self) -> impl Iterator<Item = Column> {
        self.repacked.into_iter().chain(self.rows).flat_map(Stretch::columns)
    }

    /// Those that can be made again from the rows and the payloads.
    pub fn derived_columns(&self) -> impl Iterator<Item = Column> {
        let buckets = [&self.buckets].into_iter().chain(&self.next).flat_map(Buckets::columns);
        buckets.chain(self.term_columns())
    }

    pub fn term_columns(&self) -> impl Iterator<Item = Column> {
        self.terms.columns().chain(self.keyword_terms.columns())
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
        state.buckets.calibration.take_if(|_| format == 2);
        if format < 4 {
            state.buckets.dead = state.removed;
        }
        if state.columns().map(|it| it.bytes()).fold(0, usize::saturating_add)
            > txn.committed_bytes()
        {
            return Err(corrupt!("its columns are larger than its file"));
        }
        state.is_sound().then_some(state).ok_or_else(|| corrupt!("its counts of rows disagree"))
    }

    fn is_sound(&self) -> bool {
        let len = self.len();
        let are_buckets_sound = |it: &Buckets| {
            let inputs = it.merge.as_ref().map_or(0..0, |merge| merge.inputs.clone());
            it.indexed <= len
                && it.planned_without <= it.planned
                && it.segments.get(inputs).is_some()
        };
        self.repacked.iter().chain(&self.rows).all(Stretch::is_sound)
            && self.repacked.is_none_or(|it| Some(it.end()) == self.rows.map(|rows| rows.start))
            && self.removed.checked_add(self.dropped).is_some_and(|gone| gone <= len)
            && self.ascending <= len
            && [&self.buckets].into_iter().chain(&self.next).all(are_buckets_sound)
            && [&self.terms, &self.keyword_terms].iter().all(|terms| terms.is_sound(len))
    }
}
