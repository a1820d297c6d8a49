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
    if metadata.len() == 0 {
        return Err(corrupt!("{DATA} is empty"));
    }
    #[cfg(unix)]
    return Ok((metadata.dev(), metadata.ino()));
    #[cfg(not(unix))]
    return Ok(fs::canonicalize(directory)?);
}

/// Creates the lock file under the umask, where heed would use mode 0600. An existing one is never
/// opened: closing it would drop this process's locks on it.
pub fn prepare_lock(directory: &Path) {
    // If it cannot be made, LMDB reports why or does without.
    drop(File::create_new(directory.join(LOCK)));
}

/// Makes an index appear in `directory` whole or not at all. `fill` initialises a scratch one.
pub fn publish(directory: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let (data, exists) = (directory.join(DATA), || Error::Exists(directory.into()));
    if data.exists() || directory.is_file() {
        return Err(exists());
    }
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
