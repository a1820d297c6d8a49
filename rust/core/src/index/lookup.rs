//! Reading what is stored, by key and as a whole.

use super::Reader;
use crate::filter::{self, Filter};
use crate::item::{KeyKind, Keys};
use crate::runtime::{Result, Workers};
use crate::store::Segment;

/// The size and the condition of an index.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    /// The version of the stored format.
    pub format: u32,
    pub dim: Option<usize>,
    pub is_sparse: bool,
    pub key_kind: Option<KeyKind>,
    /// Counted keys begin above it.
    pub largest_key: Option<i64>,
    pub live: u32,
    pub removed: u32,
    /// Rows that are not in the buckets.
    pub tail: u32,
    /// The number of the first row after the plan was fitted, if there is one.
    pub planned: Option<u32>,
    /// As if coordinates were `f32`, which is what the costs of plans are about.
    pub item_bytes: usize,
    pub bucket_bytes: usize,
}

impl Reader<'_> {
    pub fn counts(&self) -> Counts {
        let state = self.snapshot.state();
        let stretches = state.repacked.iter().chain(&state.rows);
        Counts {
            format: state.format,
            dim: self.dim(),
            is_sparse: self.metric().is_sparse(),
            key_kind: state.key_kind,
            largest_key: state.largest_key,
            live: state.live(),
            removed: state.removed,
            tail: state.stored().min(state.len() - state.buckets.indexed),
            planned: state.buckets.plan.map(|_| state.buckets.planned),
            item_bytes: stretches.map(|it| it.items.data.bytes() * 4 / it.element.bytes()).sum(),
            bucket_bytes: state.buckets.segments.iter().map(Segment::bytes).sum(),
        }
    }

    /// The names of the jobs of upkeep that are between two steps.
    pub fn unfinished_jobs(&self) -> Vec<&'static str> {
        let state = self.snapshot.state();
        let buckets = || state.next.iter().chain([&state.buckets]);
        let jobs = [
            ("plan", state.next.is_some()),
            ("merge", buckets().any(|it| it.merge.is_some())),
            ("graph", buckets().any(|it| it.next_graph.is_some())),
            ("pack", state.repacked.is_some()),
            ("terms", !state.terms.outdated.is_empty()),
            ("keywords", !state.keyword_terms.outdated.is_empty()),
        ];
        jobs.into_iter().filter_map(|(name, is_unfinished)| is_unfinished.then_some(name)).collect()
    }

    /// The settings, as the JSON that was given.
    pub fn settings(&self) -> Result<String> {
        self.snapshot.settings().map(String::from)
    }

    /// The fields whose texts have keywords, and their language.
    pub fn keywords(&self) -> Option<(Vec<String>, Option<String>)> {
        self.snapshot.state().keywords.clone().map(|it| (it.fields, it.language))
    }

    pub fn last_run(&self) -> Option<String> {
        self.snapshot.state().last_run.clone()
    }

    /// The plan, as the JSON that was given.
    pub fn plan(&self) -> Result<Option<String>> {
        Ok(self.snapshot.plan()?.map(String::from))
    }

    /// The JSON that the user stored under `name`.
    pub fn metadata(&self, name: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.snapshot.metadata(name)?.map(<[u8]>::to_vec))
    }

    /// All such names with their JSON, in order.
    pub fn all_metadata(&self) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let mut all = Vec::new();
        self.snapshot.each_metadata(|name, json| all.push((name.to_vec(), json.to_vec())))?;
        Ok(all)
    }

    /// The keys of the items that pass `filter`, in the order in which they were last written.
    pub fn keys(&self, filter: Option<&Filter>, workers: Workers) -> Result<Keys> {
        self.snapshot.begin_sweep();
        self.snapshot.keys_of(self.rows(filter, workers)?)
    }

    /// The live rows that pass `filter`, or without one all, in order.
    pub(super) fn rows(&self, filter: Option<&Filter>, workers: Workers) -> Result<Vec<u32>> {
        let all = self.snapshot.state().numbers();
        match filter {
            None => self.snapshot.live_rows(all),
            Some(filter) => Ok(filter.rows(self.snapshot, workers)?.within(all).collect()),
        }
    }

    pub fn count_where(&self, filter: &Filter, workers: Workers) -> Result<usize> {
        Ok(filter.rows(self.snapshot, workers)?.count())
    }

    /// For each field, a bit for each kind of value, and 8 bits higher of element, that it may hold.
    pub fn field_kinds(&self, names: &[&[u8]], workers: Workers) -> Result<Vec<u16>> {
        filter::field_kinds(self.snapshot, names, workers)
    }

    /// How many of `keys` exist.
    pub fn count(&self, keys: &Keys) -> Result<usize> {
        Ok(self.snapshot.rows_of(keys)?.len())
    }

    /// The item of each key that exists. Vectors have `f32` coordinates.
    pub fn items(&self, keys: &Keys) -> Result<Vec<Option<Vec<u8>>>> {
        let items = self.snapshot.items();
        self.look_up(keys, |row| Ok(items.get(row)?.to_vec()))
    }

    /// The JSON payload of each key that exists. It is `null` if none was given.
    pub fn payloads(&self, keys: &Keys) -> Result<Vec<Option<Vec<u8>>>> {
        self.look_up(keys, |row| {
            Ok(self.snapshot.payloads_of(&[row])?[0].unwrap_or(b"null").into())
        })
    }

    fn look_up(
        &self,
        keys: &Keys,
        value: impl Fn(u32) -> Result<Vec<u8>>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let rows = self.snapshot.rows_at(keys, 0..keys.len());
        rows.map(|row| row?.map(&value).transpose()).collect()
    }
}
