//! Transactions that span calls.
//!
//! LMDB's writer lock belongs to a thread, so an open transaction lives in that thread's own
//! storage: no other thread can use it, see its writes or end it.

use std::cell::RefCell;
use std::collections::HashMap;

use super::Index;
use crate::store::{self, Attempts, Snapshot, Writer};
use crate::{Error, Result, Workers};

enum Open {
    Idle(Box<Writer>),
    /// A call is using the writer, and a callback of that call got here.
    Busy,
    /// A write failed half-way, and everything was rolled back.
    Failed,
}

thread_local! {
    static OPEN: RefCell<HashMap<u64, Open>> = RefCell::default();
}

fn unusable(open: Option<&Open>) -> Error {
    Error::Storage(String::from(match open {
        Some(Open::Busy) => "the index cannot be used from a callback of its own write",
        Some(_) => "this transaction was rolled back after an earlier failure in it",
        None => "this thread has no open transaction",
    }))
}

impl Index {
    /// Opens a transaction on this thread, waiting for other writers.
    pub fn begin(&self, attempts: Attempts, workers: Workers) -> Result<()> {
        self.env.require_at(&self.path)?;
        let writer = Writer::begin(&self.env, attempts, workers)?;
        self.put(Open::Idle(Box::new(writer)));
        Ok(())
    }

    pub fn in_transaction(&self) -> bool {
        OPEN.with_borrow(|open| !open.is_empty() && open.contains_key(&self.id))
    }

    pub fn commit(&self, workers: Workers) -> Result<()> {
        let writer = match OPEN.with_borrow_mut(|open| open.remove(&self.id)) {
            Some(Open::Idle(writer)) => writer,
            other => return Err(unusable(other.as_ref())),
        };
        self.env.require_at(&self.path)?;
        let is_erasure_due = writer.is_erasure_due;
        writer.commit()?;
        match is_erasure_due.then(|| store::erase(&self.env, workers)) {
            None | Some(Ok(())) => Ok(()),
            Some(Err(Error::Interrupted)) => Err(Error::Interrupted),
            Some(Err(cause)) => Err(Error::Storage(format!(
                "the write is stored, but what was removed could not be erased from the file: {cause}"
            ))),
        }
    }

    /// Has this thread's commit followed by erasing whatever the file holds of removed data.
    pub fn erase_after_commit(&self) -> Result<()> {
        self.write(|writer| {
            writer.call_for_erasure();
            Ok(())
        })
    }

    /// Ends this thread's transaction, if it has one, without its writes.
    pub fn rollback(&self) {
        // The storage is gone already if the thread is ending.
        drop(OPEN.try_with(|open| open.borrow_mut().remove(&self.id)));
    }

    /// Undoes this thread's transaction, and makes its further calls and its commit fail.
    pub fn fail(&self) {
        if self.in_transaction() {
            self.put(Open::Failed);
        }
    }

    fn put(&self, state: Open) -> Option<Open> {
        OPEN.with_borrow_mut(|open| open.insert(self.id, state))
    }

    fn take_writer(&self) -> Result<Box<Writer>> {
        OPEN.with_borrow_mut(|open| {
            let slot = open.get_mut(&self.id).ok_or_else(|| unusable(None))?;
            match std::mem::replace(slot, Open::Busy) {
                Open::Idle(writer) => Ok(writer),
                other => {
                    *slot = other;
                    Err(unusable(Some(slot)))
                }
            }
        })
    }

    /// Reads this thread's transaction if it has one, and otherwise the newest commit.
    pub(super) fn read<T>(&self, read: impl FnOnce(&Snapshot) -> Result<T>) -> Result<T> {
        if !self.in_transaction() {
            return read(&Snapshot::latest(&self.env, &self.views)?);
        }
        let mut writer = self.take_writer()?;
        let result = read(&writer.snapshot());
        self.put(Open::Idle(writer));
        result
    }

    /// [`Self::read`] for a call that reads much of the file.
    pub(super) fn sweep<T>(&self, read: impl FnOnce(&Snapshot) -> Result<T>) -> Result<T> {
        self.read(|snapshot| {
            snapshot.begin_sweep();
            read(snapshot)
        })
    }

    /// Writes in this thread's transaction, which any error fails as a whole.
    pub(super) fn write<T>(&self, write: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        let mut writer = self.take_writer()?;
        let result = write(&mut writer);
        match &result {
            Ok(_) => self.put(Open::Idle(writer)),
            Err(error) => {
                writer.abandon(error);
                self.put(Open::Failed)
            }
        };
        result
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        self.rollback();
    }
}
