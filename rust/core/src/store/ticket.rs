//! A record lock on the data file. It ends with its process, and a forked child does not inherit it.
//!
//! Nothing interrupts the wait for LMDB's writer lock, so writers first poll for this one, in a way
//! that Ctrl-C can end. A process that may not write cannot register its readers with LMDB. It holds
//! this lock shared while it reads, so that no writer reuses their pages.

use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Error, Result, Workers};

const POLL: Duration = Duration::from_millis(1);
const READER_S_PATIENCE: Duration = Duration::from_mins(1);

pub(super) struct Ticket(Arc<File>);

#[derive(Clone, Copy)]
enum Wish {
    Write,
    Read,
    Release,
}

impl Ticket {
    pub fn for_writing(file: &Arc<File>, workers: Workers) -> Result<Self> {
        while is_refused(file, Wish::Write) {
            std::thread::sleep(POLL);
            workers.report("waiting", 0, 0)?;
        }
        Ok(Self(Arc::clone(file)))
    }

    pub fn for_reading(file: &Arc<File>) -> Result<Self> {
        let start = Instant::now();
        while is_refused(file, Wish::Read) {
            if start.elapsed() > READER_S_PATIENCE {
                let cause = "another process has been writing for a minute, and a process without \
                             write permission can read only between writes";
                return Err(Error::Storage(cause.into()));
            }
            std::thread::sleep(POLL);
        }
        Ok(Self(Arc::clone(file)))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        is_refused(&self.0, Wish::Release);
    }
}

/// Makes the wish, and returns whether another process's lock is in the way.
#[cfg(unix)]
fn is_refused(file: &File, wish: Wish) -> bool {
    use rustix::fs::{FlockOperation, fcntl_lock};
    use rustix::io::Errno;
    let operation = match wish {
        Wish::Write => FlockOperation::NonBlockingLockExclusive,
        Wish::Read => FlockOperation::NonBlockingLockShared,
        Wish::Release => FlockOperation::NonBlockingUnlock,
    };
    matches!(fcntl_lock(file, operation), Err(Errno::AGAIN | Errno::ACCESS))
}

#[cfg(not(unix))]
fn is_refused(_: &File, _: Wish) -> bool {
    false
}
