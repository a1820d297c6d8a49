//! What a write takes and prepares before it begins: its turn among threads, its turn among
//! processes, and room in the map.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::Duration;

use super::address_space::Portion;
use super::directory::{self, DATA, FileStatus, LOCK};
use super::mapping::Mapping;
use super::record_locks::{self, POLL};
use super::{Deadline, Env};
use crate::runtime::{Error, Result};

/// How long this process's reads are waited for, and new ones held up, to open the files again.
const REOPENING_PATIENCE: Duration = Duration::from_millis(500);

const POLLS_A_PAUSE: u32 = 256;

/// How often a write can be tried, should it outgrow the map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attempts {
    One,
    Many,
}

/// The right to write, within this process.
pub struct ThreadsTurn(pub Arc<Env>);

impl ThreadsTurn {
    /// It also opens the files again if that gets this process the lock file that all others use.
    pub fn take(env: &Arc<Env>, deadline: Deadline) -> Result<Self> {
        env.look(|_| Ok(()))?;
        env.writer_slot.take(deadline)?;
        let turn = Self(Arc::clone(env));
        let patience = deadline.limit(REOPENING_PATIENCE);
        if !env.look(|mapping| Ok(mapping.is_writable()))? {
            env.look(|mapping| Ok(directory::prepare_lock(&mapping.directory)))?
                .map_err(read_only)?;
            turn.reopen(patience, |_| true)?;
        } else if !env.look(Mapping::is_lock_agreed)? {
            turn.reopen(patience, |lock| lock == Some(FileStatus::Replaced))?;
        }
        if !env.look(|mapping| Ok(mapping.is_writable()))? {
            let cause = "the index is read-only for this process, which opened it without its lock \
                         file; close its snapshots, or close it and open it again";
            return Err(Error::Storage(cause.into()));
        }
        Ok(turn)
    }

    /// Opens the files again to be rid of LMDB's page buffers, if the lock file is still the same.
    /// Reads are waited for only once for each count of `erasures`.
    pub fn drop_buffers(&self, erasures: u32, deadline: Deadline) -> Result<()> {
        let has_waited = self.0.awaited_erasures.swap(erasures, Relaxed) == erasures;
        let patience = if has_waited { Duration::ZERO } else { REOPENING_PATIENCE };
        self.reopen(deadline.limit(patience), |lock| lock == Some(FileStatus::InPlace))
    }

    /// Does nothing unless the status of this process's lock file `suits`, and no commit is pinned.
    /// The process must hold no write lock, since this would drop it.
    fn reopen(&self, patience: Duration, suits: impl Fn(Option<FileStatus>) -> bool) -> Result<()> {
        let Self(env) = self;
        let is_possible = env.look(|mapping| {
            let paths = [DATA, LOCK].map(|name| mapping.directory.join(name));
            let lock = mapping.lock.as_ref().map(|it| directory::file_status(it, &paths[1]));
            Ok(suits(lock.transpose()?)
                && directory::file_status(&mapping.file, &paths[0])? == FileStatus::InPlace
                && paths.iter().all(|path| directory::may_write(path))
                && !mapping.has_pins())
        })?;
        if !is_possible || env.map_lock.is_held_by_this_thread() {
            return Ok(());
        }
        let reopened = env.map_lock.exclusively(patience, |mapping| {
            if let Some(old) = mapping.take_if(|it| !it.has_pins()) {
                *mapping = old.reopen(env.options)?;
            }
            Ok(())
        });
        reopened.unwrap_or(Ok(()))
    }

    /// Grows the map if it is filling up or was too small last time, and frees the pages that only
    /// dead readers hold.
    pub fn make_room(&self, attempts: Attempts, deadline: Deadline) -> Result<()> {
        let (Self(env), headroom) = (self, self.0.options.headroom);
        let (epoch, has_loan, size, used) = env.look(|mapping| {
            mapping.env.clear_stale_readers()?;
            Ok((mapping.epoch, mapping.has_loan, mapping.size(), mapping.used()))
        })?;
        let loan = || Portion::Loan { others: Env::recall_loans().saturating_sub(has_loan.into()) };
        let expected = if attempts == Attempts::One { used.max(headroom) } else { used };
        if env.outgrown.load(Relaxed) {
            env.remap(epoch, headroom.max(2 * size), loan(), deadline)?;
            env.outgrown.store(false, Relaxed);
            if env.look(|mapping| Ok(mapping.size()))? <= size {
                let cause = "no address space is left to map a larger index";
                return Err(Error::Storage(cause.into()));
            }
        } else if size < used + expected / 2 && !has_loan && !env.map_lock.is_held_by_this_thread()
        {
            env.remap(epoch, headroom.max(used), loan(), deadline)?;
        }
        Ok(())
    }

    /// Learns why a write failed.
    pub fn note(&self, error: &Error) {
        self.0.outgrown.fetch_or(matches!(error, Error::MapFull), Relaxed);
    }
}

impl Drop for ThreadsTurn {
    fn drop(&mut self) {
        self.0.writer_slot.vacate();
    }
}

/// Why a process that cannot use the lock file cannot write.
fn read_only(cause: std::io::Error) -> Error {
    use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem, WouldBlock};
    Error::Storage(String::from(match cause.kind() {
        PermissionDenied | ReadOnlyFilesystem => "the index's files are read-only for this process",
        WouldBlock => {
            "a process with the same id has the index open, so this one can only read it; let the \
             containers share their process ids, as with `docker run --pid=container:NAME` or \
             Kubernetes's `shareProcessNamespace: true`"
        }
        _ => return cause.into(),
    }))
}

/// The right to write, among processes.
pub struct ProcessesTurn(Arc<Env>);

impl ProcessesTurn {
    pub fn take(ThreadsTurn(env): &ThreadsTurn, deadline: Deadline) -> Result<Self> {
        let (turn, mut polls) = (Self(Arc::clone(env)), 0);
        // Those who poll would never get in between the writes of a busy process.
        if turn.with_file(record_locks::is_another_queued)? {
            sleep(deadline.limit(2 * POLL));
        }
        while !turn.with_file(record_locks::admit_writer)? {
            deadline.check("another process is writing to the index, or holds writers off")?;
            turn.with_file(|file| record_locks::set_queued(file, true))?;
            polls += 1;
            // Behind a reader that stays, as a snapshot does, other readers get a turn now and then.
            if polls % POLLS_A_PAUSE == 0 {
                turn.with_file(record_locks::release)?;
                sleep(deadline.limit(2 * POLL));
            }
            sleep(POLL);
        }
        if polls > 0 {
            turn.with_file(|file| record_locks::set_queued(file, false))?;
        }
        Ok(turn)
    }

    fn with_file<T>(&self, use_: impl FnOnce(&File) -> T) -> Result<T> {
        self.0.look(|mapping| Ok(use_(&mapping.file)))
    }
}

impl Drop for ProcessesTurn {
    fn drop(&mut self) {
        drop(self.with_file(|file| {
            record_locks::release(file);
            record_locks::set_queued(file, false);
        }));
    }
}
