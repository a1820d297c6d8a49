//! Waiting for a writer in another process, in a way that Ctrl-C can end.
//!
//! Nothing interrupts the wait for LMDB's writer lock, so writers first take a record lock on the
//! data file, for which they poll. It is only a courtesy: if it is lost or cannot be had, LMDB's
//! lock still keeps them apart. It ends with its process, and a forked child does not inherit it.

use std::fs::File;
use std::time::Duration;

use super::Env;
use crate::{Result, Workers};

const POLL: Duration = Duration::from_millis(1);

/// Closing the file releases the lock.
pub(super) struct Ticket {
    _file: Option<File>,
}

impl Ticket {
    pub fn take(env: &Env, workers: Workers) -> Result<Self> {
        let (_, file) = env.enter(|mapping| Ok(mapping.env.try_clone_inner_file().ok()))?;
        while file.as_ref().is_some_and(is_held_elsewhere) {
            std::thread::sleep(POLL);
            workers.report("waiting", 0, 0)?;
        }
        Ok(Self { _file: file })
    }
}

/// Tries to lock `file`.
#[cfg(unix)]
fn is_held_elsewhere(file: &File) -> bool {
    use rustix::fs::{FlockOperation, fcntl_lock};
    use rustix::io::Errno;
    matches!(
        fcntl_lock(file, FlockOperation::NonBlockingLockExclusive),
        Err(Errno::AGAIN | Errno::ACCESS)
    )
}

#[cfg(not(unix))]
fn is_held_elsewhere(_: &File) -> bool {
    false
}
