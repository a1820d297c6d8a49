//! The two files in an index's directory.

use std::fs::{self, File, Metadata};
use std::io::ErrorKind;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::record_locks;
use crate::runtime::{Error, Result, corrupt};

pub const DATA: &str = "data.mdb";
pub const LOCK: &str = "lock.mdb";
/// The slots of the lock file.
pub const READERS: u32 = 4096;

/// The same for every path that leads to one data file.
#[cfg(unix)]
pub type Identity = (u64, u64);
#[cfg(not(unix))]
pub type Identity = std::path::PathBuf;

/// Identifies the index in `directory`, or says why there is none.
pub fn identify(directory: &Path) -> Result<Identity> {
    let metadata = fs::metadata(directory.join(DATA)).map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => Error::NotFound(directory.into()),
        _ => error.into(),
    })?;
    // LMDB would take an empty file for a new database.
    if metadata.len() == 0 || !metadata.is_file() {
        return Err(corrupt!("{DATA} is empty, or is no file"));
    }
    identity(&metadata, &directory.join(DATA))
}

/// That of the file with this `metadata`, which was opened at `path`.
#[cfg(unix)]
#[expect(clippy::unnecessary_wraps, reason = "it can fail on other systems")]
pub fn identity(metadata: &Metadata, _path: &Path) -> Result<Identity> {
    Ok((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
pub fn identity(_: &Metadata, path: &Path) -> Result<Identity> {
    Ok(fs::canonicalize(path)?)
}

/// What has become of an open file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileStatus {
    InPlace,
    /// It still has a name, and no other file has taken its path.
    Moved,
    Replaced,
    Deleted,
}

#[cfg(unix)]
pub fn file_status(file: &File, path: &Path) -> Result<FileStatus> {
    let open = file.metadata()?;
    Ok(match path.metadata() {
        Ok(found) if identity(&found, path)? == identity(&open, path)? => FileStatus::InPlace,
        Ok(_) => FileStatus::Replaced,
        Err(_) if open.nlink() == 0 => FileStatus::Deleted,
        Err(_) => FileStatus::Moved,
    })
}

/// LMDB opens its files so that they cannot be deleted or renamed.
#[cfg(not(unix))]
pub fn file_status(_: &File, _: &Path) -> Result<FileStatus> {
    Ok(FileStatus::InPlace)
}

/// The number of an open file within its file system, where there is one.
pub fn inode(file: &File) -> Result<u64> {
    #[cfg(unix)]
    return Ok(file.metadata()?.ino());
    #[cfg(not(unix))]
    return Ok(file.metadata().map(|_| 0)?);
}

/// Whether this process could open `path` for writing. It may have given up that right.
pub fn may_write(path: &Path) -> bool {
    #[cfg(unix)]
    {
        use rustix::fs::{Access, AtFlags, CWD, accessat};
        accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS).is_ok()
    }
    #[cfg(not(unix))]
    path.metadata().is_ok_and(|it| !it.permissions().readonly())
}

/// Gets the lock file ready, or says why this process cannot use it. It is created under the umask,
/// where heed would use mode 0600, and given its blocks: LMDB writes it through a map, where a full
/// disk would be a signal. This process must not be using it, since closing it drops its locks.
pub fn prepare_lock(directory: &Path) -> std::io::Result<()> {
    let file =
        File::options().write(true).create(true).truncate(false).open(directory.join(LOCK))?;
    if !may_write(&directory.join(DATA)) {
        return Err(ErrorKind::PermissionDenied.into());
    } else if record_locks::is_own_id_taken(&file) {
        return Err(ErrorKind::WouldBlock.into());
    }
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{FallocateFlags, fallocate};
        use rustix::io::Errno;
        let bytes = 64 * u64::from(READERS + 64);
        if let Err(full @ (Errno::NOSPC | Errno::DQUOT)) =
            fallocate(&file, FallocateFlags::KEEP_SIZE, 0, bytes)
        {
            return Err(full.into());
        }
    }
    Ok(())
}

pub fn require_vacant(directory: &Path) -> Result<()> {
    let is_taken = directory.join(DATA).exists() || directory.is_file();
    if is_taken { Err(Error::Exists(directory.into())) } else { Ok(()) }
}

/// A temporary directory that leads to the files of `directory`, under another path than that.
pub fn alias(directory: &Path) -> Result<tempfile::TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".nearhash-");
    let alias = builder.tempdir().or_else(|_| builder.tempdir_in(directory))?;
    #[cfg(unix)]
    for name in [DATA, LOCK] {
        std::os::unix::fs::symlink(directory.join(name), alias.path().join(name))?;
    }
    Ok(alias)
}

/// Makes an index appear in `directory` whole, or leaves nothing. `fill` initialises a scratch one.
pub fn publish(directory: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    require_vacant(directory)?;
    let missing: Vec<_> = directory.ancestors().take_while(|it| !it.exists()).collect();
    publish_in(directory, fill).inspect_err(|_| {
        // Only an empty one goes, so another process's index stays.
        for made in missing {
            drop(fs::remove_dir(made));
        }
    })
}

fn publish_in(directory: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let data = directory.join(DATA);
    fs::create_dir_all(directory)?;
    let scratch = tempfile::Builder::new().prefix(".new-").tempdir_in(directory)?;
    let draft = scratch.path().join(DATA);
    File::create_new(&draft)?;
    fill(scratch.path())?;
    // A link, unlike a rename, fails if another process came first.
    if fs::hard_link(&draft, &data).is_err() {
        if data.exists() {
            return Err(Error::Exists(directory.into()));
        }
        fs::rename(&draft, &data)?;
    }
    #[cfg(unix)]
    for synced in fs::canonicalize(directory)?.ancestors().take(2).flat_map(File::open) {
        synced.sync_all()?;
    }
    Ok(())
}
