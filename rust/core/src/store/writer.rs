//! A write transaction. Dropping it rolls it back.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use heed::RwTxn;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::env::Turn;
use super::gate::Pass;
use super::mapping::Databases;
use super::state::Calibration;
use super::ticket::Ticket;
use super::{Env, FORMAT_VERSION, Snapshot, State, meta, seal};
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
    /// Dropped after the transaction, in this order.
    rights: Owned<(Pass, Ticket, Turn)>,
}

impl Writer {
    /// Waits for other writers, in this process and in others.
    pub fn begin(env: &Arc<Env>, workers: Workers) -> Result<Self> {
        let turn = env.take_turn(workers)?;
        let (_, file) = env.enter(|it| Ok(it.is_writable.then(|| Arc::clone(&it.file))))?;
        let read_only =
            || Error::Storage("the index's files are read-only for this process".into());
        let ticket = Ticket::for_writing(&file.ok_or_else(read_only)?, workers)?;
        env.make_room()?;
        let (pass, txn) = env.enter(|mapping| {
            let txn = mapping.env.write_txn()?;
            // SAFETY: the transaction borrows the mapping, which stays open and in place while the
            // pass lives. The two are stored together and the transaction is dropped first.
            Ok(unsafe { std::mem::transmute::<RwTxn<'_>, RwTxn<'static>>(txn) })
        })?;
        pass.begin_sweep();
        let (databases, state) = (pass.mapping().databases, State::read(&txn, pass.mapping())?);
        let (txn, rights) = (Owned::new(txn), Owned::new((pass, ticket, turn)));
        Ok(Self { txn, databases, state, freed: 0, rights })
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
            None => drop(self.databases.meta.delete(&mut self.txn, meta::CALIBRATION)?),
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
            self.databases.meta.put(&mut txn, meta::FORMAT, &FORMAT_VERSION.to_le_bytes())?;
            seal::put(&mut txn, self.databases.meta, meta::STATE, &self.state.encode()?)?;
            Ok(txn.commit()?)
        };
        let forked = || Error::Storage("this transaction began before the process forked".into());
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
