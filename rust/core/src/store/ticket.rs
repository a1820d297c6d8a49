//! Record locks on the data file. They end with their process, and a forked child does not inherit
//! them.
//!
//! Nothing interrupts the wait for LMDB's writer lock, so writers first poll for a ticket, in a way
//! that Ctrl-C can end. A process that may not write cannot register its readers with LMDB. It holds
//! the ticket shared while it reads, so that no writer reuses their pages. A writer shuts a turnstile
//! first, or overlapping readers could keep it out for ever.

use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Error, Result, Workers};

const POLL: Duration = Duration::from_millis(1);
const READER_S_PATIENCE: Duration = Duration::from_mins(1);

pub(super) struct Ticket(Arc<File>);

#[derive(Clone, Copy)]
enum Wish {
    ShutTurnstile,
    Write,
    /// Takes nothing.
    PassTurnstile,
    Read,
    Release,
}

impl Ticket {
    pub fn for_writing(file: &Arc<File>, workers: Workers) -> Result<Self> {
        let ticket = Self(Arc::clone(file));
        for wish in [Wish::ShutTurnstile, Wish::Write] {
            while is_refused(file, wish) {
                std::thread::sleep(POLL);
                workers.report("waiting", 0, 0)?;
            }
        }
        Ok(ticket)
    }

    /// Fills `ticket` for one more reader of this process, unless a writer is in the way.
    pub fn admit_reader(ticket: &mut Option<Self>, file: &Arc<File>) -> bool {
        if is_refused(file, Wish::PassTurnstile)
            || (ticket.is_none() && is_refused(file, Wish::Read))
        {
            return false;
        }
        ticket.get_or_insert_with(|| Self(Arc::clone(file)));
        true
    }

    /// Repeats `attempt` for as long as it finds a writer in the way, up to a limit.
    pub fn between_writes<T>(mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<T> {
        let mut start = None;
        loop {
            if let Some(done) = attempt()? {
                return Ok(done);
            }
            if start.get_or_insert_with(Instant::now).elapsed() > READER_S_PATIENCE {
                let cause = "another process has been writing for a minute, and a process without \
                             write permission can read only between writes";
                return Err(Error::Storage(cause.into()));
            }
            std::thread::sleep(POLL);
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        is_refused(&self.0, Wish::Release);
    }
}

/// Makes the wish, and returns whether another process's lock is in the way. The turnstile is the
/// file's first byte, and the ticket its second.
#[cfg(unix)]
fn is_refused(file: &File, wish: Wish) -> bool {
    use std::os::fd::AsRawFd;

    use libc::{EACCES, EAGAIN, F_GETLK, F_RDLCK, F_SETLK, F_UNLCK, F_WRLCK};
    let (command, kind, start, len) = match wish {
        Wish::ShutTurnstile => (F_SETLK, F_WRLCK, 0, 1),
        Wish::Write => (F_SETLK, F_WRLCK, 1, 1),
        Wish::PassTurnstile => (F_GETLK, F_RDLCK, 0, 1),
        Wish::Read => (F_SETLK, F_RDLCK, 1, 1),
        Wish::Release => (F_SETLK, F_UNLCK, 0, 2),
    };
    // SAFETY: `flock` is plain numbers, and zeros count from the start of the file.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_start, lock.l_len) = (kind as libc::c_short, start, len);
    // SAFETY: the descriptor is open, and both commands take a pointer to a `flock`.
    if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } != 0 {
        return matches!(std::io::Error::last_os_error().raw_os_error(), Some(EAGAIN | EACCES));
    }
    command == F_GETLK && lock.l_type != F_UNLCK as libc::c_short
}

#[cfg(not(unix))]
fn is_refused(_: &File, _: Wish) -> bool {
    false
}
