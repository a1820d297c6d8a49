//! A write transaction. Dropping it rolls it back.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use heed::RwTxn;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::env::Turn;
use super::gate::Pass;
use super::mapping::{Databases, Mapping};
use super::state::Calibration;
use super::ticket::Ticket;
use super::{Attempts, Env, FORMAT_VERSION, Snapshot, State, meta, seal};
use crate::fork::Owned;
use crate::{Error, Result, Workers};

/// After dropping this many bytes, it is worth a second commit to have their pages at once.
const MUCH_FREED: usize = 256 << 10;

/// Not `Send`: LMDB's writer lock must be released by the thread that took it.
pub struct Writer {
    pub(super) txn: Owned<RwTxn<'static>>,
    pub(super) databases: Databases<'static>,
    pub state: State,
    /// The bytes of the columns that were dropped.
    pub(super) freed: usize,
    /// See [`Self::call_for_erasure`].
    pub is_erasure_due: bool,
    /// Dropped after the transaction, in this order.
    rights: Owned<(Pass, Ticket, Turn)>,
}

impl Writer {
    /// Waits for other writers, in this process and in others.
    pub fn begin(env: &Arc<Env>, attempts: Attempts, workers: Workers) -> Result<Self> {
        let turn = env.take_turn(workers)?;
        if !env.pass()?.mapping().is_lock_agreed()? {
            turn.follow_lock_file()?;
        }
        let writer = Self::begin_in(turn, attempts, workers)?;
        let erasures = writer.state.erasures;
        if *writer.mapping().erasures.get_or_init(|| erasures) == erasures {
            return Ok(writer);
        }
        let turn = writer.into_turn()?;
        turn.drop_buffers(erasures)?;
        let writer = Self::begin_in(turn, attempts, workers)?;
        writer.mapping().erasures.get_or_init(|| writer.state.erasures);
        Ok(writer)
    }

    fn begin_in(turn: Turn, attempts: Attempts, workers: Workers) -> Result<Self> {
        let ticket = turn.ticket(workers)?;
        turn.0.make_room(attempts)?;
        let (pass, txn) = turn.0.enter(|mapping| {
            let txn = mapping.env.write_txn()?;
            // SAFETY: the transaction borrows the mapping, which stays open and in place while the
            // pass lives. The two are stored together and the transaction is dropped first.
            Ok(unsafe { std::mem::transmute::<RwTxn<'_>, RwTxn<'static>>(txn) })
        })?;
        require_sole_lock(pass.mapping(), &txn)?;
        pass.begin_sweep();
        let (databases, state) = (pass.mapping().databases, State::read(&txn, pass.mapping())?);
        let (txn, rights) = (Owned::new(txn), Owned::new((pass, ticket, turn)));
        Ok(Self { txn, databases, state, freed: 0, is_erasure_due: false, rights })
    }

    /// Rolls back, and keeps only this process's other threads waiting.
    fn into_turn(self) -> Result<Turn> {
        drop(self.txn);
        self.rights.into_inner().map(|(_, _, turn)| turn).ok_or_else(forked)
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
        let (pass, _, Turn(env)) = &*self.rights;
        let store = |mut txn: RwTxn| {
            require_sole_lock(pass.mapping(), &txn)?;
            self.databases.meta.put(&mut txn, meta::FORMAT, &FORMAT_VERSION.to_le_bytes())?;
            seal::put(&mut txn, self.databases.meta, meta::STATE, &self.state.encode()?)?;
            Ok(txn.commit()?)
        };
        store(self.txn.into_inner().ok_or_else(forked)?).inspect_err(|error| env.note(error))?;
        // LMDB reuses freed pages only from the commit after the next. The write is safe already,
        // so a failure here is none of the caller's.
        if self.freed >= MUCH_FREED {
            let commit_again = || -> heed::Result<()> {
                let mut txn = pass.mapping().env.write_txn()?;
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
