//! One consistent state of the index, which several threads can read.

use std::any::Any;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

use super::lmdb::{Db, ReadTxn};
use super::{Column, RowReader, State, TermKind, meta, seal};
use crate::item::ElementType;
use crate::math::Bitset;
use crate::runtime::{Mutex, Result, Workers, corrupt};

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
    /// One for each [`TermKind`].
    derived: [OnceLock<Box<dyn Any + Send + Sync>>; 2],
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
            derived: Default::default(),
        }
    }
}

/// Carries the view of a commit from one query to the next, without pinning its pages.
/// So an idle reader never makes the file grow.
#[derive(Default)]
pub struct ViewCache(Mutex<Option<(Version, Arc<View>)>>);

impl Clone for ViewCache {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.0.lock().clone()))
    }
}

/// The mapping's epoch and the checksum of the state. A transaction's own number would not do: if
/// its thread is held up as it begins, LMDB gives it a later commit under that number.
type Version = (u64, Option<[u8; 8]>);

pub struct Snapshot<'t> {
    pub(super) txn: ReadTxn<'t>,
    view: Arc<View>,
}

impl<'t> Snapshot<'t> {
    /// The commit that `txn` reads.
    pub fn committed(txn: ReadTxn<'t>, cache: &ViewCache) -> Result<Self> {
        let (epoch, mut cached) = (txn.epoch(), cache.0.lock());
        let stored = txn.get(Db::Meta, meta::STATE)?;
        let version = (epoch, stored.and_then(|state| state.last_chunk().copied()));
        let view = match &*cached {
            Some((known, view)) if *known == version => Arc::clone(view),
            other => {
                let other = other.as_ref().filter(|((known, _), _)| *known == epoch);
                let view = Arc::new(View::new(State::read(&txn)?, other.map(|(_, view)| &**view)));
                Arc::clone(&cached.insert((version, view)).1)
            }
        };
        Ok(Self { txn, view })
    }

    pub(super) fn uncommitted(txn: ReadTxn<'t>, state: State) -> Self {
        Self { txn, view: Arc::new(View::new(state, None)) }
    }

    pub fn state(&self) -> &State {
        &self.view.state
    }

    /// Says that much of the file will be read. A write always says so.
    pub fn begin_sweep(&self) {
        self.txn.begin_sweep();
    }

    /// Says that `bytes` will soon be read. It costs nothing unless the file is cold.
    #[inline]
    pub fn announce(&self, bytes: &[u8]) {
        self.txn.announce(bytes);
    }

    /// Whether [`Self::announce`] does anything.
    pub fn is_cold(&self) -> bool {
        self.txn.is_cold()
    }

    /// Makes a call that announces what it reads, and learns from it whether the file is cold.
    pub fn watch_disk<T>(&self, call: impl FnOnce() -> T) -> T {
        self.txn.watch_disk(call)
    }

    /// Copies a commit into a new index, which appears at `path` whole or not at all.
    pub fn copy_to(&self, path: &Path, workers: Workers) -> Result<()> {
        self.txn.copy_to(path, workers)
    }

    pub fn settings(&self) -> Result<&str> {
        self.text(meta::SETTINGS)?.ok_or_else(|| corrupt!("it has no settings"))
    }

    /// The user's queries end to end, if there are any.
    pub fn queries(&self) -> Result<Option<&[u8]>> {
        self.meta(meta::QUERIES)
    }

    /// The rows that are not live, whether they are still stored or not.
    pub fn removed(&self) -> Result<&Bitset> {
        if let Some(removed) = self.view.removed.get() {
            return Ok(removed);
        }
        let removed = super::removed::read(self)?;
        Ok(self.view.removed.get_or_init(|| removed))
    }

    /// What the terms of a `kind` need beyond their stored segments. `make` makes it once for a commit.
    pub fn derived<T: Any + Send + Sync>(
        &self,
        kind: TermKind,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<&T> {
        let slot = &self.view.derived[kind as usize];
        let known = if let Some(known) = slot.get() {
            known
        } else {
            let made = make()?;
            slot.get_or_init(|| Box::new(made))
        };
        Ok(known.downcast_ref().expect("each kind keeps one type"))
    }

    /// The rows of `rows` that are not removed.
    pub fn live_rows(&self, rows: Range<u32>) -> Result<Vec<u32>> {
        let removed = self.removed()?;
        let rows = rows.start.max(self.state().numbers().start)..rows.end;
        Ok(rows.filter(|&row| !removed.contains(row)).collect())
    }

    /// The items by row, as queries are: vectors have `f32` coordinates.
    pub fn items(&self) -> RowReader<'_> {
        self.stored_items().widening(self.element_type())
    }

    pub fn element_type(&self) -> ElementType {
        self.state().rows.map(|rows| rows.element).unwrap_or_default()
    }

    pub fn stored_items(&self) -> RowReader<'_> {
        RowReader::new(self, |rows| rows.items)
    }

    pub(super) fn meta(&self, key: &[u8]) -> Result<Option<&[u8]>> {
        let what = format!("its {}", key.escape_ascii());
        seal::open(&what, key, self.txn.get(Db::Meta, key)?.inspect(|it| self.announce(it)))
    }

    pub(super) fn text(&self, key: &[u8]) -> Result<Option<&str>> {
        let text = self.meta(key)?.map(str::from_utf8).transpose();
        text.map_err(|_| corrupt!("its {} is not text", key.escape_ascii()))
    }

    pub(super) fn blocks(&self, column: Column, count: usize) -> Arc<Blocks> {
        let addresses = || (0..count).map(|_| AtomicPtr::default()).collect();
        let unknown = || Arc::new(Blocks { addresses: addresses(), copies: Mutex::default() });
        Arc::clone(self.view.blocks.lock().entry(column).or_insert_with(unknown))
    }

    /// Some `bytes` of a block, if there is such a block. It is aligned to 8. `load` finds it the first
    /// time.
    ///
    /// # Safety
    ///
    /// The bytes must be within what any `load` for this block returns.
    #[inline(always)]
    #[expect(clippy::unused_self, reason = "the bytes live only as long as the snapshot")]
    pub(super) unsafe fn block<'s>(
        &'s self,
        blocks: &Blocks,
        block: usize,
        bytes: Range<usize>,
        load: impl FnOnce() -> Result<Cow<'s, [u8]>>,
    ) -> Result<Option<&'s [u8]>> {
        let Some(slot) = blocks.addresses.get(block) else { return Ok(None) };
        let mut address = slot.load(Acquire);
        if address.is_null() {
            address = blocks.keep(load)?.cast_mut();
            slot.store(address, Release);
        }
        // SAFETY: the caller vouches for the range. The block is in `copies`, which the view keeps, or in
        // the pages of a full block of this snapshot's commit. Those are never moved or changed while
        // their column exists, and the live transaction keeps them from being reused.
        Ok(Some(unsafe {
            std::slice::from_raw_parts(address.add(bytes.start), bytes.end - bytes.start)
        }))
    }
}

impl Blocks {
    #[cold]
    #[inline(never)]
    fn keep<'s>(&self, load: impl FnOnce() -> Result<Cow<'s, [u8]>>) -> Result<*const u8> {
        Ok(match load()? {
            Cow::Borrowed(bytes) if bytes.as_ptr().addr().is_multiple_of(8) => bytes.as_ptr(),
            bytes => {
                let copy = aligned(&bytes);
                let address = copy.as_ptr().cast();
                self.copies.lock().push(copy);
                address
            }
        })
    }
}

/// A copy of `bytes` that is aligned to 8, padded with zeros.
pub(super) fn aligned(bytes: &[u8]) -> Vec<u64> {
    bytemuck::pod_collect_to_vec(bytes)
}
