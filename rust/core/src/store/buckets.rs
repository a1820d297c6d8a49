//! A plan, and all that was made by it: its arrays, its segments and its calibration.

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::lmdb::Db;
use super::{Column, ColumnReader, Graph, NextGraph, Snapshot, Writer, meta};
use crate::runtime::{Result, corrupt};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Buckets {
    /// A hash of the plan and its arrays, which tells a reader when to load them again.
    pub plan: Option<u64>,
    /// Which of two sets of keys they are under, so that the next plan can be stored beside them.
    #[serde(default)]
    pub is_alternate: bool,
    /// The number of the first row after the plan was made,
    pub planned: u32,
    /// and how many rows before that were removed by then.
    #[serde(default)]
    pub planned_without: u32,
    /// How many replaced rows after that it was last compared with a new choice.
    #[serde(default)]
    pub reviewed: u64,
    pub calibration: Option<Calibration>,
    /// Rows below this are in the segments. The rest are the tail.
    pub indexed: u32,
    /// From the oldest and largest to the newest.
    pub segments: Vec<Segment>,
    /// At most so many rows of the segments are removed ones that a merge would drop.
    #[serde(default)]
    pub dead: u32,
    #[serde(default)]
    pub merge: Option<Merge>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub graph: Option<Graph>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_graph: Option<NextGraph>,
    /// How many rows were live when a graph was last considered.
    #[serde(default)]
    pub graph_considered: u32,
}

/// The buckets of some rows, written once. The method says what the columns mean.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Segment {
    pub rows: u32,
    pub columns: Vec<Column>,
}

/// A merge under way. Its inputs serve the queries until its output is whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Merge {
    /// Their positions among the segments.
    pub inputs: std::ops::Range<usize>,
    pub output: Segment,
    /// How far it has come, in units of the method's.
    pub cursor: u32,
    /// How many of the [`Buckets::dead`] it will have dropped.
    pub dead: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Calibration {
    /// A hash of it.
    pub stamp: u64,
    /// Its bytes. Format 3 has them in the `meta` database.
    #[serde(default)]
    pub column: Option<Column>,
    #[serde(flatten)]
    pub age: CalibrationAge,
}

/// What has happened since a calibration's queries were surveyed.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct CalibrationAge {
    /// [`super::State::changes`] and the live rows when the changes were last looked at.
    pub changes: u64,
    #[serde(default)]
    pub live: Option<u32>,
    /// The share of its queries that are due to be surveyed, again or for the first time.
    #[serde(default)]
    pub owed: f64,
    /// How many of the changes since the plan were of rows that it does not fit.
    #[serde(default)]
    pub misfits: u64,
    /// Whether the last changes were unlike the other rows.
    #[serde(default)]
    pub was_unlike: bool,
}

impl Segment {
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Column::bytes).sum()
    }
}

impl Buckets {
    /// How many rows were live when the plan was made.
    pub fn planned_rows(&self) -> u32 {
        self.planned - self.planned_without
    }

    pub fn columns(&self) -> impl Iterator<Item = Column> {
        let segments = self.segments.iter().chain(self.merge.as_ref().map(|it| &it.output));
        let calibration = self.calibration.and_then(|it| it.column);
        let next = self.next_graph.into_iter().flat_map(NextGraph::columns);
        let graphs = self.graph.into_iter().flat_map(Graph::columns).chain(next);
        segments.flat_map(|segment| &segment.columns).copied().chain(calibration).chain(graphs)
    }

    fn key(&self, parts: &[&[u8]]) -> Vec<u8> {
        [if self.is_alternate { meta::ALTERNATE_PREFIX } else { &[] }, &parts.concat()].concat()
    }
}

impl Snapshot<'_> {
    /// The plan in force, as JSON.
    pub fn plan(&self) -> Result<Option<&str>> {
        self.plan_of(&self.state().buckets)
    }

    pub fn plan_of(&self, buckets: &Buckets) -> Result<Option<&str>> {
        self.text(&buckets.key(&[meta::PLAN]))
    }

    /// One of a plan's arrays.
    pub fn array(&self, buckets: &Buckets, name: &str) -> Result<Option<&[u8]>> {
        self.meta(&buckets.key(&[meta::ARRAY_PREFIX, name.as_bytes()]))
    }

    pub fn calibration(&self) -> Result<Option<Vec<u8>>> {
        let buckets = &self.state().buckets;
        let Some(Calibration { stamp, column, .. }) = buckets.calibration else { return Ok(None) };
        let Some(column) = column else {
            return Ok(self.meta(&buckets.key(&[meta::CALIBRATION]))?.map(<[u8]>::to_vec));
        };
        let bytes = ColumnReader::new(self, column).to_vec(0..column.len())?;
        let is_sound = xxh3_64(&bytes) == stamp;
        is_sound
            .then_some(Some(bytes))
            .ok_or_else(|| corrupt!("its calibration fails its checksum"))
    }

    /// What was worked out from the calibration for the usual queries, as JSON.
    pub fn advice(&self) -> Result<Option<&[u8]>> {
        self.meta(&self.state().buckets.key(&[meta::ADVICE]))
    }
}

/// These act on the plan in force. To reach the next one, [swap them](super::State::swap_plans).
impl Writer {
    /// Drops the plan and all that was made by it.
    pub fn drop_plan(&mut self) -> Result<()> {
        self.set_calibration(None)?;
        let (is_alternate, indexed) = (self.state.buckets.is_alternate, self.state.numbers().start);
        let none = Buckets { is_alternate, indexed, ..Buckets::default() };
        let old = std::mem::replace(&mut self.state.buckets, none);
        self.drop_columns(old.columns())?;
        let arrays = [old.key(&[meta::ARRAY_PREFIX]), old.key(&[meta::ARRAY_PREFIX, &[u8::MAX]])];
        self.txn
            .delete_range(Db::Meta, (Bound::Included(&arrays[0]), Bound::Excluded(&arrays[1])))?;
        self.txn.delete(Db::Meta, &old.key(&[meta::PLAN]))
    }

    /// Stores the plan, and some of its arrays.
    pub fn amend_plan(&mut self, plan: &str, arrays: &BTreeMap<&str, Vec<u8>>) -> Result<()> {
        self.put_meta(&self.state.buckets.key(&[meta::PLAN]), plan.as_bytes())?;
        let mut stamp = Xxh3::with_seed(self.state.buckets.plan.unwrap_or(0));
        stamp.update(plan.as_bytes());
        for (name, bytes) in arrays {
            self.put_meta(&self.state.buckets.key(&[meta::ARRAY_PREFIX, name.as_bytes()]), bytes)?;
            stamp.update(bytes);
        }
        self.state.buckets.plan = Some(stamp.digest());
        Ok(())
    }

    /// Replaces or drops the calibration, and drops its advice. It is in a column, since LMDB would
    /// seldom find room for one value of megabytes among its free pages.
    pub fn set_calibration(&mut self, new: Option<(&[u8], CalibrationAge)>) -> Result<()> {
        for name in [meta::CALIBRATION, meta::ADVICE] {
            self.txn.delete(Db::Meta, &self.state.buckets.key(&[name]))?;
        }
        if let Some(old) = self.state.buckets.calibration.take().and_then(|it| it.column) {
            self.drop_column(old)?;
        }
        if let Some((bytes, age)) = new {
            let mut column = self.state.new_column(1);
            self.append(&mut column, bytes)?;
            let (stamp, column) = (xxh3_64(bytes), Some(column));
            self.state.buckets.calibration = Some(Calibration { stamp, column, age });
        }
        Ok(())
    }

    pub fn set_advice(&mut self, json: &[u8]) -> Result<()> {
        self.put_meta(&self.state.buckets.key(&[meta::ADVICE]), json)
    }
}
