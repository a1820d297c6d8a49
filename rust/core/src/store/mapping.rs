//! An open LMDB environment: its databases and the size of its memory map.

use std::fs::File;
use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem, WouldBlock};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use heed::types::Bytes;
use heed::{
    CommitOrAbort, CommitToken, EnvFlags, EnvOpenOptions, OnCommit, RoTxn, RwTxn, WithoutTls,
};

use super::address_space::{GRAIN, Portion};
use super::descriptors::Descriptor;
use super::directory::{self, DATA, FileStatus, Identity, LOCK, READERS};
use super::pages::{self, Header};
use super::paging::{self, CacheState};
use super::state::State;
use super::{FORMAT_VERSION, FORMAT_VERSIONS, Options, meta, seal, write_lock};
use crate::error::corrupt;
use crate::fork::Barrier;
use crate::{Error, Result, Workers};

pub type Database<'t> = heed::Database<'t, Bytes, Bytes>;

const NAMES: [&str; 5] = ["meta", "columns", "keys", "payloads", "removed"];
/// How often opening is tried while the lock file is in another process's hands.
const ATTEMPTS: u32 = 8;

#[derive(Clone, Copy)]
pub struct Databases<'t> {
    pub meta: Database<'t>,
    pub columns: Database<'t>,
    pub keys: Database<'t>,
    pub payloads: Database<'t>,
    pub removed: Database<'t>,
}

impl<'t> Databases<'t> {
    fn from_names(mut find: impl FnMut(&'static str) -> Result<Database<'t>>) -> Result<Self> {
        let [meta, columns, keys, payloads, removed] = NAMES.map(&mut find);
        let (meta, columns, keys) = (meta?, columns?, keys?);
        Ok(Self { meta, columns, keys, payloads: payloads?, removed: removed? })
    }

    pub fn all(self) -> [Database<'t>; 5] {
        [self.meta, self.columns, self.keys, self.payloads, self.removed]
    }
}

impl OnCommit for Databases<'_> {
    type Committed = Databases<'static>;

    fn on_commit(self, token: &CommitToken) -> Self::Committed {
        Databases {
            meta: self.meta.on_commit(token),
            columns: self.columns.on_commit(token),
            keys: self.keys.on_commit(token),
            payloads: self.payloads.on_commit(token),
            removed: self.removed.on_commit(token),
        }
    }
}

pub struct Mapping {
    pub env: heed::Env<WithoutTls>,
    pub databases: Databases<'static>,
    /// Changes whenever addresses in the map do, and is never used twice in a process.
    pub epoch: u64,
    /// The data file.
    pub file: Descriptor,
    /// There is none if this process may not write, and then LMDB's locks are not used.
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
    /// Writes an empty index into `scratch`.
    pub fn initialise(scratch: &Path, settings: &str) -> Result<()> {
        Self::fill_new(scratch, 0, |txn, databases| {
            databases.meta.put(txn, meta::FORMAT, &FORMAT_VERSION.to_le_bytes())?;
            seal::put(txn, databases.meta, meta::SETTINGS, settings.as_bytes())?;
            seal::put(txn, databases.meta, meta::STATE, &State::default().encode()?)
        })
    }

    /// Makes the databases in `scratch`, which is this thread's alone, with up to `bytes` in them.
    pub fn fill_new(
        scratch: &Path,
        bytes: usize,
        fill: impl FnOnce(&mut RwTxn, Databases) -> Result<()>,
    ) -> Result<()> {
        let opening = Barrier::Mapping.hold();
        let (env, _) = open_env(scratch, whole_map(bytes + GRAIN), EnvFlags::NO_LOCK)?;
        drop(opening);
        let filled = (|| {
            env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
                let databases =
                    Databases::from_names(|name| Ok(opener.create_database(txn, Some(name))?))?;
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
            Err(Error::Io(error))
                if matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem) =>
            {
                (open_env(path, size, EnvFlags::READ_ONLY | EnvFlags::NO_LOCK)?, false)
            }
            Err(Error::Corrupt(_)) => return Ok(Attempt::WrongLock),
            opened => (opened?, true),
        };
        // SAFETY: the descriptor is stored with the environment.
        let lock = is_writable.then(|| unsafe { Descriptor::lock(&path.join(LOCK), &file) });
        match &lock {
            Some(Some(lock)) => {
                write_lock::announce_lock_file(&file, directory::inode(lock)?);
            }
            Some(None) => return Ok(Attempt::WrongLock),
            None if !write_lock::admit_reader(&file) => return Ok(Attempt::BehindWriter),
            None => {}
        }
        env.clear_stale_readers()?;
        let txn = match env.read_txn() {
            Err(heed::Error::Mdb(heed::MdbError::MapResized)) => return Ok(Attempt::WrongLock),
            Err(heed::Error::Io(error)) if error.kind() == WouldBlock => {
                let cause = "a process with the same id has the index open; containers that share \
                             an index must share their namespace of process ids";
                return Err(Error::Storage(cause.into()));
            }
            begun => begun?,
        };
        // A commit is in the header a moment before it is in the lock file.
        let header = Header::read(&file)?;
        if !(earlier.saturating_sub(1)..=header.commit).contains(&(txn.id() as u64)) {
            return Ok(Attempt::WrongLock);
        }
        header.verify(&file, Some(NAMES[0].as_bytes()), Workers::inline())?;
        let databases = env.open_databases_and_commit(txn, |opener, txn| {
            let find = |name| {
                let found: Option<Database> = opener.open_database(txn, Some(name))?;
                found.ok_or_else(|| corrupt!("it has no database named {name}"))
            };
            // The version comes first: another one may have other databases.
            format_version(txn, find("meta")?)?;
            Ok::<_, Error>(CommitOrAbort::<_, ()>::Commit(Databases::from_names(find)?))
        })?;
        write_lock::release(&file);
        Ok(Attempt::Opened(Self {
            databases: databases.unwrap_commit(),
            env,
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
        directory::identity(&self.file.metadata()?, &self.env.path().join(DATA))
    }

    /// Whether every process that has the data file open uses the same lock file as this one.
    pub fn is_lock_agreed(&self) -> Result<bool> {
        let Some(lock) = &self.lock else { return Ok(false) };
        Ok(write_lock::announce_lock_file(&self.file, directory::inode(lock)?))
    }

    /// What has become of the lock file, if the same data file could be opened for writing again.
    pub fn lock_if_reopened(&self) -> Result<Option<FileStatus>> {
        let paths = [DATA, LOCK].map(|name| self.env.path().join(name));
        let is_possible = directory::file_status(&self.file, &paths[0])? == FileStatus::InPlace
            && paths.iter().all(|path| directory::may_write(path));
        self.lock
            .as_ref()
            .filter(|_| is_possible)
            .map(|it| directory::file_status(it, &paths[1]))
            .transpose()
    }

    /// Closes the files and opens them again. There is nothing if they were replaced in between.
    pub fn reopen(self, options: Options) -> Result<Option<Self>> {
        let (path, identity) = (self.env.path().to_owned(), self.identity()?);
        drop(self);
        Ok(Self::open(&path, options)?.filter(|new| new.identity().is_ok_and(|it| it == identity)))
    }

    /// A transaction that does not share ownership of the environment, so that a forked child can
    /// close that.
    ///
    /// # Safety
    ///
    /// It must end before the guard for this mapping does.
    pub unsafe fn read_txn(&self) -> heed::Result<RoTxn<'static, WithoutTls>> {
        let txn = self.env.read_txn()?;
        // SAFETY: it borrows the environment, which stays open and in place while the guard lives.
        Ok(unsafe { std::mem::transmute::<RoTxn<'_, WithoutTls>, RoTxn<'static, WithoutTls>>(txn) })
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
        let value = self.databases.meta.get(&txn, meta::FORMAT).ok()??.as_ptr();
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

    fn page_size(&self) -> usize {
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
    /// No transaction on the environment may be alive in this process.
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
        // SAFETY: the caller promises that no transaction is alive.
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

/// The version of the stored format, if this release reads it.
pub fn format_version(txn: &RoTxn, database: Database) -> Result<u32> {
    let stored = database.get(txn, meta::FORMAT)?.and_then(|bytes| bytes.try_into().ok());
    match stored.map(u32::from_le_bytes) {
        Some(version) if FORMAT_VERSIONS.contains(&version) => Ok(version),
        Some(found) => Err(Error::Incompatible { found, readable: FORMAT_VERSIONS }),
        None => Err(corrupt!("it has no format version")),
    }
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
    options.map_size(size).max_dbs(NAMES.len() as u32).max_readers(READERS);
    // SAFETY: the registry opens each file once a process, and only LMDB changes it. Without LMDB's
    // locks the file is either private, or read under a write lock that keeps writers away. `NO_SYNC`
    // risks no more than a temporary index in a power cut.
    let env = unsafe { options.flags(flags | EnvFlags::NO_READ_AHEAD).open(path) }?;
    // SAFETY: both callers keep the descriptor with the environment, or drop it unused.
    let file = unsafe { Descriptor::data(&env) }?;
    Ok((env, file))
}
