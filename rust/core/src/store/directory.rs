//! The two files in an index's directory.

use std::fs::{self, File};
use std::io::ErrorKind;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::error::corrupt;
use crate::{Error, Result};

pub const DATA: &str = "data.mdb";
const LOCK: &str = "lock.mdb";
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
    #[cfg(unix)]
    return Ok((metadata.dev(), metadata.ino()));
    #[cfg(not(unix))]
    return Ok(fs::canonicalize(directory)?);
}

/// Creates the lock file under the umask, where heed would use mode 0600, and gives it its blocks:
/// LMDB writes it through a map, where a full disk would be a signal. The index must not be open in
/// this process, since closing the file drops the process's locks on it.
pub fn prepare_lock(directory: &Path) -> std::io::Result<()> {
    let file =
        File::options().write(true).create(true).truncate(false).open(directory.join(LOCK))?;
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
    drop(file);
    Ok(())
}

pub fn require_vacant(directory: &Path) -> Result<()> {
    let is_taken = directory.join(DATA).exists() || directory.is_file();
    if is_taken { Err(Error::Exists(directory.into())) } else { Ok(()) }
}

/// Makes an index appear in `directory` whole or not at all. `fill` initialises a scratch one.
pub fn publish(directory: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let (data, exists) = (directory.join(DATA), || Error::Exists(directory.into()));
    require_vacant(directory)?;
    fs::create_dir_all(directory)?;
    let scratch = tempfile::Builder::new().prefix(".new-").tempdir_in(directory)?;
    let draft = scratch.path().join(DATA);
    File::create_new(&draft)?;
    fill(scratch.path())?;
    // A link, unlike a rename, fails if another process came first.
    if fs::hard_link(&draft, &data).is_err() {
        if data.exists() {
            return Err(exists());
        }
        fs::rename(&draft, &data)?;
    }
    #[cfg(unix)]
    for synced in fs::canonicalize(directory)?.ancestors().take(2).flat_map(File::open) {
        synced.sync_all()?;
    }
    Ok(())
}
