//! The environment that all handles on one index share within a process, since LMDB may be opened
//! only once there.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Weak};
use std::thread::{self, ThreadId};
use std::time::Duration;

use heed::MdbError;

use super::directory::{self, Identity};
use super::gate::{Gate, Pass};
use super::mapping::Mapping;
use super::ticket::Ticket;
use crate::fork::{Barrier, Owned};
use crate::sync::Mutex;
use crate::{Error, Result, Workers};

/// How long a wait lasts before its cause is looked at again.
const PATIENCE: Duration = Duration::from_millis(50);
const LONG_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Options {
    /// Whether a commit waits for the disk.
    pub durable: bool,
    /// The address space reserved beyond the data. It costs no memory and no disk.
    pub headroom: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { durable: true, headroom: 64 << 30 }
    }
}

struct Registered {
    identity: Identity,
    path: PathBuf,
    env: Weak<Env>,
    gate: Owned<Arc<Gate>>,
}

impl Registered {
    fn close(&self) -> Result<()> {
        if self.gate.is_inherited() {
            // SAFETY: the gate is inherited.
            unsafe { self.gate.abandon() };
            return Ok(());
        }
        let closed = self.gate.alone(LONG_PATIENCE, |mapping| *mapping = None);
        closed.ok_or_else(|| Error::Storage("a replaced index at this path is still in use".into()))
    }
}

/// It is used only behind [`Barrier::Registry`].
static REGISTRY: Mutex<Vec<Registered>> = Mutex::new(Vec::new());

pub struct Env {
    gate: Owned<Arc<Gate>>,
    headroom: usize,
    /// Whether the last write ran out of map.
    outgrown: AtomicBool,
    writer: Mutex<Option<ThreadId>>,
    writer_left: Condvar,
}

impl Env {
    pub fn create(path: &Path, settings: &str) -> Result<()> {
        directory::publish(path, |scratch| Mapping::initialise(scratch, settings))
    }

    /// The environment of the index at `path`. `options` count only for a process's first handle.
    pub fn open(path: &Path, options: Options) -> Result<Arc<Self>> {
        Ticket::between_writes(|| Self::try_open(path, options))
    }

    fn try_open(path: &Path, options: Options) -> Result<Option<Arc<Self>>> {
        let _barrier = Barrier::Registry.hold();
        let mut registry = REGISTRY.lock();
        registry.retain(|it| it.gate.is_inherited() || it.gate.epoch().is_some());
        let identity = directory::identify(path)?;
        let shared =
            registry.iter().filter(|it| it.identity == identity && !it.gate.is_inherited());
        if let Some(env) = shared.into_iter().find_map(|it| it.env.upgrade()) {
            return Ok(Some(env));
        }
        // heed opens a path once, so close what still holds it: an environment whose last handle is
        // just going, one whose files were deleted or replaced, or the parent process's.
        let path = path.canonicalize()?;
        while let Some(at) =
            registry.iter().position(|it| it.identity == identity || it.path == path)
        {
            registry[at].close()?;
            registry.swap_remove(at);
        }
        let Some(gate) = Mapping::open(&path, options)?.map(Gate::new) else { return Ok(None) };
        let env = Arc::new(Self {
            gate: Owned::new(Arc::clone(&gate)),
            headroom: options.headroom,
            outgrown: AtomicBool::new(false),
            writer: Mutex::new(None),
            writer_left: Condvar::new(),
        });
        registry.push(Registered {
            identity,
            path,
            env: Arc::downgrade(&env),
            gate: Owned::new(gate),
        });
        Ok(Some(env))
    }

    /// Whether it was opened before a fork, and so is of no use in this process.
    pub fn is_inherited(&self) -> bool {
        self.gate.is_inherited()
    }

    pub(super) fn pass(&self) -> Result<Pass> {
        if self.is_inherited() {
            return Err(Error::Storage("this call began before the process forked".into()));
        }
        self.gate.enter()
    }

    /// Begins a transaction with `begin`, following other processes that have grown the map.
    /// The transaction must end before the pass is dropped.
    pub(super) fn enter<T>(
        &self,
        begin: impl Fn(&Mapping) -> heed::Result<T>,
    ) -> Result<(Pass, T)> {
        loop {
            let pass = self.pass()?;
            match begin(pass.mapping()) {
                Err(heed::Error::Mdb(MdbError::MapResized)) => self.grow(pass, self.headroom)?,
                Err(heed::Error::Mdb(MdbError::ReadersFull))
                    if pass.mapping().env.clear_stale_readers()? > 0 => {}
                begun => return Ok((pass, begun?)),
            }
        }
    }

    /// Grows the map before a write if it is filling up or was too small last time, and frees the
    /// pages that only dead readers hold.
    pub(super) fn make_room(&self) -> Result<()> {
        let pass = self.pass()?;
        pass.mapping().env.clear_stale_readers()?;
        let (size, used) = (pass.mapping().size(), pass.mapping().used());
        if self.outgrown.swap(false, Relaxed) {
            self.grow(pass, 2 * size)?;
            if self.pass()?.mapping().size() == size {
                return Err(Error::Storage(
                    "no address space is left to map a larger index".into(),
                ));
            }
        } else if size < used + used / 2 {
            self.grow(pass, self.headroom.max(used))?;
        }
        Ok(())
    }

    /// Learns why a write failed.
    pub(super) fn note(&self, error: &Error) {
        self.outgrown.fetch_or(matches!(error, Error::MapFull), Relaxed);
    }

    /// Replaces the mapping that `pass` saw, unless another thread does so first.
    fn grow(&self, pass: Pass, headroom: usize) -> Result<()> {
        let (epoch, mut patience) = (pass.mapping().epoch, PATIENCE);
        drop(pass);
        if self.gate.is_held_by_this_thread() {
            let cause = "the index has outgrown its memory map, which this thread is still using";
            return Err(Error::Storage(cause.into()));
        }
        while self.gate.epoch() == Some(epoch) {
            let grown = self.gate.alone(patience, |mapping| {
                if let Some(old) = mapping.take_if(|it| it.epoch == epoch) {
                    // SAFETY: every transaction holds a pass, and there is none.
                    *mapping = Some(unsafe { old.grow(headroom) }?);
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

    /// Waits until no other thread of this process is writing.
    pub(super) fn take_turn(self: &Arc<Self>, workers: Workers) -> Result<Turn> {
        drop(self.pass()?);
        let me = thread::current().id();
        loop {
            let mut writer = self.writer.lock();
            match *writer {
                None => {
                    *writer = Some(me);
                    return Ok(Turn(Arc::clone(self)));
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
        // Whoever holds a pass also keeps this alive, so there is no wait.
        if !self.is_inherited() {
            self.gate.alone(LONG_PATIENCE, |mapping| *mapping = None);
        }
    }
}

/// The right to write, within this process.
pub(super) struct Turn(pub Arc<Env>);

impl Drop for Turn {
    fn drop(&mut self) {
        *self.0.writer.lock() = None;
        self.0.writer_left.notify_one();
    }
}
