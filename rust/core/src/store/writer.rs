//! A write transaction. Dropping it rolls it back.

use std::path::Path;
use std::sync::Arc;

use super::lmdb::{Attempts, Db, Deadline, Env, WriteTxn};
use super::{Snapshot, State, meta, seal};
use crate::runtime::{Error, Result};

/// After dropping this many bytes, it is worth a second commit to have their pages at once.
const MUCH_FREED: usize = 256 << 10;

/// Makes an empty index with the given JSON settings.
pub fn create(path: &Path, settings: &str) -> Result<()> {
    let entries =
        [(meta::SETTINGS, settings.as_bytes()), (meta::STATE, &State::default().encode()?)];
    Env::create(path, &entries.map(|(key, value)| (key, seal::sealed(key, value))))
}

/// It stays on the thread that began it.
pub struct Writer {
    pub(super) txn: WriteTxn,
    pub state: State,
    /// The bytes of the columns that were dropped.
    pub(super) freed: usize,
    /// How many rows it has added, removed or given a new payload.
    pub changed: u32,
    /// See [`Self::call_for_erasure`].
    pub is_erasure_due: bool,
}

impl Writer {
    /// Waits for other writers, in this process and in others.
    pub fn begin(env: &Arc<Env>, attempts: Attempts, deadline: Deadline) -> Result<Self> {
        let mut txn = WriteTxn::begin(env, attempts, deadline)?;
        let mut state = State::read(&txn.reading()?)?;
        if txn.has_stale_buffers(state.erasures) {
            txn = txn.with_new_buffers(state.erasures, attempts, deadline)?;
            state = State::read(&txn.reading()?)?;
            // New buffers take this count for their own.
            txn.has_stale_buffers(state.erasures);
        }
        Ok(Self { txn, state, freed: 0, changed: 0, is_erasure_due: false })
    }

    /// The index with the writes made so far.
    pub fn snapshot(&mut self) -> Result<Snapshot<'_>> {
        Ok(Snapshot::uncommitted(self.txn.reading()?, self.state.clone()))
    }

    pub fn temporary_file(&self) -> Result<std::fs::File> {
        self.txn.temporary_file()
    }

    /// Each changed row pays for some upkeep.
    pub fn count_changes(&mut self, rows: usize) {
        for count in [&mut self.changed, &mut self.state.credit] {
            *count = count.saturating_add(rows as u32);
        }
    }

    /// Replaces the user's queries, and drops what was calibrated on others.
    pub fn set_queries(&mut self, queries: &[u8]) -> Result<()> {
        self.set_calibration(None)?;
        if self.state.next.is_some() {
            self.state.swap_plans();
            self.set_calibration(None)?;
            self.state.swap_plans();
        }
        self.put_meta(meta::QUERIES, queries)
    }

    pub(super) fn put_meta(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        seal::put(&mut self.txn, Db::Meta, key, value)
    }

    /// Rolls back because of `error`.
    pub fn abandon(self, error: &Error) {
        self.txn.abandon(error);
    }

    pub fn commit(mut self) -> Result<()> {
        if let Err(error) = self.state.encode().and_then(|it| self.put_meta(meta::STATE, &it)) {
            self.abandon(&error);
            return Err(error);
        }
        self.txn.commit(self.freed >= MUCH_FREED)
    }
}
