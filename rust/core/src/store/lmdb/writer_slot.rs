//! Lets one thread of a process write to an index at a time.

use std::sync::Condvar;
use std::thread::{self, ThreadId};
use std::time::Duration;

use super::Deadline;
use crate::runtime::{Error, Mutex, Result};

/// How long a wait lasts before the host is asked whether it may go on.
const PATIENCE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct WriterSlot {
    writer: Mutex<Option<ThreadId>>,
    vacated: Condvar,
}

impl WriterSlot {
    /// Waits for other threads. It cannot wait for this one, where another task may hold the slot.
    pub fn take(&self, deadline: Deadline) -> Result<()> {
        let me = thread::current().id();
        loop {
            let writer = self.writer.lock();
            if *writer == Some(me) {
                return Err(Error::Busy(
                    "another task or another handle has a transaction open on this thread, and \
                     waiting for it would stop the thread, so nothing was written; run each \
                     transaction() whole in a thread, with `await asyncio.to_thread(function)`, \
                     and do not await inside one"
                        .into(),
                ));
            }
            let patience = deadline.limit(PATIENCE);
            let waited = self.vacated.wait_timeout_while(writer, patience, |it| it.is_some());
            let (mut writer, _) = waited.unwrap_or_else(std::sync::PoisonError::into_inner);
            if writer.is_none() {
                *writer = Some(me);
                return Ok(());
            }
            drop(writer);
            deadline.check("another thread is writing to the index")?;
        }
    }

    pub fn vacate(&self) {
        *self.writer.lock() = None;
        self.vacated.notify_one();
    }

    /// Runs `work` if no thread has the slot, and lets none take it meanwhile.
    pub fn while_vacant<T>(&self, work: impl FnOnce() -> Option<T>) -> Option<T> {
        let writer = self.writer.lock();
        writer.is_none().then(work)?
    }
}
