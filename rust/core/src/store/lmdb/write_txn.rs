//! A write transaction. Dropping it rolls it back.

use std::io::Write;
use std::marker::PhantomData;
use std::sync::Arc;

use heed::{PutFlags, RwTxn};

use super::databases::{Databases, set_format_version};
use super::map_lock::MapGuard;
use super::mapping::Mapping;
use super::write_rights::{Attempts, ProcessesTurn, ThreadsTurn};
use super::{Db, Deadline, Env, ReadTxn};
use crate::runtime::fork::ProcessOwned;
use crate::runtime::{Error, Result};

pub struct WriteTxn {
    pub(super) txn: ProcessOwned<RwTxn<'static>>,
    pub(super) databases: Databases<'static>,
    /// Dropped after the transaction, in this order.
    rights: ProcessOwned<(MapGuard, ProcessesTurn, ThreadsTurn)>,
    /// See [`Self::note_value`].
    pub(super) large_bytes: usize,
    /// Neither `Send` nor `Sync`: LMDB ties a write to the thread that began it.
    thread: PhantomData<*const ()>,
}

impl WriteTxn {
    /// Waits for other writers, in this process and in others.
    pub fn begin(env: &Arc<Env>, attempts: Attempts, deadline: Deadline) -> Result<Self> {
        Self::begin_in(ThreadsTurn::take(env, deadline)?, attempts, deadline)
    }

    fn begin_in(turn: ThreadsTurn, attempts: Attempts, deadline: Deadline) -> Result<Self> {
        let among_processes = ProcessesTurn::take(&turn, deadline)?;
        turn.make_room(attempts, deadline)?;
        let (guard, txn) = turn.0.enter(Some(deadline), |mapping| {
            let txn = mapping.env.write_txn()?;
            // SAFETY: the transaction borrows the environment, which stays open while the guard
            // lives. The two are stored together and the transaction is dropped first.
            Ok(unsafe { std::mem::transmute::<RwTxn<'_>, RwTxn<'static>>(txn) })
        })?;
        require_sole_lock(guard.mapping(), &txn)?;
        guard.begin_sweep();
        Ok(Self {
            txn: ProcessOwned::new(txn),
            databases: guard.mapping().databases,
            rights: ProcessOwned::new((guard, among_processes, turn)),
            large_bytes: 0,
            thread: PhantomData,
        })
    }

    /// Whether LMDB's page buffers in this process are older than the last of so many `erasures`.
    /// It reuses them without clearing them.
    pub fn has_stale_buffers(&self, erasures: u32) -> bool {
        *self.mapping().erasures.get_or_init(|| erasures) != erasures
    }

    /// Begins again, if possible with new buffers. This process's other threads keep waiting.
    pub fn with_new_buffers(
        self,
        erasures: u32,
        attempts: Attempts,
        deadline: Deadline,
    ) -> Result<Self> {
        drop(self.txn);
        let turn = self.rights.into_inner().map(|(_, _, turn)| turn).ok_or_else(forked)?;
        turn.drop_buffers(erasures, deadline)?;
        Self::begin_in(turn, attempts, deadline)
    }

    /// A file without a name, on the index's disk if it can be there.
    pub fn temporary_file(&self) -> Result<std::fs::File> {
        Ok(tempfile::tempfile_in(&self.mapping().directory).or_else(|_| tempfile::tempfile())?)
    }

    pub(super) fn mapping(&self) -> &Mapping {
        self.rights.0.mapping()
    }

    /// The index with the writes made so far, for any thread to read.
    pub fn reading(&mut self) -> Result<ReadTxn<'_>> {
        Ok(ReadTxn::nested(self.txn.nested_read_txn()?, &self.rights.0))
    }

    pub fn get(&self, db: Db, key: &[u8]) -> Result<Option<&[u8]>> {
        Ok(self.databases[db].get(&self.txn, key)?)
    }

    /// It is empty if there is none.
    pub fn last_key(&self, db: Db) -> Result<Vec<u8>> {
        Ok(self.databases[db].last(&self.txn)?.map(|(key, _)| key.to_vec()).unwrap_or_default())
    }

    pub fn is_empty(&self, db: Db) -> Result<bool> {
        Ok(self.databases[db].is_empty(&self.txn)?)
    }

    /// Stores `parts`, end to end, as one value.
    pub fn put(&mut self, db: Db, key: &[u8], parts: &[&[u8]]) -> Result<()> {
        let len = parts.iter().map(|part| part.len()).sum();
        self.databases[db].put_reserved(&mut self.txn, key, len, |space| {
            parts.iter().try_for_each(|part| space.write_all(part))
        })?;
        self.note_value(len)
    }

    /// [`Self::put`] for a key above all others. It needs no search, and fills its pages.
    pub fn append(&mut self, db: Db, key: &[u8], value: &[u8]) -> Result<()> {
        self.databases[db].put_with_flags(&mut self.txn, PutFlags::APPEND, key, value)?;
        self.note_value(value.len())
    }

    /// The value of `key` if it has one. Otherwise it gets `value`.
    pub fn get_or_put<'a>(
        &'a mut self,
        db: Db,
        key: &'a [u8],
        value: &'a [u8],
    ) -> Result<Option<&'a [u8]>> {
        Ok(self.databases[db].get_or_put(&mut self.txn, key, value)?)
    }

    pub fn clear(&mut self, db: Db) -> Result<()> {
        Ok(self.databases[db].clear(&mut self.txn)?)
    }

    /// Rolls back because of `error`.
    pub fn abandon(self, error: &Error) {
        self.rights.2.note(error);
    }

    /// LMDB reuses freed pages only from the commit after the next. If they are `wanted_at_once`, an
    /// empty commit follows.
    pub fn commit(self, wanted_at_once: bool) -> Result<()> {
        let ((guard, _, turn), meta) = (&*self.rights, self.databases[Db::Meta]);
        let commit = |mut txn: RwTxn| {
            require_sole_lock(guard.mapping(), &txn)?;
            set_format_version(&mut txn, meta)?;
            Ok(txn.commit()?)
        };
        commit(self.txn.into_inner().ok_or_else(forked)?).inspect_err(|error| turn.note(error))?;
        // The write is safe already, so a failure here is none of the caller's.
        if wanted_at_once && let Ok(empty) = guard.mapping().env.write_txn() {
            drop(commit(empty));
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
