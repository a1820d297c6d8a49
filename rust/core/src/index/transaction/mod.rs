//! The one path of every write: begin, apply the changes, do the upkeep that is due, commit.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use fragile::Sticky;

use super::{Context, Index, Need, Reader};
use crate::runtime::{Error, Mutex, Result, Workers};
use crate::store::{self, Attempts, Deadline, Writer};

/// A write under way. Its clones are the same transaction, which ends with the last of them.
///
/// LMDB ties a write to the thread that began it. So any thread may hold this, but only that one can use
/// it, and it is rolled back if that thread ends.
#[derive(Clone)]
pub struct Transaction {
    index: Arc<Index>,
    inner: Arc<Sticky<Inner>>,
    timeout: Option<Duration>,
}

struct Inner {
    /// There is none once the transaction has ended or failed.
    writer: RefCell<Option<Writer>>,
    /// Whether a call is under way. Its callbacks into the host may only read.
    is_in_call: Cell<bool>,
    /// Whether that call has written anything.
    has_written: Cell<bool>,
    /// Whether there were changes since all upkeep was last done.
    is_upkeep_pending: Cell<bool>,
}

/// Transactions that were ended on another thread than their own, which rolls them back as it next
/// begins one. The flag says whether there ever was one, so that a fork seldom finds the list locked.
static STRANDED: (AtomicBool, Mutex<Vec<Arc<Sticky<Inner>>>>) =
    (AtomicBool::new(false), Mutex::new(Vec::new()));

impl Index {
    /// Begins a transaction for the caller to hold. It waits for other writers, up to `timeout`.
    pub fn begin(
        self: &Arc<Self>,
        timeout: Option<Duration>,
        workers: Workers,
    ) -> Result<Transaction> {
        Transaction::begin(self, Attempts::One, timeout, workers)
    }

    /// Makes `change` in a transaction of its own, and again if that outgrows the memory map.
    pub fn write<T>(
        self: &Arc<Self>,
        timeout: Option<Duration>,
        context: Context,
        change: impl Fn(&Transaction) -> Result<T>,
    ) -> Result<T> {
        loop {
            let transaction = Transaction::begin(self, Attempts::Many, timeout, context.workers)?;
            let _ending = RollBackOnDrop(&transaction);
            match change(&transaction).and_then(|done| transaction.commit(context).map(|()| done)) {
                Err(Error::MapFull) => {}
                outcome => return outcome,
            }
        }
    }
}

impl Transaction {
    fn begin(
        index: &Arc<Index>,
        attempts: Attempts,
        timeout: Option<Duration>,
        workers: Workers,
    ) -> Result<Self> {
        index.env.require_at(&index.path)?;
        if STRANDED.0.load(Relaxed) {
            STRANDED.1.lock().retain(|inner| inner.try_with(Inner::roll_back).is_err());
        }
        let writer = Writer::begin(&index.env, attempts, Deadline::after(timeout, workers))?;
        let inner = Arc::new(Sticky::new(Inner {
            writer: RefCell::new(Some(writer)),
            is_in_call: Cell::new(false),
            has_written: Cell::new(false),
            is_upkeep_pending: Cell::new(false),
        }));
        Ok(Self { index: Arc::clone(index), inner, timeout })
    }

    pub fn index(&self) -> &Arc<Index> {
        &self.index
    }

    pub fn is_on_this_thread(&self) -> bool {
        self.inner.is_valid()
    }

    /// Refuses if it has ended or was rolled back.
    pub fn require_open(&self) -> Result<()> {
        self.with(|inner| inner.writer()?.as_ref().map(drop).ok_or_else(ended))
    }

    /// Does the upkeep that is due, and makes all durable.
    pub fn commit(&self, context: Context) -> Result<()> {
        self.call(|| self.keep_up_if_pending(Need::All, context))?;
        let writer = self.with(|inner| inner.writer()?.take().ok_or_else(ended))?;
        let Index { env, path, .. } = &*self.index;
        env.require_at(path)?;
        let is_erasure_due = writer.is_erasure_due;
        writer.commit()?;
        let deadline = Deadline::after(self.timeout, context.workers);
        match is_erasure_due.then(|| store::erase(env, deadline, context.workers)) {
            None | Some(Ok(())) => Ok(()),
            Some(Err(Error::Interrupted)) => Err(Error::Interrupted),
            Some(Err(cause)) => Err(Error::Storage(format!(
                "the write is stored, but what was removed could not be erased from the file: {cause}"
            ))),
        }
    }

    /// Undoes its writes, if it has not ended. Its later calls fail.
    pub fn roll_back(&self) {
        if self.inner.try_with(Inner::roll_back).is_err() && !self.index.is_inherited() {
            STRANDED.1.lock().push(Arc::clone(&self.inner));
            STRANDED.0.store(true, Relaxed);
        }
    }

    /// Runs one of the user's changes, all or nothing. If it fails before it has written anything,
    /// the transaction goes on. If it fails later, the transaction is rolled back.
    pub(super) fn change<T>(&self, change: impl FnOnce() -> Result<T>) -> Result<T> {
        let done = self.call(change)?;
        self.inner.with(|inner| inner.is_upkeep_pending.set(true));
        Ok(done)
    }

    /// Does the upkeep that a read has `need` of, unless that read is a callback's.
    pub(super) fn prepare_read(&self, need: Need, context: Context) -> Result<()> {
        if need == Need::Rows || self.with(|inner| Ok(inner.is_in_call.get()))? {
            return Ok(());
        }
        self.call(|| self.keep_up_if_pending(need, context))
    }

    fn keep_up_if_pending(&self, need: Need, context: Context) -> Result<()> {
        if self.inner.with(|inner| inner.is_upkeep_pending.get()) {
            self.keep_up(need, context)?;
            self.inner.with(|inner| inner.is_upkeep_pending.set(need != Need::All));
        }
        Ok(())
    }

    fn call<T>(&self, call: impl FnOnce() -> Result<T>) -> Result<T> {
        /// It also ends a call that panics.
        struct Ending<'a>(&'a Inner);

        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                if self.0.has_written.take() {
                    self.0.roll_back();
                }
                self.0.is_in_call.set(false);
            }
        }

        self.with(|inner| {
            if inner.is_in_call.replace(true) {
                return Err(in_callback());
            }
            let _ending = Ending(inner);
            call().inspect(|_| inner.has_written.set(false))
        })
    }

    /// Reads the index with the writes made so far.
    pub(super) fn read<T>(&self, read: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        self.with(|inner| {
            let mut writer = inner.writer()?;
            let snapshot = writer.as_mut().ok_or_else(ended)?.snapshot()?;
            read(&self.index.reader(&snapshot))
        })
    }

    pub(super) fn inspect<T>(&self, inspect: impl FnOnce(&Writer) -> T) -> Result<T> {
        self.with(|inner| inner.writer()?.as_ref().map(inspect).ok_or_else(ended))
    }

    /// One step of a change or of upkeep.
    pub(super) fn write<T>(&self, write: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.with(|inner| {
            let mut writer = inner.writer()?;
            inner.has_written.set(true);
            let result = write(writer.as_mut().ok_or_else(ended)?);
            if let Err(error) = &result {
                writer.take().into_iter().for_each(|writer| writer.abandon(error));
            }
            result
        })
    }

    fn with<T>(&self, use_: impl FnOnce(&Inner) -> Result<T>) -> Result<T> {
        if self.index.is_inherited() {
            return Err(Error::Storage("this transaction began before the process forked".into()));
        }
        self.inner.try_with(use_).map_err(|_| {
            Error::Storage(
                "a transaction must begin and end on one thread, so nothing was written; a web \
                 framework may run the two halves of a dependency on different threads"
                    .into(),
            )
        })?
    }
}

impl Inner {
    fn writer(&self) -> Result<std::cell::RefMut<'_, Option<Writer>>> {
        self.writer.try_borrow_mut().map_err(|_| in_callback())
    }

    /// From a callback, it leaves that to the end of the transaction.
    fn roll_back(&self) {
        drop(self.writer().map(|mut writer| writer.take()));
    }
}

/// The host may keep a clone of a transaction, as in the traceback of a planner that failed.
struct RollBackOnDrop<'a>(&'a Transaction);

impl Drop for RollBackOnDrop<'_> {
    fn drop(&mut self) {
        self.0.roll_back();
    }
}

fn ended() -> Error {
    Error::Storage("this transaction was rolled back after an earlier failure in it".into())
}

fn in_callback() -> Error {
    Error::Storage("the index cannot be used from a callback of its own write".into())
}

#[cfg(test)]
mod tests;
