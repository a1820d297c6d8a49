//! A write transaction. Dropping it rolls it back.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use heed::RwTxn;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::env::WriterSlot;
use super::map_lock::MapGuard;
use super::mapping::{Databases, Mapping};
use super::state::Calibration;
use super::write_lock::WriteLock;
use super::{Attempts, Env, FORMAT_VERSION, Snapshot, State, meta, seal};
use crate::fork::ProcessOwned;
use crate::{Error, Result, Workers};

/// After dropping this many bytes, it is worth a second commit to have their pages at once.
const MUCH_FREED: usize = 256 << 10;

/// Not `Send`: LMDB's writer lock must be released by the thread that took it.
pub struct Writer {
    pub(super) txn: ProcessOwned<RwTxn<'static>>,
    pub(super) databases: Databases<'static>,
    pub state: State,
    /// The bytes of the columns that were dropped.
    pub(super) freed: usize,
    /// See [`Self::call_for_erasure`].
    pub is_erasure_due: bool,
    /// Dropped after the transaction, in this order.
    rights: ProcessOwned<(MapGuard, WriteLock, WriterSlot)>,
}

impl Writer {
    /// Waits for other writers, in this process and in others.
    pub fn begin(env: &Arc<Env>, attempts: Attempts, workers: Workers) -> Result<Self> {
        let slot = env.take_writer_slot(workers)?;
        if !env.guard()?.mapping().is_lock_agreed()? {
            slot.follow_lock_file()?;
        }
        let writer = Self::begin_in(slot, attempts, workers)?;
        let erasures = writer.state.erasures;
        if *writer.mapping().erasures.get_or_init(|| erasures) == erasures {
            return Ok(writer);
        }
        let slot = writer.into_slot()?;
        slot.drop_buffers(erasures)?;
        let writer = Self::begin_in(slot, attempts, workers)?;
        writer.mapping().erasures.get_or_init(|| writer.state.erasures);
        Ok(writer)
    }

    fn begin_in(slot: WriterSlot, attempts: Attempts, workers: Workers) -> Result<Self> {
        let write_lock = slot.write_lock(workers)?;
        slot.0.make_room(attempts)?;
        let (guard, txn) = slot.0.enter(|mapping| {
            let txn = mapping.env.write_txn()?;
            // SAFETY: the transaction borrows the mapping, which stays open and in place while the
            // guard lives. The two are stored together and the transaction is dropped first.
            Ok(unsafe { std::mem::transmute::<RwTxn<'_>, RwTxn<'static>>(txn) })
        })?;
        require_sole_lock(guard.mapping(), &txn)?;
        guard.begin_sweep();
        let (databases, state) = (guard.mapping().databases, State::read(&txn, guard.mapping())?);
        let (txn, rights) = (ProcessOwned::new(txn), ProcessOwned::new((guard, write_lock, slot)));
        Ok(Self { txn, databases, state, freed: 0, is_erasure_due: false, rights })
    }

    /// Rolls back, and keeps only this process's other threads waiting.
    fn into_slot(self) -> Result<WriterSlot> {
        drop(self.txn);
        self.rights.into_inner().map(|(_, _, slot)| slot).ok_or_else(forked)
    }

    pub(super) fn mapping(&self) -> &Mapping {
        self.rights.0.mapping()
    }

    /// The index with the writes made so far.
    pub fn snapshot(&mut self) -> Snapshot<'_> {
        Snapshot::uncommitted(&mut self.txn, self.databases, self.state.clone())
    }

    /// Replaces the plan and its arrays.
    pub fn set_plan(&mut self, plan: &str, arrays: &BTreeMap<&str, Vec<u8>>) -> Result<()> {
        let end = [meta::ARRAY_PREFIX, &[u8::MAX]].concat();
        let old = (Bound::Included(meta::ARRAY_PREFIX), Bound::Excluded(&end[..]));
        self.delete_range(self.databases.meta, old)?;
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
            None => self.delete(self.databases.meta, meta::CALIBRATION)?,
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
        seal::put(&mut self.txn, self.databases.meta, key, value)
    }

    /// Rolls back because of `error`.
    pub fn abandon(self, error: &Error) {
        self.rights.2.0.note(error);
    }

    pub fn commit(self) -> Result<()> {
        let (guard, _, WriterSlot(env)) = &*self.rights;
        let store = |mut txn: RwTxn| {
            require_sole_lock(guard.mapping(), &txn)?;
            self.databases.meta.put(&mut txn, meta::FORMAT, &FORMAT_VERSION.to_le_bytes())?;
            seal::put(&mut txn, self.databases.meta, meta::STATE, &self.state.encode()?)?;
            Ok(txn.commit()?)
        };
        store(self.txn.into_inner().ok_or_else(forked)?).inspect_err(|error| env.note(error))?;
        // LMDB reuses freed pages only from the commit after the next. The write is safe already,
        // so a failure here is none of the caller's.
        if self.freed >= MUCH_FREED {
            let commit_again = || -> heed::Result<()> {
                let mut txn = guard.mapping().env.write_txn()?;
                self.databases.meta.put(&mut txn, meta::FORMAT, &FORMAT_VERSION.to_le_bytes())?;
                txn.commit()
            };
            drop(commit_again());
        }
        Ok(())
    }
}

fn forked() -> Error {
    Error::Storage("this transaction began before the process forked".into())
}

/// Refuses a write unless LMDB's lock file knows of every reader, and of the newest commit.
fn require_sole_lock(mapping: &Mapping, txn: &RwTxn) -> Result<()> {
    let event = if !mapping.is_lock_agreed()? {
        "lock.mdb was deleted or replaced while another process has the index open"
    } else if mapping.env.info().last_txn_id + 1 != txn.id() {
        "data.mdb was overwritten, or lock.mdb replaced, while the index was open"
    } else {
        return Ok(());
    };
    Err(Error::Storage(format!(
        "{event}, so nothing was written; close the index in every process, and open it again"
    )))
}
