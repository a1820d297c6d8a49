//! A write transaction. Dropping it rolls it back.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use heed::RwTxn;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::env::{Pass, Turn};
use super::mapping::Databases;
use super::state::Calibration;
use super::ticket::Ticket;
use super::{Env, Snapshot, State, meta};
use crate::{Error, Result, Workers};

/// Not `Send`: LMDB's writer lock must be released by the thread that took it.
pub struct Writer {
    pub(super) txn: RwTxn<'static>,
    pub(super) databases: Databases<'static>,
    pub state: State,
    /// Dropped after the transaction, in this order.
    _pass: Pass,
    _ticket: Ticket,
    turn: Turn,
}

impl Writer {
    /// Waits for other writers, in this process and in others.
    pub fn begin(env: &Arc<Env>, workers: Workers) -> Result<Self> {
        let turn = env.take_turn(workers)?;
        let ticket = Ticket::take(env, workers)?;
        env.make_room()?;
        let (pass, txn) = env.enter(|mapping| {
            let txn = mapping.env.write_txn()?;
            // SAFETY: the transaction borrows the mapping, which stays open and in place while the
            // pass lives. The two are stored together and the transaction is dropped first.
            Ok(unsafe { std::mem::transmute::<RwTxn<'_>, RwTxn<'static>>(txn) })
        })?;
        let databases = pass.mapping().databases;
        let state = State::decode(databases.meta.get(&txn, meta::STATE)?.unwrap_or_default())?;
        Ok(Self { txn, databases, state, _pass: pass, _ticket: ticket, turn })
    }

    /// The index with the writes made so far.
    pub fn snapshot(&mut self) -> Snapshot<'_> {
        Snapshot::uncommitted(&mut self.txn, self.databases, self.state.clone())
    }

    /// Replaces the plan and its arrays.
    pub fn set_plan(&mut self, plan: &str, arrays: &BTreeMap<&str, Vec<u8>>) -> Result<()> {
        let database = self.databases.meta;
        let end = [meta::ARRAY_PREFIX, &[u8::MAX]].concat();
        let old = (Bound::Included(meta::ARRAY_PREFIX), Bound::Excluded(&end[..]));
        database.delete_range(&mut self.txn, &old)?;
        database.put(&mut self.txn, meta::PLAN, plan.as_bytes())?;
        let mut stamp = Xxh3::new();
        stamp.update(plan.as_bytes());
        for (name, bytes) in arrays {
            database.put(&mut self.txn, &[meta::ARRAY_PREFIX, name.as_bytes()].concat(), bytes)?;
            stamp.update(bytes);
        }
        self.state.plan = Some(stamp.digest());
        Ok(())
    }

    /// Replaces or drops the calibration.
    pub fn set_calibration(&mut self, calibration: Option<&[u8]>) -> Result<()> {
        match calibration {
            Some(bytes) => self.databases.meta.put(&mut self.txn, meta::CALIBRATION, bytes)?,
            None => drop(self.databases.meta.delete(&mut self.txn, meta::CALIBRATION)?),
        }
        let changes = self.state.changes();
        self.state.calibration = calibration.map(|it| Calibration { stamp: xxh3_64(it), changes });
        Ok(())
    }

    /// Replaces the user's queries.
    pub fn set_queries(&mut self, queries: &[u8]) -> Result<()> {
        Ok(self.databases.meta.put(&mut self.txn, meta::QUERIES, queries)?)
    }

    /// Rolls back because of `error`.
    pub fn abandon(self, error: &Error) {
        self.turn.0.note(error);
    }

    pub fn commit(mut self) -> Result<()> {
        let state = self.state.encode()?;
        let stored = self.databases.meta.put(&mut self.txn, meta::STATE, &state);
        let committed = stored.and_then(|()| self.txn.commit()).map_err(Error::from);
        committed.inspect_err(|error| self.turn.0.note(error))
    }
}
