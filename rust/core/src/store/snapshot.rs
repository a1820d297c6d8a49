//! One consistent state of the index, which several threads can read.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

use heed::{RoTxn, RwTxn, WithoutTls};

use super::map_lock::MapGuard;
use super::mapping::{Database, Databases};
use super::{Column, Env, State, TermWords, Values, ValuesReader, meta, paging, seal};
use crate::Result;
use crate::bitset::Bitset;
use crate::element::ElementType;
use crate::error::corrupt;
use crate::fork::ProcessOwned;
use crate::sync::Mutex;

/// A read transaction, and the guard that it needs.
pub(super) struct Reading {
    /// Declared first, so dropped first.
    txn: RoTxn<'static, WithoutTls>,
    pub guard: MapGuard,
}

impl Reading {
    pub fn begin(env: &Env) -> Result<ProcessOwned<Self>> {
        // SAFETY: the transaction is stored with its guard, and dropped before it.
        let (guard, txn) = env.enter(|mapping| unsafe { mapping.read_txn() })?;
        Ok(ProcessOwned::new(Self { txn, guard }))
    }
}

enum Txn<'t> {
    Read(ProcessOwned<Reading>),
    Write(&'t mut RwTxn<'static>),
}

impl Txn<'_> {
    fn reading(&self) -> &RoTxn<'static, WithoutTls> {
        match self {
            Self::Read(reading) => &reading.txn,
            Self::Write(txn) => txn,
        }
    }
}

/// Where a column's blocks are, as far as they were asked for.
pub(super) struct Blocks {
    addresses: Box<[AtomicPtr<u8>]>,
    /// Those that could not be read in place.
    copies: Mutex<Vec<Vec<u64>>>,
}

/// What has been learnt about one version of the index. It holds addresses in the map, which are
/// followed only through a [`Snapshot`] of the same mapping that has the same column.
struct View {
    state: State,
    blocks: Mutex<BTreeMap<Column, Arc<Blocks>>>,
    removed: OnceLock<Bitset>,
    recent_terms: OnceLock<Vec<TermWords>>,
}

impl View {
    /// The view of `state`, with what `other`, of the same mapping, knows of unchanged columns.
    fn new(state: State, other: Option<&Self>) -> Self {
        let mut blocks = other.map(|other| other.blocks.lock().clone()).unwrap_or_default();
        blocks.retain(|known, _| state.columns().any(|column| column == *known));
        Self {
            state,
            blocks: Mutex::new(blocks),
            removed: OnceLock::new(),
            recent_terms: OnceLock::new(),
        }
    }
}

/// Carries the view of the newest commit from one query to the next, without pinning its pages.
#[derive(Default)]
pub struct ViewCache(Mutex<Option<(Version, Arc<View>)>>);

/// The mapping's epoch and the checksum of the state. A transaction's own number would not do: if
/// its thread is held up as it begins, LMDB gives it a later commit under that number.
type Version = (u64, Option<[u8; 8]>);

pub struct Snapshot<'t> {
    txn: Txn<'t>,
    /// Held while `txn` is used. Inside the mutex, `txn` would make the lifetime invariant.
    in_use: Mutex<()>,
    pub(super) databases: Databases<'static>,
    view: Arc<View>,
}

// SAFETY: without thread-local reader slots, any thread may read from a transaction, one at a time.
// Whatever touches `txn` holds `in_use`. The other fields are `Sync`.
unsafe impl Sync for Snapshot<'_> {}

impl<'t> Snapshot<'t> {
    /// The newest commit.
    pub fn latest(env: &'t Env, cache: &ViewCache) -> Result<Self> {
        Self::of(Reading::begin(env)?, cache)
    }

    pub(super) fn of(reading: ProcessOwned<Reading>, cache: &ViewCache) -> Result<Self> {
        let (mapping, mut cached) = (reading.guard.mapping(), cache.0.lock());
        let databases = mapping.databases;
        let stored = databases.meta.get(&reading.txn, meta::STATE)?;
        let version = (mapping.epoch, stored.and_then(|state| state.last_chunk().copied()));
        let view = match &*cached {
            Some((known, view)) if *known == version => Arc::clone(view),
            other => {
                let other = other.as_ref().filter(|((epoch, _), _)| *epoch == mapping.epoch);
                let state = State::read(&reading.txn, mapping)?;
                let view = Arc::new(View::new(state, other.map(|(_, view)| &**view)));
                Arc::clone(&cached.insert((version, view)).1)
            }
        };
        Ok(Self { txn: Txn::Read(reading), in_use: Mutex::new(()), databases, view })
    }

    pub(super) fn uncommitted(
        txn: &'t mut RwTxn<'static>,
        databases: Databases<'static>,
        state: State,
    ) -> Self {
        let view = Arc::new(View::new(state, None));
        Self { txn: Txn::Write(txn), in_use: Mutex::new(()), databases, view }
    }

    pub fn state(&self) -> &State {
        &self.view.state
    }

    /// Says that much of the file will be read. A write always says so.
    pub fn begin_sweep(&self) {
        if let Txn::Read(reading) = &self.txn {
            reading.guard.begin_sweep();
        }
    }

    /// Says that `bytes` will soon be read. It costs nothing unless the file is cold.
    #[inline]
    pub fn announce(&self, bytes: &[u8]) {
        if matches!(&self.txn, Txn::Read(it) if it.guard.mapping().cache_state.is_cold() && !it.guard.is_sweep())
        {
            paging::fetch(bytes);
        }
    }

    /// Makes a call that announces what it reads, and learns from it whether the file is cold.
    pub fn watch_disk<T>(&self, call: impl FnOnce() -> T) -> T {
        match &self.txn {
            Txn::Read(reading) => reading.guard.mapping().cache_state.watch(call),
            Txn::Write(_) => call(),
        }
    }

    pub fn settings(&self) -> Result<&str> {
        self.text(meta::SETTINGS)?.ok_or_else(|| corrupt!("it has no settings"))
    }

    pub fn plan(&self) -> Result<Option<&str>> {
        self.text(meta::PLAN)
    }

    pub fn calibration(&self) -> Result<Option<&[u8]>> {
        self.meta(meta::CALIBRATION)
    }

    /// The user's queries end to end, if there are any.
    pub fn queries(&self) -> Result<Option<&[u8]>> {
        self.meta(meta::QUERIES)
    }

    /// One of the plan's arrays.
    pub fn array(&self, name: &str) -> Result<Option<&[u8]>> {
        self.meta(&[meta::ARRAY_PREFIX, name.as_bytes()].concat())
    }

    pub fn removed(&self) -> Result<&Bitset> {
        if let Some(removed) = self.view.removed.get() {
            return Ok(removed);
        }
        let removed = super::removed::read(self)?;
        Ok(self.view.removed.get_or_init(|| removed))
    }

    /// The terms of the payloads that no stored segment has. `make` makes them once for a commit.
    pub fn recent_terms(
        &self,
        make: impl FnOnce() -> Result<Vec<TermWords>>,
    ) -> Result<&[TermWords]> {
        if let Some(known) = self.view.recent_terms.get() {
            return Ok(known);
        }
        let made = make()?;
        Ok(self.view.recent_terms.get_or_init(|| made))
    }

    /// The rows of `rows` that are not removed.
    pub fn live_rows(&self, rows: Range<u32>) -> Result<Vec<u32>> {
        let removed = self.removed()?;
        Ok(rows.filter(|&row| !removed.contains(row)).collect())
    }

    /// The items by row, as queries are: vectors have `f32` coordinates.
    pub fn items(&self) -> ValuesReader<'_> {
        self.stored_items().widening(self.element_type())
    }

    pub fn element_type(&self) -> ElementType {
        self.state().rows.map(|rows| rows.element).unwrap_or_default()
    }

    pub fn stored_items(&self) -> ValuesReader<'_> {
        let none = || Values { data: Column::new(0, 1), ends: None };
        ValuesReader::new(self, self.state().rows.map_or_else(none, |rows| rows.items))
    }

    fn meta(&self, key: &[u8]) -> Result<Option<&[u8]>> {
        let what = format!("its {}", key.escape_ascii());
        seal::open(&what, key, self.get(self.databases.meta, key)?.inspect(|it| self.announce(it)))
    }

    fn text(&self, key: &[u8]) -> Result<Option<&str>> {
        let text = self.meta(key)?.map(str::from_utf8).transpose();
        text.map_err(|_| corrupt!("its {} is not text", key.escape_ascii()))
    }

    pub(super) fn get(&self, database: Database<'static>, key: &[u8]) -> Result<Option<&[u8]>> {
        let _in_use = self.in_use.lock();
        Ok(database.get(self.txn.reading(), key)?)
    }

    pub(super) fn count(&self, database: Database<'static>) -> Result<u64> {
        let _in_use = self.in_use.lock();
        Ok(database.len(self.txn.reading())?)
    }

    /// Visits the entries in order. `visit` must not use the snapshot.
    pub(super) fn each(
        &self,
        database: Database<'static>,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let _in_use = self.in_use.lock();
        let mut entries = database.iter(self.txn.reading())?;
        entries.try_for_each(|entry| entry.map(|(key, value)| visit(key, value))?)
    }

    /// No less than the size of a committed snapshot's pages.
    pub(super) fn used_bytes(&self) -> usize {
        match &self.txn {
            Txn::Read(reading) => reading.guard.mapping().used(),
            Txn::Write(_) => 0,
        }
    }

    pub(super) fn blocks(&self, column: Column, count: usize) -> Arc<Blocks> {
        let addresses = || (0..count).map(|_| AtomicPtr::default()).collect();
        let unknown = || Arc::new(Blocks { addresses: addresses(), copies: Mutex::default() });
        Arc::clone(self.view.blocks.lock().entry(column).or_insert_with(unknown))
    }

    /// The `len` bytes of a block, aligned to 8. `load` finds them the first time.
    #[inline]
    #[expect(clippy::unused_self, reason = "the bytes live only as long as the snapshot")]
    pub(super) fn block<'s>(
        &'s self,
        blocks: &Blocks,
        block: usize,
        len: usize,
        load: impl FnOnce() -> Result<Cow<'s, [u8]>>,
    ) -> Result<&'s [u8]> {
        let Some(slot) = blocks.addresses.get(block) else { return Ok(&[]) };
        let mut address = slot.load(Acquire);
        if address.is_null() {
            address = blocks.keep(&load()?, len)?.cast_mut();
            slot.store(address, Release);
        }
        // SAFETY: `keep` checked `len` bytes at this address, and a block's length follows from the
        // `Column` that `blocks` belongs to. They are in `copies`, which the view keeps, or in the pages
        // of a full block of this snapshot's commit. Those are never moved or changed while their
        // column exists, and the live transaction keeps them from being reused.
        Ok(unsafe { std::slice::from_raw_parts(address, len) })
    }
}

impl Blocks {
    #[cold]
    #[expect(clippy::ptr_arg, reason = "only borrowed bytes may be kept in place")]
    fn keep(&self, bytes: &Cow<[u8]>, len: usize) -> Result<*const u8> {
        match bytes {
            _ if bytes.len() != len => Err(corrupt!("a block has {} bytes for {len}", bytes.len())),
            Cow::Borrowed(bytes) if bytes.as_ptr().addr().is_multiple_of(8) => Ok(bytes.as_ptr()),
            _ => {
                let copy = aligned(bytes);
                let address = copy.as_ptr().cast();
                self.copies.lock().push(copy);
                Ok(address)
            }
        }
    }
}

/// A copy of `bytes` that is aligned to 8, padded with zeros.
pub(super) fn aligned(bytes: &[u8]) -> Vec<u64> {
    bytemuck::pod_collect_to_vec(bytes)
}
