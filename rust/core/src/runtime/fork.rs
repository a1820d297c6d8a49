//! Surviving a fork.
//!
//! A child inherits its parent's transactions, which it must not end, and locks that are held by
//! threads that it does not have. So whatever was made before the fork is abandoned there, and the
//! child opens the index anew. Only opening, resizing and closing must be whole for that, and a
//! fork waits for them.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::MutexGuard;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Mutex;

static FORKS: AtomicU64 = AtomicU64::new(0);
static BARRIERS: [Mutex<()>; 2] = [const { Mutex::new(()) }; 2];

/// What a fork waits for. A thread that holds both took them in this order.
#[derive(Clone, Copy)]
pub enum Barrier {
    Registry,
    Mapping,
}

impl Barrier {
    /// Holds off forks, and other threads that want this barrier.
    pub fn hold(self) -> MutexGuard<'static, ()> {
        BARRIERS[self as usize].lock()
    }
}

/// Starts counting forks. It must be called before anything is [`ProcessOwned`].
pub fn watch() {
    #[cfg(unix)]
    {
        thread_local! {
            static HELD: std::cell::Cell<Option<[MutexGuard<'static, ()>; 2]>> =
                const { std::cell::Cell::new(None) };
        }
        extern "C" fn before() {
            let _ = HELD
                .try_with(|it| it.set(Some([Barrier::Registry.hold(), Barrier::Mapping.hold()])));
        }
        extern "C" fn in_parent() {
            drop(HELD.try_with(std::cell::Cell::take));
        }
        extern "C" fn in_child() {
            FORKS.fetch_add(1, Relaxed);
            in_parent();
        }
        static WATCHING: std::sync::Once = std::sync::Once::new();
        WATCHING.call_once(|| {
            // SAFETY: the handlers cannot unwind, and no thread forks while it holds a barrier, since
            // none calls the host then.
            unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
        });
    }
}

/// It differs between a process and its forked child.
pub fn count() -> u64 {
    FORKS.load(Relaxed)
}

/// A value that only the process that made it drops.
pub struct ProcessOwned<T> {
    value: ManuallyDrop<T>,
    forks: u64,
}

impl<T> ProcessOwned<T> {
    pub fn new(value: T) -> Self {
        Self { value: ManuallyDrop::new(value), forks: count() }
    }

    pub fn is_inherited(&self) -> bool {
        self.forks != count()
    }

    /// The value, unless it is inherited.
    pub fn into_inner(self) -> Option<T> {
        let mut this = ManuallyDrop::new(self);
        // SAFETY: `this` is not used or dropped afterwards.
        (!this.is_inherited()).then(|| unsafe { ManuallyDrop::take(&mut this.value) })
    }
}

impl<T> Deref for ProcessOwned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> DerefMut for ProcessOwned<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<T> Drop for ProcessOwned<T> {
    fn drop(&mut self) {
        if !self.is_inherited() {
            // SAFETY: the value is not used afterwards.
            unsafe { ManuallyDrop::drop(&mut self.value) };
        }
    }
}
