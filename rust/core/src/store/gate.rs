//! Keeps a mapping in place while transactions use it.
//!
//! LMDB may be resized or closed only while no transaction is alive in the process. So every
//! transaction holds a [`Pass`]. This is a reader-writer lock, but one that a thread may enter
//! again, that can be waited for with a limit, and that a forked child can break.

use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use super::mapping::Mapping;
use super::ticket;
use crate::fork::Barrier;
use crate::sync::Mutex;
use crate::{Error, Result};

pub struct Gate {
    /// `None` once it is closed for good.
    mapping: UnsafeCell<Option<Mapping>>,
    crowd: Mutex<Crowd>,
    changed: Condvar,
}

#[derive(Default)]
struct Crowd {
    /// The thread of each pass.
    holders: Vec<ThreadId>,
    /// How many threads wait to be alone. Meanwhile no other gets its first pass.
    claims: usize,
    /// How many passes are for a sweep.
    sweeps: usize,
}

// SAFETY: `mapping` is changed only under `crowd`'s lock and while there is no pass, and read only
// under that lock or through a pass. `Mapping` is `Send` and `Sync`.
unsafe impl Sync for Gate {}

impl Gate {
    pub fn new(mapping: Mapping) -> Arc<Self> {
        let mapping = UnsafeCell::new(Some(mapping));
        Arc::new(Self { mapping, crowd: Mutex::default(), changed: Condvar::new() })
    }

    pub fn enter(self: &Arc<Self>) -> Result<Pass> {
        ticket::between_writes(|| self.try_enter())
    }

    fn try_enter(self: &Arc<Self>) -> Result<Option<Pass>> {
        let holder = thread::current().id();
        let is_barred = |crowd: &mut Crowd| crowd.claims > 0 && !crowd.holders.contains(&holder);
        let crowd = self.changed.wait_while(self.crowd.lock(), is_barred);
        let mut crowd = crowd.unwrap_or_else(PoisonError::into_inner);
        // SAFETY: the lock is held.
        let mapping = unsafe { &*self.mapping.get() }.as_ref().ok_or_else(|| {
            Error::Storage("the index was replaced, or its memory map lost; open it again".into())
        })?;
        // Without LMDB's locks, the ticket keeps writers away for as long as there are passes.
        if !mapping.is_writable()
            && !crowd.holders.contains(&holder)
            && !ticket::admit_reader(&mapping.file)
        {
            return Ok(None);
        }
        crowd.holders.push(holder);
        Ok(Some(Pass { gate: Arc::clone(self), holder, is_sweep: AtomicBool::new(false) }))
    }

    /// Takes a brief look at the mapping without a pass, if it is open.
    pub fn peek<T>(&self, look: impl FnOnce(&Mapping) -> T) -> Option<T> {
        let _crowd = self.crowd.lock();
        // SAFETY: the lock is held.
        unsafe { &*self.mapping.get() }.as_ref().map(look)
    }

    pub fn epoch(&self) -> Option<u64> {
        self.peek(|mapping| mapping.epoch)
    }

    pub fn is_held_by_this_thread(&self) -> bool {
        self.crowd.lock().holders.contains(&thread::current().id())
    }

    /// Runs `change` once there is no pass, unless that takes longer than `patience`.
    pub fn alone<T>(
        &self,
        patience: Duration,
        change: impl FnOnce(&mut Option<Mapping>) -> T,
    ) -> Option<T> {
        let mut crowd = self.crowd.lock();
        crowd.claims += 1;
        let waited = self.changed.wait_timeout_while(crowd, patience, |it| !it.holders.is_empty());
        let (mut crowd, _) = waited.unwrap_or_else(PoisonError::into_inner);
        crowd.claims -= 1;
        self.changed.notify_all();
        crowd.holders.is_empty().then(|| {
            let _barrier = Barrier::Mapping.hold();
            // SAFETY: the lock is held, and there is no pass.
            change(unsafe { &mut *self.mapping.get() })
        })
    }

    /// Closes the mapping whatever passes there are.
    ///
    /// # Safety
    ///
    /// The gate must be inherited through a fork, so that no thread will use it or its passes.
    pub unsafe fn abandon(&self) {
        let _barrier = Barrier::Mapping.hold();
        // SAFETY: no thread uses the gate, and the fork waited for any change to the mapping.
        drop(unsafe { &mut *self.mapping.get() }.take());
    }
}

pub struct Pass {
    gate: Arc<Gate>,
    holder: ThreadId,
    is_sweep: AtomicBool,
}

impl Pass {
    pub fn is_sweep(&self) -> bool {
        self.is_sweep.load(Relaxed)
    }

    /// Says that much of the file will be read from now until the pass ends. See [`super::paging`].
    pub fn begin_sweep(&self) {
        if !self.is_sweep.swap(true, Relaxed) {
            let mut crowd = self.gate.crowd.lock();
            crowd.sweeps += 1;
            self.mapping().set_read_ahead(true);
        }
    }

    pub fn mapping(&self) -> &Mapping {
        // SAFETY: the mapping does not change while there is a pass.
        let mapping = unsafe { &*self.gate.mapping.get() };
        mapping.as_ref().expect("a pass is only given out for an open mapping")
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        let mut crowd = self.gate.crowd.lock();
        if *self.is_sweep.get_mut() {
            crowd.sweeps -= 1;
            if crowd.sweeps == 0 {
                self.mapping().set_read_ahead(false);
            }
        }
        if let Some(position) = crowd.holders.iter().position(|&it| it == self.holder) {
            crowd.holders.swap_remove(position);
        }
        if crowd.holders.is_empty() {
            if !self.mapping().is_writable() {
                ticket::release(&self.mapping().file);
            }
            if crowd.claims > 0 {
                self.gate.changed.notify_all();
            }
        }
    }
}
