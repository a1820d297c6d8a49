//! An open LMDB environment: its databases and the size of its memory map.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use heed::{CommitOrAbort, EnvFlags, EnvOpenOptions, RoTxn, RwTxn, WithoutTls};

use super::address_space::{GRAIN, Portion};
use super::databases::{Database, Databases, Db, FORMAT, format_version, set_format_version};
use super::descriptors::Descriptor;
use super::directory::{self, DATA, Identity, LOCK, READERS};
use super::pages::{self, Header};
use super::paging::{self, CacheState};
use super::record_locks;
use super::shared_txn::SharedTxn;
use crate::runtime::fork::{Barrier, ProcessOwned};
use crate::runtime::{Error, Mutex, Result, Workers, corrupt};

/// How often opening is tried while the lock file is in another process's hands.
const ATTEMPTS: u32 = 8;

#[derive(Clone, Copy)]
pub struct Options {
    /// Whether a commit waits for the disk.
    pub durable: bool,
    /// The address space to reserve beyond the data, if there is plenty. It costs no memory and no disk.
    pub headroom: usize,
}

pub struct Mapping {
    /// The transactions that outlast a call. Declared first, so they end before the environment.
    pins: Mutex<BTreeMap<u64, ProcessOwned<Arc<SharedTxn<'static>>>>>,
    /// Transactions borrow it, so it keeps its address when the mapping is moved.
    pub env: Arc<heed::Env<WithoutTls>>,
    /// Where the files were when they were opened.
    pub directory: PathBuf,
    pub databases: Databases<'static>,
    /// Changes whenever addresses in the map do, and is never used twice in a process.
    pub epoch: u64,
    /// The data file.
    pub file: Descriptor,
    /// There is none if this process cannot use the lock file. It can then only read.
    pub lock: Option<Descriptor>,
    /// Whether the map holds more than its share of scarce address space.
    pub has_loan: bool,
    /// The state's count of erasures at the first write.
    pub erasures: OnceLock<u32>,
    pub cache_state: CacheState,
    /// The address of the map, once it has been looked for.
    start: OnceLock<usize>,
}

enum Attempt {
    Opened(Mapping),
    BehindWriter,
    /// The lock file does not fit the data file.
    WrongLock,
}

impl Mapping {
    /// Writes an index into `scratch` that has only the entries `meta`. It gets a lock file too,
    /// which shows that there is room for one.
    pub fn initialise(scratch: &Path, meta: &[(&[u8], Vec<u8>)]) -> Result<()> {
        directory::prepare_lock(scratch)?;
        Self::fill_new(scratch, 0, EnvFlags::empty(), |txn, databases| {
            set_format_version(txn, databases[Db::Meta])?;
            Ok(meta.iter().try_for_each(|(key, value)| databases[Db::Meta].put(txn, key, value))?)
        })
    }

    /// Makes the databases in `scratch`, which is this thread's alone, with up to `bytes` in them.
    pub fn fill_new(
        scratch: &Path,
        bytes: usize,
        flags: EnvFlags,
        fill: impl FnOnce(&mut RwTxn, Databases) -> Result<()>,
    ) -> Result<()> {
        let opening = Barrier::Mapping.hold();
        let (env, _) = open_env(scratch, whole_map(bytes + GRAIN), flags)?;
        drop(opening);
        let filled = (|| {
            env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
                let databases =
                    Databases::find(|db| Ok(opener.create_database(txn, Some(db.name()))?))?;
                fill(txn, databases).map(|()| CommitOrAbort::<_, ()>::Commit(databases))
            })
        })();
        let _closing = Barrier::Mapping.hold();
        drop(env);
        filled.map(drop)
    }

    /// Opens for writing if the files allow it, since a later handle in this process may write.
    /// If they do not, and another process is writing, there is nothing for now. The caller holds
    /// [`Barrier::Mapping`].
    pub fn open(path: &Path, options: Options) -> Result<Option<Self>> {
        // A process that is killed while it sets up the lock file leaves it half-made to those that
        // were waiting for it. Once they all let go, the next one sets it up again.
        for attempt in 0..ATTEMPTS {
            match Self::try_open(path, options)? {
                Attempt::Opened(mapping) => return Ok(Some(mapping)),
                Attempt::BehindWriter => return Ok(None),
                Attempt::WrongLock => {}
            }
            std::thread::sleep(Duration::from_micros(
                u64::from(1000 + std::process::id() % 997) << attempt,
            ));
        }
        let cause =
            "the lock file is in use for another data file; close the index in every process";
        Err(Error::Storage(cause.into()))
    }

    fn try_open(path: &Path, options: Options) -> Result<Attempt> {
        let file = File::open(path.join(DATA))?;
        let (earlier, used) = (Header::read(&file)?.commit, file.metadata()?.len() as usize);
        drop(file);
        let size = whole_map(used + Portion::Share.of(options.headroom.max(used)));
        let flags = if options.durable { EnvFlags::empty() } else { EnvFlags::NO_SYNC };
        let locked = directory::prepare_lock(path).map_err(Error::from);
        let ((env, file), is_writable) = match locked.and_then(|()| open_env(path, size, flags)) {
            Err(Error::Io(error)) if leaves_reading_possible(error.kind()) => {
                (open_env(path, size, EnvFlags::READ_ONLY | EnvFlags::NO_LOCK)?, false)
            }
            Err(Error::Corrupt(_)) => return Ok(Attempt::WrongLock),
            opened => (opened?, true),
        };
        // SAFETY: the descriptor is stored with the environment.
        let lock = is_writable.then(|| unsafe { Descriptor::lock(&path.join(LOCK), &file) });
        match &lock {
            Some(Some(lock)) => {
                record_locks::announce_lock_file(&file, directory::inode(lock)?);
            }
            Some(None) => return Ok(Attempt::WrongLock),
            None if !record_locks::admit_reader(&file) => return Ok(Attempt::BehindWriter),
            None => {}
        }
        env.clear_stale_readers()?;
        let txn = match env.read_txn() {
            Err(heed::Error::Mdb(heed::MdbError::MapResized)) => return Ok(Attempt::WrongLock),
            // A process with the same id has only just come.
            Err(heed::Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => {
                return Ok(Attempt::WrongLock);
            }
            begun => begun?,
        };
        // A commit is in the header a moment before it is in the lock file.
        let header = Header::read(&file)?;
        if !(earlier.saturating_sub(1)..=header.commit).contains(&(txn.id() as u64)) {
            return Ok(Attempt::WrongLock);
        }
        header.verify(&file, Some(Db::Meta.name().as_bytes()), Workers::inline())?;
        let databases = env.open_databases_and_commit(txn, |opener, txn| {
            let find = |db: Db| {
                let found: Option<Database> = opener.open_database(txn, Some(db.name()))?;
                found.ok_or_else(|| corrupt!("it has no database named {}", db.name()))
            };
            // The version comes first: another one may have other databases.
            format_version(txn, find(Db::Meta)?)?;
            Ok::<_, Error>(CommitOrAbort::<_, ()>::Commit(Databases::find(find)?))
        })?;
        record_locks::release(&file);
        Ok(Attempt::Opened(Self {
            databases: databases.unwrap_commit(),
            pins: Mutex::default(),
            env: Arc::new(env),
            directory: path.into(),
            epoch: next_epoch(),
            file,
            lock: lock.flatten(),
            has_loan: false,
            erasures: OnceLock::new(),
            cache_state: CacheState::unknown(),
            start: OnceLock::new(),
        }))
    }

    pub fn is_writable(&self) -> bool {
        self.lock.is_some()
    }

    pub fn identity(&self) -> Result<Identity> {
        directory::identity(&self.file.metadata()?, &self.directory.join(DATA))
    }

    /// Whether every process that has the data file open uses the same lock file as this one.
    pub fn is_lock_agreed(&self) -> Result<bool> {
        let Some(lock) = &self.lock else { return Ok(false) };
        Ok(record_locks::announce_lock_file(&self.file, directory::inode(lock)?))
    }

    /// Closes the files and opens them again. There is nothing if they were replaced in between.
    pub fn reopen(self, options: Options) -> Result<Option<Self>> {
        let (path, identity) = (self.directory.clone(), self.identity()?);
        drop(self);
        Ok(Self::open(&path, options)?.filter(|new| new.identity().is_ok_and(|it| it == identity)))
    }

    /// A transaction that does not share ownership of the environment, so that a forked child can
    /// close that.
    ///
    /// # Safety
    ///
    /// It must be used only under a guard for this mapping, and must end or be [pinned](Self::pin)
    /// before its first guard ends.
    pub unsafe fn read_txn(&self) -> heed::Result<Arc<SharedTxn<'static>>> {
        let txn = self.env.read_txn()?;
        // SAFETY: it borrows the environment, which outlives both guards and pins.
        let txn: RoTxn<'static, WithoutTls> = unsafe { std::mem::transmute(txn) };
        Ok(Arc::new(SharedTxn::new(txn)))
    }

    pub fn pin(&self, id: u64, txn: Arc<SharedTxn<'static>>) {
        self.pins.lock().insert(id, ProcessOwned::new(txn));
    }

    pub fn pinned(&self, id: u64) -> Option<Arc<SharedTxn<'static>>> {
        self.pins.lock().get(&id).map(|txn| Arc::clone(txn))
    }

    pub fn unpin(&self, id: u64) {
        self.pins.lock().remove(&id);
    }

    pub fn has_pins(&self) -> bool {
        !self.pins.lock().is_empty()
    }

    pub fn size(&self) -> usize {
        self.env.info().map_size
    }

    /// Lets the system read around a missing page, or not. It begins with not.
    pub fn set_read_ahead(&self, is_wanted: bool) {
        if let Some(start) = self.start.get().copied().or_else(|| self.find_start()) {
            paging::set_read_ahead(
                *self.start.get_or_init(|| start)..start + self.size(),
                is_wanted,
            );
        }
    }

    /// LMDB does not tell where its map is, but each page there begins with its own number. The map
    /// is aligned only to the system's pages, and a file from another machine may have larger ones.
    fn find_start(&self) -> Option<usize> {
        let (txn, page_size) = (self.env.read_txn().ok()?, self.page_size());
        let value = self.databases[Db::Meta].get(&txn, FORMAT).ok()??.as_ptr();
        let nearest = value.map_addr(|address| address & !(pages::SMALLEST - 1));
        (0..page_size).step_by(pages::SMALLEST).find_map(|back| {
            let page = nearest.wrapping_sub(back);
            // SAFETY: a read transaction's values lie in the map, after its first two pages. The
            // search ends at the start of the value's page, which the transaction keeps from changing.
            let header = unsafe { page.cast::<[u8; pages::PAGE_HEADER]>().read() };
            let offset = pages::leaf_number(&header)?.checked_mul(page_size)?;
            page.addr().checked_sub(offset).filter(|_| offset < self.used())
        })
    }

    pub fn page_size(&self) -> usize {
        self.env.unnamed_database_stat().page_size as usize
    }

    /// The bytes of the map that the newest commit of any process needs.
    pub fn used(&self) -> usize {
        (self.env.info().last_page_number + 1) * self.page_size()
    }

    /// Maps what is used and as much of `headroom` more as `portion` allows. If that fails, LMDB is
    /// left with no map at all, so the mapping is consumed.
    ///
    /// # Safety
    ///
    /// No transaction may be alive in this process but the pinned ones, and no call may be using those.
    pub unsafe fn remap(mut self, headroom: usize, portion: Portion) -> Result<Self> {
        let (used, is_loan) = (self.used(), matches!(portion, Portion::Loan { .. }));
        let kept = if is_loan { self.size().max(used) } else { used };
        let wanted = (used + headroom).saturating_sub(kept);
        let granted = portion.of(wanted);
        let size = if is_loan && granted == 0 {
            kept.next_multiple_of(GRAIN)
        } else {
            whole_map(kept + granted)
        };
        // SAFETY: LMDB asks that no transaction be active, since resizing moves the map and does nothing
        // else. Only pinned ones are left, with no cursor open and no value borrowed. Such a transaction
        // holds page numbers and a slot in the lock file, but no address in the map.
        unsafe { self.env.resize(size)? };
        self.has_loan = is_loan && granted < wanted;
        (self.epoch, self.start) = (next_epoch(), OnceLock::new());
        Ok(self)
    }
}

/// A size of map that holds `bytes` and a small write.
fn whole_map(bytes: usize) -> usize {
    (bytes + GRAIN / 2).next_multiple_of(GRAIN)
}

/// Whether a failure to use the lock file is one of permission, of room, or of a process with the
/// same id, none of which keeps the data file from being read.
fn leaves_reading_possible(failure: ErrorKind) -> bool {
    use ErrorKind::{
        FileTooLarge, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull, WouldBlock,
    };
    [PermissionDenied, ReadOnlyFilesystem, StorageFull, QuotaExceeded, FileTooLarge, WouldBlock]
        .contains(&failure)
}

fn next_epoch() -> u64 {
    static EPOCH: AtomicU64 = AtomicU64::new(0);
    EPOCH.fetch_add(1, Relaxed)
}

/// The descriptor is that of the data file, and is of no use after the environment is closed.
fn open_env(
    path: &Path,
    size: usize,
    flags: EnvFlags,
) -> Result<(heed::Env<WithoutTls>, Descriptor)> {
    let mut options = EnvOpenOptions::new().read_txn_without_tls();
    options.map_size(size).max_dbs(Db::ALL.len() as u32).max_readers(READERS);
    // SAFETY: the registry opens each file once a process, and only LMDB changes it. Without LMDB's
    // locks the file is either private, or read under a write lock that keeps writers away. `NO_SYNC`
    // risks no more than a temporary index in a power cut.
    let mut open = |path| unsafe { options.flags(flags | EnvFlags::NO_READ_AHEAD).open(path) };
    let alias;
    let env = match open(path) {
        // heed opens a path once, and the index that was replaced there may still be open.
        Err(heed::Error::EnvAlreadyOpened) if cfg!(unix) => {
            alias = directory::alias(path)?;
            open(alias.path())?
        }
        opened => opened?,
    };
    // SAFETY: both callers keep the descriptor with the environment, or drop it unused.
    let file = unsafe { Descriptor::data(&env) }?;
    Ok((env, file))
}
