//! A write transaction. Dropping it rolls it back.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::lmdb::{Attempts, Db, Deadline, Env, WriteTxn};
use super::state::Calibration;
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
        Ok(Self { txn, state, freed: 0, is_erasure_due: false })
    }

    /// The index with the writes made so far.
    pub fn snapshot(&mut self) -> Result<Snapshot<'_>> {
        Ok(Snapshot::uncommitted(self.txn.reading()?, self.state.clone()))
    }

    /// Replaces the plan and its arrays.
    pub fn set_plan(&mut self, plan: &str, arrays: &BTreeMap<&str, Vec<u8>>) -> Result<()> {
        let end = [meta::ARRAY_PREFIX, &[u8::MAX]].concat();
        let old = (Bound::Included(meta::ARRAY_PREFIX), Bound::Excluded(&end[..]));
        self.txn.delete_range(Db::Meta, old)?;
        self.state.plan = None;
        self.amend_plan(plan, arrays)
    }

    /// Replaces the plan and some of its arrays.
    pub fn amend_plan(&mut self, plan: &str, arrays: &BTreeMap<&str, Vec<u8>>) -> Result<()> {
        self.put_meta(meta::PLAN, plan.as_bytes())?;
        let mut stamp = Xxh3::with_seed(self.state.plan.unwrap_or(0));
        stamp.update(plan.as_bytes());
        for (name, bytes) in arrays {
            self.put_meta(&[meta::ARRAY_PREFIX, name.as_bytes()].concat(), bytes)?;
            stamp.update(bytes);
        }
        self.state.plan = Some(stamp.digest());
        Ok(())
    }

    /// Replaces or drops the calibration.
    pub fn set_calibration(&mut self, calibration: Option<&[u8]>) -> Result<()> {
        match calibration {
            Some(bytes) => self.put_meta(meta::CALIBRATION, bytes)?,
            None => self.txn.delete(Db::Meta, meta::CALIBRATION)?,
        }
        let changes = self.state.changes();
        self.state.calibration = calibration.map(|it| Calibration { stamp: xxh3_64(it), changes });
        Ok(())
    }

    /// Replaces the user's queries.
    pub fn set_queries(&mut self, queries: &[u8]) -> Result<()> {
        self.put_meta(meta::QUERIES, queries)
    }

    fn put_meta(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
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
