//! The environment that all handles on one index share within a process.
//!
//! LMDB may be opened only once a process and resized only while no transaction is alive. So every
//! transaction holds a shared lock, the *gate*, which resizing and closing take exclusively.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::thread::{self, ThreadId};
use std::time::Duration;

use parking_lot::{ArcRwLockReadGuard, Condvar, Mutex, RawRwLock, RwLock};

use super::directory::{self, Identity};
use super::mapping::Mapping;
use crate::{Error, Result, Workers};

/// How long a wait lasts before its cause is looked at again.
const PATIENCE: Duration = Duration::from_millis(50);

/// `None` once the mapping is closed for good.
type Gate = Arc<RwLock<Option<Mapping>>>;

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
    gate: Gate,
}

static REGISTRY: Mutex<Vec<Registered>> = Mutex::new(Vec::new());

pub struct Env {
    gate: Gate,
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
        let mut registry = REGISTRY.lock();
        let identity = directory::identify(path)?;
        let shared =
            registry.iter().filter(|r| r.identity == identity).find_map(|r| r.env.upgrade());
        if let Some(env) = shared.filter(|env| may_hold(&env.gate, Option::is_some)) {
            return Ok(env);
        }
        // heed opens a path once, so close what still holds it: an environment whose last handle is
        // just going, or one whose files were deleted or replaced.
        let path = path.canonicalize()?;
        for stale in registry.iter().filter(|r| r.identity == identity || r.path == path) {
            let busy = || Error::Storage("a replaced index at this path is still in use".into());
            stale.gate.try_write_for(100 * PATIENCE).ok_or_else(busy)?.take();
        }
        registry.retain(|r| may_hold(&r.gate, Option::is_some));
        let gate = Arc::new(RwLock::new(Some(Mapping::open(&path, options)?)));
        let env = Arc::new(Self {
            gate: Arc::clone(&gate),
            headroom: options.headroom,
            outgrown: AtomicBool::new(false),
            writer: Mutex::new(None),
            writer_left: Condvar::new(),
        });
        registry.push(Registered { identity, path, env: Arc::downgrade(&env), gate });
        Ok(env)
    }

    /// Begins a transaction with `begin`, following other processes that have grown the map.
    /// The transaction must end before the pass is dropped, as it does if they are bound in order.
    pub(super) fn enter<T>(
        &self,
        begin: impl Fn(&Mapping) -> heed::Result<T>,
    ) -> Result<(Pass, T)> {
        loop {
            let pass = Pass(self.gate.read_arc());
            let mapping = pass.0.as_ref().ok_or_else(|| {
                Error::Storage(
                    "the index was replaced, or its memory map lost; open it again".into(),
                )
            })?;
            match begin(mapping) {
                Err(heed::Error::Mdb(heed::MdbError::MapResized)) => {
                    self.grow(pass, self.headroom)?;
                }
                begun => return Ok((pass, begun?)),
            }
        }
    }

    /// Grows the map before a write if it is filling up or was too small last time.
    pub(super) fn make_room(&self) -> Result<()> {
        let (pass, (size, used)) = self.enter(|mapping| Ok((mapping.size(), mapping.used())))?;
        if self.outgrown.swap(false, Relaxed) {
            self.grow(pass, 2 * size)?;
            if self.enter(|mapping| Ok(mapping.size()))?.1 == size {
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
        let epoch = Some(pass.mapping().epoch);
        let is_current = |mapping: &Option<Mapping>| mapping.as_ref().map(|m| m.epoch) == epoch;
        drop(pass);
        while may_hold(&self.gate, is_current) {
            // A waiting writer holds up new readers, among them threads that already have a pass.
            if let Some(mut mapping) = self.gate.try_write_for(PATIENCE).filter(|m| is_current(m)) {
                // SAFETY: every transaction holds a pass, and the exclusive lock shows there is none.
                *mapping = mapping.take().map(|old| unsafe { old.grow(headroom) }).transpose()?;
            }
        }
        Ok(())
    }

    /// Waits until no other thread of this process is writing.
    pub(super) fn take_turn(self: &Arc<Self>, workers: Workers) -> Result<Turn> {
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
                Some(_) => self.writer_left.wait_for(&mut writer, PATIENCE),
            };
            drop(writer);
            workers.report("waiting", 0, 0)?;
        }
    }
}

/// Tests the mapping without waiting. While it is being replaced, anything may hold.
fn may_hold(gate: &Gate, test: impl Fn(&Option<Mapping>) -> bool) -> bool {
    gate.try_read().is_none_or(|mapping| test(&mapping))
}

impl Drop for Env {
    fn drop(&mut self) {
        self.gate.write().take();
    }
}

/// Keeps the mapping open and in place.
pub(super) struct Pass(ArcRwLockReadGuard<RawRwLock, Option<Mapping>>);

impl Pass {
    pub fn mapping(&self) -> &Mapping {
        self.0.as_ref().expect("a pass is only given out for an open mapping")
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
