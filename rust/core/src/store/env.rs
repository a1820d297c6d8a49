//! The environment that all handles on one index share within a process: who may write to it, and
//! when its mapping is replaced.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Condvar};
use std::thread::{self, ThreadId};
use std::time::Duration;

use heed::MdbError;

use super::address_space::Portion;
use super::directory::{self, FileStatus};
use super::map_lock::{MapGuard, MapLock};
use super::mapping::Mapping;
use super::options::Options;
use super::registry;
use super::write_lock::{self, WriteLock};
use crate::fork::ProcessOwned;
use crate::sync::Mutex;
use crate::{Error, Result, Workers};

/// How long a wait lasts before its cause is looked at again.
const PATIENCE: Duration = Duration::from_millis(50);
pub(super) const LONG_PATIENCE: Duration = Duration::from_secs(5);
/// How long this process's reads are waited for, and new ones held up, to open the files again.
const REOPENING_PATIENCE: Duration = Duration::from_millis(500);

/// How often a write can be tried, should it outgrow the map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attempts {
    One,
    Many,
}

pub struct Env {
    map_lock: ProcessOwned<Arc<MapLock>>,
    options: Options,
    /// Whether the last write ran out of map.
    outgrown: AtomicBool,
    /// The count of erasures for which reads were last waited for.
    awaited_erasures: AtomicU32,
    writer: Mutex<Option<ThreadId>>,
    writer_left: Condvar,
}

impl Env {
    pub fn create(path: &Path, settings: &str) -> Result<()> {
        directory::publish(path, |scratch| Mapping::initialise(scratch, settings))
    }

    /// The environment of the index at `path`. `options` count only for a process's first handle.
    pub fn open(path: &Path, options: Options) -> Result<Arc<Self>> {
        write_lock::between_writes(|| registry::find_or_open(path, options))
    }

    pub(super) fn new(map_lock: Arc<MapLock>, options: Options) -> Arc<Self> {
        Arc::new(Self {
            map_lock: ProcessOwned::new(map_lock),
            options,
            outgrown: AtomicBool::new(false),
            awaited_erasures: AtomicU32::new(0),
            writer: Mutex::new(None),
            writer_left: Condvar::new(),
        })
    }

    /// Refuses a write that whoever opens `path` would never see. That of a temporary index has no
    /// such reader.
    pub fn require_at(&self, path: &Path) -> Result<()> {
        let file_status =
            directory::file_status(&self.guard()?.mapping().file, &path.join(directory::DATA))?;
        let event = match file_status {
            FileStatus::Replaced if self.options.durable => "replaced",
            FileStatus::Deleted if self.options.durable => "deleted",
            _ => return Ok(()),
        };
        Err(Error::Storage(format!(
            "the index was {event} while it was open, so nothing was written; open it again"
        )))
    }

    /// Whether it was opened before a fork, and so is of no use in this process.
    pub fn is_inherited(&self) -> bool {
        self.map_lock.is_inherited()
    }

    pub(super) fn guard(&self) -> Result<MapGuard> {
        if self.is_inherited() {
            return Err(Error::Storage("this call began before the process forked".into()));
        }
        self.map_lock.enter()
    }

    /// Begins a transaction with `begin`, following other processes that have grown the map.
    /// The transaction must end before the guard is dropped.
    pub(super) fn enter<T>(
        &self,
        begin: impl Fn(&Mapping) -> heed::Result<T>,
    ) -> Result<(MapGuard, T)> {
        loop {
            let guard = self.guard()?;
            match begin(guard.mapping()) {
                Err(heed::Error::Mdb(MdbError::MapResized)) => {
                    let epoch = guard.mapping().epoch;
                    drop(guard);
                    registry::recall_loans();
                    self.remap(epoch, self.options.headroom, Portion::Share)?;
                }
                Err(heed::Error::Mdb(MdbError::ReadersFull))
                    if guard.mapping().env.clear_stale_readers()? > 0 => {}
                begun => return Ok((guard, begun?)),
            }
        }
    }

    /// Grows the map before a write if it is filling up or was too small last time, and frees the
    /// pages that only dead readers hold.
    pub(super) fn make_room(&self, attempts: Attempts) -> Result<()> {
        let (guard, headroom) = (self.guard()?, self.options.headroom);
        let mapping @ &Mapping { epoch, has_loan, .. } = guard.mapping();
        mapping.env.clear_stale_readers()?;
        let (size, used) = (mapping.size(), mapping.used());
        drop(guard);
        let loan =
            || Portion::Loan { others: registry::recall_loans().saturating_sub(has_loan.into()) };
        let expected = if attempts == Attempts::One { used.max(headroom) } else { used };
        if self.outgrown.swap(false, Relaxed) {
            self.remap(epoch, headroom.max(2 * size), loan())?;
            if self.guard()?.mapping().size() <= size {
                return Err(Error::Storage(
                    "no address space is left to map a larger index".into(),
                ));
            }
        } else if size < used + expected / 2 && !has_loan && !self.map_lock.is_held_by_this_thread()
        {
            self.remap(epoch, headroom.max(used), loan())?;
        }
        Ok(())
    }

    /// Learns why a write failed.
    pub(super) fn note(&self, error: &Error) {
        self.outgrown.fetch_or(matches!(error, Error::MapFull), Relaxed);
    }

    /// Replaces the mapping of `epoch`, unless another thread does so first.
    fn remap(&self, epoch: u64, headroom: usize, portion: Portion) -> Result<()> {
        let mut patience = PATIENCE;
        if self.map_lock.is_held_by_this_thread() {
            let cause = "the index has outgrown its memory map, which this thread is still using";
            return Err(Error::Storage(cause.into()));
        }
        while self.map_lock.epoch() == Some(epoch) {
            let grown = self.map_lock.exclusively(patience, |mapping| {
                if let Some(old) = mapping.take_if(|it| it.epoch == epoch) {
                    // SAFETY: every transaction holds a guard, and there is none.
                    *mapping = Some(unsafe { old.remap(headroom, portion) }?);
                }
                Ok(())
            });
            if let Some(grown) = grown {
                return grown;
            }
            // A claim holds up new readers. Behind a long query, they get a turn now and then.
            thread::sleep(PATIENCE);
            patience = (2 * patience).min(LONG_PATIENCE);
        }
        Ok(())
    }

    /// Gives back a loan of address space unless it is in use, and returns whether there is none left.
    pub(super) fn repay(&self) -> bool {
        if self.map_lock.peek(|mapping| mapping.has_loan) != Some(true) {
            return true;
        }
        let writer = self.writer.lock();
        let shrink = |mapping: &mut Option<Mapping>| {
            // SAFETY: every transaction holds a guard, and there is none.
            let shrunk = |old: Mapping| unsafe { old.remap(self.options.headroom, Portion::Share) };
            *mapping = mapping.take().and_then(|old| shrunk(old).ok());
        };
        writer.is_none() && self.map_lock.exclusively(Duration::ZERO, shrink).is_some()
    }

    /// Waits until no other thread of this process is writing.
    pub(super) fn take_writer_slot(self: &Arc<Self>, workers: Workers) -> Result<WriterSlot> {
        drop(self.guard()?);
        let me = thread::current().id();
        loop {
            let mut writer = self.writer.lock();
            match *writer {
                None => {
                    *writer = Some(me);
                    return Ok(WriterSlot(Arc::clone(self)));
                }
                Some(other) if other == me => {
                    let cause =
                        "this thread is already writing to the index through another handle";
                    return Err(Error::Storage(cause.into()));
                }
                Some(_) => drop(self.writer_left.wait_timeout(writer, PATIENCE)),
            }
            workers.report("waiting", 0, 0)?;
        }
    }
}

impl Drop for Env {
    fn drop(&mut self) {
        // Whoever holds a guard also keeps this alive, so there is no wait.
        if !self.is_inherited() {
            self.map_lock.exclusively(LONG_PATIENCE, |mapping| *mapping = None);
        }
    }
}

/// The right to write, within this process.
pub(super) struct WriterSlot(pub Arc<Env>);

impl WriterSlot {
    pub fn write_lock(&self, workers: Workers) -> Result<WriteLock> {
        if !self.0.guard()?.mapping().is_writable() {
            return Err(Error::Storage("the index's files are read-only for this process".into()));
        }
        WriteLock::for_writing(&self.0.map_lock, workers)
    }

    /// Opens the files again to be rid of LMDB's page buffers, if the lock file is still the same.
    /// Reads are waited for only once for each count of `erasures`.
    pub fn drop_buffers(&self, erasures: u32) -> Result<()> {
        let has_waited = self.0.awaited_erasures.swap(erasures, Relaxed) == erasures;
        let patience = if has_waited { Duration::ZERO } else { REOPENING_PATIENCE };
        self.reopen(patience, |lock| lock == FileStatus::InPlace)
    }

    /// Opens the files again if the lock file has been replaced, and so joins those who use the new one.
    pub fn follow_lock_file(&self) -> Result<()> {
        self.reopen(REOPENING_PATIENCE, |lock| lock == FileStatus::Replaced)
    }

    /// The process must hold no write lock, since this would drop it.
    fn reopen(&self, patience: Duration, suits: impl Fn(FileStatus) -> bool) -> Result<()> {
        let Self(env) = self;
        let is_possible = env.guard()?.mapping().lock_if_reopened()?.is_some_and(suits);
        if !is_possible || env.map_lock.is_held_by_this_thread() {
            return Ok(());
        }
        let reopened = env.map_lock.exclusively(patience, |mapping| {
            if let Some(old) = mapping.take() {
                *mapping = old.reopen(env.options)?;
            }
            Ok(())
        });
        reopened.unwrap_or(Ok(()))
    }
}

impl Drop for WriterSlot {
    fn drop(&mut self) {
        *self.0.writer.lock() = None;
        self.0.writer_left.notify_one();
    }
}
