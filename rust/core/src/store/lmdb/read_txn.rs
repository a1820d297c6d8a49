//! Reading one state of an index: the newest commit, a pinned one, or a write under way.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use heed::{RoTxn, WithoutTls};

use super::map_lock::MapGuard;
use super::mapping::Mapping;
use super::pages::Header;
use super::shared_txn::SharedTxn;
use super::{Db, Env, paging};
use crate::runtime::fork::ProcessOwned;
use crate::runtime::{Result, Workers};

/// Threads may share it. It lasts for one call, since the map cannot grow meanwhile.
pub struct ReadTxn<'t> {
    /// Declared first, so dropped first.
    txn: ProcessOwned<Arc<SharedTxn<'t>>>,
    guard: Guard<'t>,
}

enum Guard<'t> {
    Own(ProcessOwned<MapGuard>),
    OfWrite(&'t MapGuard),
}

impl<'t> ReadTxn<'t> {
    /// The `pinned` commit, or without one the newest.
    pub fn begin(env: &'t Env, pinned: Option<&PinnedCommit>) -> Result<Self> {
        let (guard, txn) = if let Some(pinned) = pinned {
            let guard = env.guard()?;
            let txn = guard.mapping().pinned(pinned.id);
            (guard, txn.expect("a pin lasts for as long as its mapping is open"))
        } else {
            // SAFETY: the transaction is stored with its guard, and dropped before it.
            env.enter(None, |mapping| unsafe { mapping.read_txn() })?
        };
        Ok(Self { txn: ProcessOwned::new(txn), guard: Guard::Own(ProcessOwned::new(guard)) })
    }

    /// The same, if LMDB's pages are sound. They are read from the file, and not through the map,
    /// so that damage cannot end in a signal.
    pub fn verified(env: &'t Env, pinned: Option<&PinnedCommit>, workers: Workers) -> Result<Self> {
        // Even beginning a transaction reads the map.
        Header::read(&env.guard()?.mapping().file)?;
        let txn = Self::begin(env, pinned)?;
        let file = &txn.mapping().file;
        Header::read(file)?.verify(file, None, workers)?;
        txn.begin_sweep();
        Ok(txn)
    }

    pub(super) fn nested(txn: RoTxn<'t, WithoutTls>, guard: &'t MapGuard) -> Self {
        Self { txn: ProcessOwned::new(Arc::new(SharedTxn::new(txn))), guard: Guard::OfWrite(guard) }
    }

    #[inline]
    fn guard(&self) -> &MapGuard {
        match &self.guard {
            Guard::Own(guard) => guard,
            Guard::OfWrite(guard) => guard,
        }
    }

    #[inline]
    fn mapping(&self) -> &Mapping {
        self.guard().mapping()
    }

    pub fn get(&self, db: Db, key: &[u8]) -> Result<Option<&[u8]>> {
        self.txn.get(self.mapping().databases[db], key)
    }

    pub fn count(&self, db: Db) -> Result<u64> {
        self.txn.count(self.mapping().databases[db])
    }

    /// Visits the entries whose keys begin with `prefix`, in order. `visit` must not use `self`.
    pub fn each(
        &self,
        db: Db,
        prefix: &[u8],
        visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.txn.each(self.mapping().databases[db], prefix, visit)
    }

    /// The version of the stored format, if this release reads it.
    pub fn format_version(&self) -> Result<u32> {
        self.txn.format_version(self.mapping().databases[Db::Meta])
    }

    /// It changes whenever addresses in the map do, and is never used twice in a process.
    pub fn epoch(&self) -> u64 {
        self.mapping().epoch
    }

    /// No less than the size of any commit's pages.
    pub fn committed_bytes(&self) -> usize {
        self.mapping().used()
    }

    /// Says that much of the file will be read. A write always says so.
    pub fn begin_sweep(&self) {
        self.guard().begin_sweep();
    }

    /// Says that `bytes` will soon be read. It costs nothing unless the file is cold.
    #[inline]
    pub fn announce(&self, bytes: &[u8]) {
        if self.is_cold() {
            paging::fetch(bytes);
        }
    }

    #[inline]
    pub fn is_cold(&self) -> bool {
        self.mapping().cache_state.is_cold() && !self.guard().is_sweep()
    }

    /// Makes a call that announces what it reads, and learns from it whether the file is cold.
    pub fn watch_disk<T>(&self, call: impl FnOnce() -> T) -> T {
        match &self.guard {
            Guard::Own(guard) => guard.mapping().cache_state.watch(call),
            Guard::OfWrite(_) => call(),
        }
    }
}

/// A commit whose pages no writer reuses for as long as this lives.
///
/// The mapping keeps its transaction, and lends it to each call. So between calls it holds no guard,
/// and never keeps the map from growing.
pub struct PinnedCommit {
    env: Arc<Env>,
    id: u64,
}

impl PinnedCommit {
    /// Pins the newest commit.
    pub fn new(env: &Arc<Env>) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        // SAFETY: the transaction is pinned while its guard lives.
        let (guard, txn) = env.enter(None, |mapping| unsafe { mapping.read_txn() })?;
        let id = NEXT_ID.fetch_add(1, Relaxed);
        guard.mapping().pin(id, txn);
        Ok(Self { env: Arc::clone(env), id })
    }
}

impl Drop for PinnedCommit {
    fn drop(&mut self) {
        if !self.env.is_inherited() {
            self.env.map_lock.unpin(self.id);
        }
    }
}
