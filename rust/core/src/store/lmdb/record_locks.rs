//! Record locks on the data file. They end with their process, and a forked child does not inherit
//! them.
//!
//! Nothing interrupts the wait for LMDB's writer lock, so writers first poll for the *write lock*, in a way
//! that Ctrl-C can end. A process that cannot use the lock file cannot register its readers with LMDB. It holds
//! the write lock shared while it reads, so that no writer reuses their pages. A writer locks a byte that keeps new readers out
//! first, or overlapping readers could keep it out for ever.
//!
//! If the lock file is deleted, the next process makes a new one, and LMDB hides the two from each
//! other. So each process also holds a byte that stands for its lock file, and none writes while
//! another such byte is held.

use std::fs::File;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::runtime::{Error, Result};

pub const POLL: Duration = Duration::from_millis(1);
const READER_S_PATIENCE: Duration = Duration::from_mins(1);

const PENDING_WRITER: Range<i64> = 0..1;
const WRITER: Range<i64> = 1..2;
const LOCK_FILES: Range<i64> = 2..1 << 62;
const QUEUE: Range<i64> = 1 << 62..(1 << 62) + 1;

#[derive(Clone, Copy)]
enum LockOperation {
    Share,
    Own,
    /// These two take nothing.
    CouldShare,
    CouldOwn,
    Release,
}

/// Takes the write lock, unless another process is in the way. Even then, it may have taken the byte
/// that keeps new readers out, and must [`release`] that.
pub fn admit_writer(file: &File) -> bool {
    [PENDING_WRITER, WRITER].into_iter().all(|bytes| !is_refused(file, LockOperation::Own, bytes))
}

/// Says whether this process is waiting to write.
pub fn set_queued(file: &File, is_queued: bool) {
    is_refused(file, if is_queued { LockOperation::Share } else { LockOperation::Release }, QUEUE);
}

pub fn is_another_queued(file: &File) -> bool {
    is_refused(file, LockOperation::CouldOwn, QUEUE)
}

/// Shares the write lock for one more reader of this process, unless a writer is in the way.
pub fn admit_reader(file: &File) -> bool {
    !is_refused(file, LockOperation::CouldShare, PENDING_WRITER)
        && !is_refused(file, LockOperation::Share, WRITER)
}

pub fn release(file: &File) {
    is_refused(file, LockOperation::Release, PENDING_WRITER.start..WRITER.end);
}

/// Repeats `attempt` for as long as it finds a writer in the way, up to a limit.
pub fn between_writes<T>(mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let mut start = None;
    loop {
        if let Some(done) = attempt()? {
            return Ok(done);
        }
        if start.get_or_insert_with(Instant::now).elapsed() > READER_S_PATIENCE {
            let cause = "a read has waited a minute for another process's write, and a process that cannot \
                         use the index's lock file can read only between writes";
            return Err(Error::Storage(cause.into()));
        }
        std::thread::sleep(POLL);
    }
}

/// Says that this process uses the lock file with this `inode`, and returns whether all others do.
pub fn announce_lock_file(file: &File, inode: u64) -> bool {
    let own = LOCK_FILES.start + 1 + (inode % (1 << 61)) as i64;
    is_refused(file, LockOperation::Share, own..own + 1);
    !is_refused(file, LockOperation::CouldOwn, LOCK_FILES.start..own)
        && !is_refused(file, LockOperation::CouldOwn, own + 1..LOCK_FILES.end)
}

/// Whether another process with this one's id has registered in LMDB's `lock_file`, as one in another
/// container can. LMDB marks each by a lock on the byte at its id.
pub fn is_own_id_taken(lock_file: &File) -> bool {
    let id = i64::from(std::process::id());
    is_refused(lock_file, LockOperation::CouldOwn, id..id + 1)
}

/// Tries the operation, and returns whether another process's lock is in the way.
#[cfg(unix)]
fn is_refused(file: &File, operation: LockOperation, bytes: Range<i64>) -> bool {
    use std::os::fd::AsRawFd;

    use libc::{EACCES, EAGAIN, F_GETLK, F_RDLCK, F_SETLK, F_UNLCK, F_WRLCK};
    let (command, kind) = match operation {
        LockOperation::Share => (F_SETLK, F_RDLCK),
        LockOperation::Own => (F_SETLK, F_WRLCK),
        LockOperation::CouldShare => (F_GETLK, F_RDLCK),
        LockOperation::CouldOwn => (F_GETLK, F_WRLCK),
        LockOperation::Release => (F_SETLK, F_UNLCK),
    };
    // SAFETY: `flock` is plain numbers, and zeros count from the start of the file.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_start, lock.l_len) =
        (kind as libc::c_short, bytes.start, bytes.end - bytes.start);
    // SAFETY: the descriptor is open, and both commands take a pointer to a `flock`.
    if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } != 0 {
        return matches!(std::io::Error::last_os_error().raw_os_error(), Some(EAGAIN | EACCES));
    }
    command == F_GETLK && lock.l_type != F_UNLCK as libc::c_short
}

#[cfg(not(unix))]
fn is_refused(_: &File, _: LockOperation, _: Range<i64>) -> bool {
    false
}
