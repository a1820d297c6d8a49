//! Keeps a mapping in place while calls use it.
//!
//! LMDB may be resized or closed only while no call holds an address in its map. So every call holds
//! a [`MapGuard`]. This is a reader-writer lock, but one that a thread may enter again, that can be
//! waited for with a limit, and that a forked child can break. It knows threads and not tasks,
//! because a thread can never wait for a guard of its own, whichever of its tasks holds that.

use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use super::mapping::Mapping;
use super::record_locks;
use crate::runtime::fork::Barrier;
use crate::runtime::{Error, Mutex, Result};

pub struct MapLock {
    /// `None` once it is closed for good.
    mapping: UnsafeCell<Option<Mapping>>,
    state: Mutex<LockState>,
    changed: Condvar,
}

#[derive(Default)]
struct LockState {
    /// The thread of each guard.
    holders: Vec<ThreadId>,
    /// How many threads wait to be alone. Meanwhile no other gets its first guard.
    claims: usize,
    /// How many guards are for a sweep.
    sweeps: usize,
}

impl LockState {
    fn admit_writers_if_idle(&self, mapping: &Mapping) {
        if !mapping.is_writable() && self.holders.is_empty() && !mapping.has_pins() {
            record_locks::release(&mapping.file);
        }
    }
}

fn closed() -> Error {
    Error::Storage("the index was replaced, or its memory map lost; open it again".into())
}

// SAFETY: `mapping` is changed only under `state`'s lock and while there is no guard, and read only
// under that lock or through a guard. `Mapping` is `Send` and `Sync`.
unsafe impl Sync for MapLock {}

impl MapLock {
    pub fn new(mapping: Mapping) -> Arc<Self> {
        let mapping = UnsafeCell::new(Some(mapping));
        Arc::new(Self { mapping, state: Mutex::default(), changed: Condvar::new() })
    }

    pub fn enter(self: &Arc<Self>) -> Result<MapGuard> {
        record_locks::between_writes(|| self.try_enter())
    }

    fn try_enter(self: &Arc<Self>) -> Result<Option<MapGuard>> {
        let holder = thread::current().id();
        let is_barred =
            |state: &mut LockState| state.claims > 0 && !state.holders.contains(&holder);
        let state = self.changed.wait_while(self.state.lock(), is_barred);
        let mut state = state.unwrap_or_else(PoisonError::into_inner);
        // SAFETY: the lock is held.
        let mapping = unsafe { &*self.mapping.get() }.as_ref().ok_or_else(closed)?;
        // Without LMDB's locks, the write lock keeps writers away for as long as there are guards or
        // pins. Whoever has one must not wait for a writer, which would be waiting for them.
        if !mapping.is_writable()
            && !state.holders.contains(&holder)
            && !mapping.has_pins()
            && !record_locks::admit_reader(&mapping.file)
        {
            return Ok(None);
        }
        state.holders.push(holder);
        Ok(Some(MapGuard { map_lock: Arc::clone(self), holder, is_sweep: AtomicBool::new(false) }))
    }

    /// Takes a brief look at the mapping without a guard.
    pub fn peek<T>(&self, look: impl FnOnce(&Mapping) -> T) -> Result<T> {
        let _state = self.state.lock();
        // SAFETY: the lock is held.
        unsafe { &*self.mapping.get() }.as_ref().map(look).ok_or_else(closed)
    }

    pub fn epoch(&self) -> Option<u64> {
        self.peek(|mapping| mapping.epoch).ok()
    }

    pub fn unpin(&self, id: u64) {
        let state = self.state.lock();
        // SAFETY: the lock is held.
        if let Some(mapping) = unsafe { &*self.mapping.get() } {
            mapping.unpin(id);
            state.admit_writers_if_idle(mapping);
        }
    }

    pub fn is_held_by_this_thread(&self) -> bool {
        self.state.lock().holders.contains(&thread::current().id())
    }

    /// Runs `change` once there is no guard, unless that takes longer than `patience`.
    pub fn exclusively<T>(
        &self,
        patience: Duration,
        change: impl FnOnce(&mut Option<Mapping>) -> T,
    ) -> Option<T> {
        let mut state = self.state.lock();
        state.claims += 1;
        let waited = self.changed.wait_timeout_while(state, patience, |it| !it.holders.is_empty());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.claims -= 1;
        self.changed.notify_all();
        state.holders.is_empty().then(|| {
            let _barrier = Barrier::Mapping.hold();
            // SAFETY: the lock is held, and there is no guard.
            change(unsafe { &mut *self.mapping.get() })
        })
    }

    /// Closes the mapping whatever guards there are.
    ///
    /// # Safety
    ///
    /// The map lock must be inherited through a fork, so that no thread will use it or its guards.
    pub unsafe fn abandon(&self) {
        let _barrier = Barrier::Mapping.hold();
        // SAFETY: no thread uses the map lock, and the fork waited for any change to the mapping.
        drop(unsafe { &mut *self.mapping.get() }.take());
    }
}

pub struct MapGuard {
    map_lock: Arc<MapLock>,
    holder: ThreadId,
    is_sweep: AtomicBool,
}

impl MapGuard {
    pub fn is_sweep(&self) -> bool {
        self.is_sweep.load(Relaxed)
    }

    /// Says that much of the file will be read from now until the guard ends. See [`super::paging`].
    pub fn begin_sweep(&self) {
        if !self.is_sweep.swap(true, Relaxed) {
            let mut state = self.map_lock.state.lock();
            state.sweeps += 1;
            self.mapping().set_read_ahead(true);
        }
    }

    #[inline]
    pub fn mapping(&self) -> &Mapping {
        // SAFETY: the mapping does not change while there is a guard.
        let mapping = unsafe { &*self.map_lock.mapping.get() };
        mapping.as_ref().expect("a guard is only given out for an open mapping")
    }
}

impl Drop for MapGuard {
    fn drop(&mut self) {
        let mut state = self.map_lock.state.lock();
        if *self.is_sweep.get_mut() {
            state.sweeps -= 1;
            if state.sweeps == 0 {
                self.mapping().set_read_ahead(false);
            }
        }
        if let Some(position) = state.holders.iter().position(|&it| it == self.holder) {
            state.holders.swap_remove(position);
        }
        state.admit_writers_if_idle(self.mapping());
        if state.holders.is_empty() && state.claims > 0 {
            self.map_lock.changed.notify_all();
        }
    }
}
