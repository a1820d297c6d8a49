//! The environment that all handles on one index share within a process, since LMDB may open a file
//! only once there.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use heed::MdbError;

use super::address_space::Portion;
use super::directory::{self, DATA, FileStatus, Identity, LOCK};
use super::map_lock::{MapGuard, MapLock};
use super::mapping::{Mapping, Options};
use super::writer_slot::WriterSlot;
use super::{Deadline, record_locks};
use crate::runtime::fork::{Barrier, ProcessOwned};
use crate::runtime::{Error, Mutex, Result, Workers};

/// How long calls are first waited for, and new ones held up, to replace the map,
const PATIENCE: Duration = Duration::from_millis(50);
/// and how long at most.
const LONG_PATIENCE: Duration = Duration::from_secs(5);

/// The open environments. It is used only behind [`Barrier::Registry`].
static REGISTRY: Mutex<Vec<Registered>> = Mutex::new(Vec::new());

pub struct Env {
    pub(super) map_lock: ProcessOwned<Arc<MapLock>>,
    pub(super) options: Options,
    pub(super) writer_slot: WriterSlot,
    /// Whether the last write ran out of map.
    pub(super) outgrown: AtomicBool,
    /// The count of erasures for which reads were last waited for.
    pub(super) awaited_erasures: AtomicU32,
}

impl Env {
    /// Makes an index that has only these entries in [`super::Db::Meta`].
    pub fn create(path: &Path, meta: &[(&[u8], Vec<u8>)]) -> Result<()> {
        directory::publish(path, |scratch| Mapping::initialise(scratch, meta))
    }

    /// The environment of the index at `path`. `options` count only for a process's first handle.
    pub fn open(path: &Path, options: Options) -> Result<Arc<Self>> {
        record_locks::between_writes(|| Self::find_or_open(path, options))
    }

    /// There is none if that must wait for another process's write.
    fn find_or_open(path: &Path, options: Options) -> Result<Option<Arc<Self>>> {
        let _barrier = Barrier::Registry.hold();
        let mut registry = REGISTRY.lock();
        registry.retain(|it| it.map_lock.is_inherited() || it.map_lock.epoch().is_some());
        let identity = directory::identify(path)?;
        if let Some(env) =
            registry.iter().filter(|it| it.identity == identity).find_map(Registered::env)
        {
            return Ok(Some(env));
        }
        let path = path.canonicalize()?;
        while let Some(at) = registry.iter().position(|it| it.is_in_the_way(&identity, &path)) {
            registry[at].close()?;
            registry.swap_remove(at);
        }
        recall_loans(&registry);
        let opening = Barrier::Mapping.hold();
        let Some(mapping) = Mapping::open(&path, options)? else { return Ok(None) };
        drop(opening);
        let (identity, map_lock) = (mapping.identity()?, MapLock::new(mapping));
        let env = Arc::new(Self {
            map_lock: ProcessOwned::new(Arc::clone(&map_lock)),
            options,
            writer_slot: WriterSlot::default(),
            outgrown: AtomicBool::new(false),
            awaited_erasures: AtomicU32::new(0),
        });
        let map_lock = ProcessOwned::new(map_lock);
        registry.push(Registered { identity, path, env: Arc::downgrade(&env), map_lock });
        Ok(Some(env))
    }

    /// Refuses a write that whoever opens `path` would never see. That of a temporary index has no
    /// such reader.
    pub fn require_at(&self, path: &Path) -> Result<()> {
        let event = match self.look(|it| directory::file_status(&it.file, &path.join(DATA)))? {
            FileStatus::Replaced if self.options.durable => "replaced",
            FileStatus::Deleted if self.options.durable => "deleted",
            _ => return Ok(()),
        };
        Err(Error::Storage(format!(
            "the index was {event} while it was open, so nothing was written; open it again"
        )))
    }

    /// The size of the data file, wherever that is by now.
    pub fn file_bytes(&self) -> Result<u64> {
        self.look(|mapping| Ok(mapping.file.metadata()?.len()))
    }

    /// Whether it was opened before a fork, and so is of no use in this process.
    pub fn is_inherited(&self) -> bool {
        self.map_lock.is_inherited()
    }

    fn own_map_lock(&self) -> Result<&Arc<MapLock>> {
        if self.is_inherited() {
            return Err(Error::Storage("this call began before the process forked".into()));
        }
        Ok(&self.map_lock)
    }

    pub(super) fn guard(&self) -> Result<MapGuard> {
        self.own_map_lock()?.enter()
    }

    /// Takes a brief look at the mapping, without waiting for anything.
    pub(super) fn look<T>(&self, look: impl FnOnce(&Mapping) -> Result<T>) -> Result<T> {
        self.own_map_lock()?.peek(look)?
    }

    /// Begins a transaction with `begin`, following other processes that have grown the map.
    /// The transaction must end before the guard is dropped.
    pub(super) fn enter<T>(
        &self,
        deadline: Option<Deadline>,
        begin: impl Fn(&Mapping) -> heed::Result<T>,
    ) -> Result<(MapGuard, T)> {
        loop {
            let guard = self.guard()?;
            match begin(guard.mapping()) {
                Err(heed::Error::Mdb(MdbError::MapResized)) => {
                    let epoch = guard.mapping().epoch;
                    drop(guard);
                    Self::recall_loans();
                    let deadline = deadline.unwrap_or(Deadline::after(None, Workers::inline()));
                    self.remap(epoch, self.options.headroom, Portion::Share, deadline)?;
                }
                Err(heed::Error::Mdb(MdbError::ReadersFull))
                    if guard.mapping().env.clear_stale_readers()? > 0 => {}
                begun => return Ok((guard, begun?)),
            }
        }
    }

    /// Replaces the map of `epoch`, unless another thread does so first.
    pub(super) fn remap(
        &self,
        epoch: u64,
        headroom: usize,
        portion: Portion,
        deadline: Deadline,
    ) -> Result<()> {
        if self.map_lock.is_held_by_this_thread() {
            let cause = "the index has outgrown its memory map, which this thread is still using";
            return Err(Error::Storage(cause.into()));
        }
        let mut patience = PATIENCE;
        while self.map_lock.epoch() == Some(epoch) {
            let grown = self.map_lock.exclusively(deadline.limit(patience), |mapping| {
                if let Some(old) = mapping.take_if(|it| it.epoch == epoch) {
                    // SAFETY: every call holds a guard, and there is none.
                    *mapping = Some(unsafe { old.remap(headroom, portion) }?);
                }
                Ok(())
            });
            if let Some(grown) = grown {
                return grown;
            }
            deadline.check("the index's memory map must grow, and a read is still using it")?;
            // A claim holds up new readers. Behind a long query, they get a turn now and then.
            thread::sleep(deadline.limit(PATIENCE));
            patience = (2 * patience).min(LONG_PATIENCE);
        }
        Ok(())
    }

    /// Takes back the loans of address space that are not in use, and counts the others.
    pub(super) fn recall_loans() -> usize {
        let _barrier = Barrier::Registry.hold();
        recall_loans(&REGISTRY.lock())
    }

    /// Gives back a loan of address space unless it is in use, and returns whether there is none left.
    fn repay(&self) -> bool {
        let shrink = |mapping: &mut Option<Mapping>| {
            // SAFETY: every call holds a guard, and there is none.
            let shrunk = |old: Mapping| unsafe { old.remap(self.options.headroom, Portion::Share) };
            *mapping = mapping.take().and_then(|old| shrunk(old).ok());
        };
        let shrink_if_idle = || self.map_lock.exclusively(Duration::ZERO, shrink);
        !self.map_lock.peek(|mapping| mapping.has_loan).unwrap_or(false)
            || self.writer_slot.while_vacant(shrink_if_idle).is_some()
    }
}

impl Drop for Env {
    fn drop(&mut self) {
        // Whoever holds a guard also keeps this alive, so there is no wait.
        if !self.is_inherited() {
            self.map_lock.exclusively(LONG_PATIENCE, |mapping| *mapping = None);
        }
    }
}

fn recall_loans(registry: &[Registered]) -> usize {
    registry.iter().filter_map(Registered::env).filter(|env| !env.repay()).count()
}

struct Registered {
    identity: Identity,
    path: PathBuf,
    env: Weak<Env>,
    map_lock: ProcessOwned<Arc<MapLock>>,
}

impl Registered {
    fn env(&self) -> Option<Arc<Env>> {
        if self.map_lock.is_inherited() { None } else { self.env.upgrade() }
    }

    /// Whether it must be closed before the data file with this `identity` is opened at `path`: it is
    /// the parent process's, or its last handle is just going, or it has the same lock file. An index
    /// that was replaced as a whole stays open for its readers.
    fn is_in_the_way(&self, identity: &Identity, path: &Path) -> bool {
        let has_lock_file = |mapping: &Mapping| {
            let status = |lock| directory::file_status(lock, &path.join(LOCK));
            mapping.lock.as_deref().is_some_and(|it| matches!(status(it), Ok(FileStatus::InPlace)))
        };
        self.identity == *identity
            || (self.path == path
                && (self.map_lock.is_inherited()
                    || self.map_lock.peek(has_lock_file).unwrap_or(false)))
    }

    fn close(&self) -> Result<()> {
        if self.map_lock.is_inherited() {
            // SAFETY: the map lock is inherited.
            unsafe { self.map_lock.abandon() };
            return Ok(());
        }
        let closed = self.map_lock.exclusively(LONG_PATIENCE, |mapping| *mapping = None);
        closed.ok_or_else(|| Error::Storage("a replaced index at this path is still in use".into()))
    }
}
