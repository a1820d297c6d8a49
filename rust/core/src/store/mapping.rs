//! An open LMDB environment: its databases and the size of its memory map.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use heed::types::Bytes;
use heed::{CommitOrAbort, CommitToken, EnvFlags, EnvOpenOptions, OnCommit, WithoutTls};

use super::state::State;
use super::{FORMAT_VERSION, Options, directory, meta};
use crate::error::corrupt;
use crate::{Error, Result};

pub type Database<'t> = heed::Database<'t, Bytes, Bytes>;

const NAMES: [&str; 5] = ["meta", "columns", "keys", "payloads", "removed"];
const READERS: u32 = 4096;
/// Map sizes are multiples of this, and so of every page size.
const GRAIN: usize = 1 << 20;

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
}

impl Mapping {
    /// Writes an empty index into `scratch`.
    pub fn initialise(scratch: &Path, settings: &str) -> Result<()> {
        let env = open_env(scratch, GRAIN, EnvFlags::empty())?;
        env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
            let databases =
                Databases::from_names(|name| Ok(opener.create_database(txn, Some(name))?))?;
            databases.meta.put(txn, meta::FORMAT, &FORMAT_VERSION.to_le_bytes())?;
            databases.meta.put(txn, meta::SETTINGS, settings.as_bytes())?;
            databases.meta.put(txn, meta::STATE, &State::default().encode()?)?;
            Ok::<_, Error>(CommitOrAbort::<_, ()>::Commit(databases))
        })?;
        Ok(())
    }

    /// Opens for writing if the files allow it, since a later handle in this process may write.
    pub fn open(path: &Path, options: Options) -> Result<Self> {
        let used = fs::metadata(path.join(directory::DATA))?.len() as usize;
        let size = (used + available(options.headroom.max(used))).next_multiple_of(GRAIN);
        let flags = if options.durable { EnvFlags::empty() } else { EnvFlags::NO_SYNC };
        directory::prepare_lock(path);
        let env = match open_env(path, size, flags) {
            Err(Error::Io(error))
                if matches!(
                    error.kind(),
                    ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem
                ) =>
            {
                open_env(path, size, EnvFlags::READ_ONLY)?
            }
            opened => opened?,
        };
        env.clear_stale_readers()?;
        let databases = env.open_databases_and_commit(env.read_txn()?, |opener, txn| {
            let find = |name| {
                let found: Option<Database> = opener.open_database(txn, Some(name))?;
                found.ok_or_else(|| corrupt!("it has no database named {name}"))
            };
            // The version comes first: another one may have other databases.
            match find("meta")?
                .get(txn, meta::FORMAT)?
                .map(|bytes| bytes.try_into().map(u32::from_le_bytes))
            {
                Some(Ok(FORMAT_VERSION)) => {
                    Ok(CommitOrAbort::<_, ()>::Commit(Databases::from_names(find)?))
                }
                Some(Ok(found)) => Err(Error::Incompatible { found, supported: FORMAT_VERSION }),
                _ => Err(corrupt!("it has no format version")),
            }
        })?;
        Ok(Self { databases: databases.unwrap_commit(), env, epoch: next_epoch() })
    }

    pub fn size(&self) -> usize {
        self.env.info().map_size
    }

    /// The bytes of the map that the newest commit of any process needs.
    pub fn used(&self) -> usize {
        (self.env.info().last_page_number + 1) * self.env.unnamed_database_stat().page_size as usize
    }

    /// Maps what is used and, as far as address space allows, `headroom` more. If that fails, LMDB
    /// is left with no map at all, so the mapping is consumed.
    ///
    /// # Safety
    ///
    /// No transaction on the environment may be alive in this process.
    pub unsafe fn grow(mut self, headroom: usize) -> Result<Self> {
        let size = self.size();
        let more = available((self.used() + headroom).saturating_sub(size));
        // SAFETY: the caller promises that no transaction is alive.
        unsafe { self.env.resize((size + more).max(self.used()).next_multiple_of(GRAIN))? };
        self.epoch = next_epoch();
        Ok(self)
    }
}

fn next_epoch() -> u64 {
    static EPOCH: AtomicU64 = AtomicU64::new(0);
    EPOCH.fetch_add(1, Relaxed)
}

fn open_env(path: &Path, size: usize, flags: EnvFlags) -> Result<heed::Env<WithoutTls>> {
    let mut options = EnvOpenOptions::new().read_txn_without_tls();
    options.map_size(size).max_dbs(NAMES.len() as u32).max_readers(READERS);
    // SAFETY: locking stays on, and the registry opens each file once a process, so only LMDB
    // changes the mapped file. `NO_SYNC` risks no more than a temporary index in a power cut.
    Ok(unsafe { options.flags(flags).open(path) }?)
}

/// As much of `wanted` bytes of address space as leaves the host as much again.
#[cfg(unix)]
fn available(mut wanted: usize) -> usize {
    use libc::{MAP_ANON, MAP_FAILED, MAP_PRIVATE, PROT_NONE, mmap, munmap};
    while wanted >= GRAIN {
        // SAFETY: a new inaccessible mapping touches no memory in use, and only it is unmapped.
        unsafe {
            let probe =
                mmap(std::ptr::null_mut(), 2 * wanted, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0);
            if probe != MAP_FAILED {
                munmap(probe, 2 * wanted);
                return wanted;
            }
        }
        wanted /= 2;
    }
    0
}

#[cfg(not(unix))]
fn available(wanted: usize) -> usize {
    wanted
}
