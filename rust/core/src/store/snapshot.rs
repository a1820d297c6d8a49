//! One consistent state of the index, which several threads can read.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

use heed::{RoTxn, RwTxn, WithoutTls};
use parking_lot::Mutex;

use super::env::Pass;
use super::mapping::{Database, Databases};
use super::values::Value;
use super::{Column, Env, State, Values, ValuesReader, meta};
use crate::Result;
use crate::bitset::Bitset;
use crate::error::corrupt;

enum Txn<'t> {
    Read(RoTxn<'static, WithoutTls>),
    Write(&'t mut RwTxn<'static>),
}

impl Txn<'_> {
    fn reading(&self) -> &RoTxn<'static, WithoutTls> {
        match self {
            Self::Read(txn) => txn,
            Self::Write(txn) => txn,
        }
    }
}

/// Where a column's blocks are, as far as they were asked for.
pub(super) struct Blocks(Box<[AtomicPtr<u8>]>);

/// What has been learnt about one version of the index. It holds addresses in the map, which are
/// followed only through a [`Snapshot`] of that same version and mapping.
#[derive(Default)]
struct View {
    state: State,
    blocks: Mutex<BTreeMap<Column, Arc<Blocks>>>,
    /// Blocks that could not be read in place.
    copies: Mutex<Vec<Vec<u64>>>,
    removed: OnceLock<Bitset>,
}

/// Carries the view of the newest commit from one query to the next, without pinning its pages.
#[derive(Default)]
pub struct ViewCache(Mutex<Option<(Version, Arc<View>)>>);

/// The mapping's epoch and the commit's number.
type Version = (u64, usize);

pub struct Snapshot<'t> {
    txn: Txn<'t>,
    /// Held while `txn` is used. Inside the mutex, `txn` would make the lifetime invariant.
    in_use: Mutex<()>,
    pub(super) databases: Databases<'static>,
    view: Arc<View>,
    /// Declared after the transaction, so dropped after it.
    _pass: Option<Pass>,
}

// SAFETY: without thread-local reader slots, any thread may read from a transaction, one at a time.
// Only `get` touches `txn`, and it holds `in_use`. The other fields are `Sync`.
unsafe impl Sync for Snapshot<'_> {}

impl<'t> Snapshot<'t> {
    /// The newest commit.
    pub fn latest(env: &'t Env, cache: &ViewCache) -> Result<Self> {
        let (pass, txn) = env.enter(|mapping| mapping.env.clone().static_read_txn())?;
        let (databases, version) = (pass.mapping().databases, (pass.mapping().epoch, txn.id()));
        let mut cached = cache.0.lock();
        let view = if let Some((_, view)) = cached.as_ref().filter(|(known, _)| *known == version) {
            Arc::clone(view)
        } else {
            let state = State::decode(databases.meta.get(&txn, meta::STATE)?.unwrap_or_default())?;
            Arc::clone(&cached.insert((version, Arc::new(View { state, ..View::default() }))).1)
        };
        Ok(Self { txn: Txn::Read(txn), in_use: Mutex::new(()), databases, view, _pass: Some(pass) })
    }

    pub(super) fn uncommitted(
        txn: &'t mut RwTxn<'static>,
        databases: Databases<'static>,
        state: State,
    ) -> Self {
        let view = Arc::new(View { state, ..View::default() });
        Self { txn: Txn::Write(txn), in_use: Mutex::new(()), databases, view, _pass: None }
    }

    pub fn state(&self) -> &State {
        &self.view.state
    }

    pub fn settings(&self) -> Result<&str> {
        self.text(meta::SETTINGS)?.ok_or_else(|| corrupt!("it has no settings"))
    }

    pub fn plan(&self) -> Result<Option<&str>> {
        self.text(meta::PLAN)
    }

    pub fn calibration(&self) -> Result<Option<&[u8]>> {
        self.get(self.databases.meta, meta::CALIBRATION)
    }

    /// The user's queries end to end, if there are any.
    pub fn queries(&self) -> Result<Option<Value<'_>>> {
        Ok(self.get(self.databases.meta, meta::QUERIES)?.map(Value::copy_of))
    }

    /// One of the plan's arrays.
    pub fn array(&self, name: &str) -> Result<&[u8]> {
        let found =
            self.get(self.databases.meta, &[meta::ARRAY_PREFIX, name.as_bytes()].concat())?;
        found.ok_or_else(|| corrupt!("its plan lacks the array {name}"))
    }

    pub fn removed(&self) -> Result<&Bitset> {
        if let Some(removed) = self.view.removed.get() {
            return Ok(removed);
        }
        let removed = super::removed::read(self)?;
        Ok(self.view.removed.get_or_init(|| removed))
    }

    /// The rows of `rows` that are not removed.
    pub fn live_rows(&self, rows: Range<u32>) -> Result<Vec<u32>> {
        let removed = self.removed()?;
        Ok(rows.filter(|&row| !removed.contains(row)).collect())
    }

    /// The items by row.
    pub fn items(&self) -> Result<ValuesReader<'_>> {
        let none = || Values { data: Column::new(0, 1), ends: None };
        ValuesReader::new(self, self.state().rows.map_or_else(none, |rows| rows.items))
    }

    fn text(&self, key: &[u8]) -> Result<Option<&str>> {
        let text = self.get(self.databases.meta, key)?.map(str::from_utf8).transpose();
        text.map_err(|_| corrupt!("its {} is not text", key.escape_ascii()))
    }

    pub(super) fn get(&self, database: Database<'static>, key: &[u8]) -> Result<Option<&[u8]>> {
        let _in_use = self.in_use.lock();
        Ok(database.get(self.txn.reading(), key)?)
    }

    pub(super) fn blocks(&self, column: Column, count: usize) -> Arc<Blocks> {
        let unknown = || Arc::new(Blocks((0..count).map(|_| AtomicPtr::default()).collect()));
        Arc::clone(self.view.blocks.lock().entry(column).or_insert_with(unknown))
    }

    /// The `len` bytes of a block, aligned to 8. `load` finds them the first time.
    #[inline]
    pub(super) fn block<'s>(
        &'s self,
        blocks: &Blocks,
        block: usize,
        len: usize,
        load: impl FnOnce() -> Result<Cow<'s, [u8]>>,
    ) -> Result<&'s [u8]> {
        let Some(slot) = blocks.0.get(block) else { return Ok(&[]) };
        let mut address = slot.load(Acquire);
        if address.is_null() {
            address = self.keep(&load()?, len)?.cast_mut();
            slot.store(address, Release);
        }
        // SAFETY: `keep` checked `len` bytes at this address, and a block's length follows from the
        // `Column` that `blocks` belongs to. They are in `copies`, which the view keeps, or in a page
        // of this snapshot's commit: equal versions have equal pages at equal addresses, and the
        // live transaction keeps them from being reused.
        Ok(unsafe { std::slice::from_raw_parts(address, len) })
    }

    #[cold]
    #[expect(clippy::ptr_arg, reason = "only borrowed bytes may be kept in place")]
    fn keep(&self, bytes: &Cow<[u8]>, len: usize) -> Result<*const u8> {
        match bytes {
            _ if bytes.len() != len => Err(corrupt!("a block has {} bytes for {len}", bytes.len())),
            Cow::Borrowed(bytes) if bytes.as_ptr().addr().is_multiple_of(8) => Ok(bytes.as_ptr()),
            _ => {
                let copy = aligned(bytes);
                let address = copy.as_ptr().cast();
                self.view.copies.lock().push(copy);
                Ok(address)
            }
        }
    }
}

/// A copy of `bytes` that is aligned to 8, padded with zeros.
pub(super) fn aligned(bytes: &[u8]) -> Vec<u64> {
    bytemuck::pod_collect_to_vec(bytes)
}
