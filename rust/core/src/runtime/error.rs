//! Everything that can go wrong, by what the caller can do about it.

use std::io;
use std::ops::RangeInclusive;
use std::path::PathBuf;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The caller's arguments are at fault, and nothing was written.
    #[error("{0}")]
    Input(String),
    /// The same, where the fault is in one item of a batch.
    #[error("row {row} {cause}")]
    Row { row: usize, cause: String },
    /// The key at this position among the caller's is not in the index.
    #[error("the key in row {0} is not in the index")]
    MissingKey(usize),
    #[error("no index at this path")]
    NotFound(PathBuf),
    #[error("an index or a file already exists at this path")]
    Exists(PathBuf),
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The store cannot do what was asked, for a reason that has no `errno`.
    #[error("{0}")]
    Storage(String),
    /// A write could not wait any longer for its turn, and nothing was written.
    #[error("{0}")]
    Busy(String),
    /// The write outgrew the memory map. The next transaction starts with a larger one.
    #[error("the transaction outgrew the memory map and was rolled back; run it again")]
    MapFull,
    #[error("the index is damaged: {0}")]
    Corrupt(String),
    /// The damage is only in what is derived from the rows and the payloads.
    #[error("the index's buckets are damaged: {0}")]
    Mendable(String),
    #[error(
        "the index has format version {found}, and this release reads versions {} to {}",
        readable.start(),
        readable.end()
    )]
    Incompatible { found: u32, readable: RangeInclusive<u32> },
    #[error("this call needs about {} MB more memory than the process can get", .0 / 1_000_000)]
    OutOfMemory(usize),
    /// A callback of the host stopped the call. The host knows why.
    #[error("interrupted")]
    Interrupted,
}

/// An [`Error::Input`] with a formatted message.
macro_rules! input {
    ($($message:tt)*) => { $crate::runtime::Error::Input(format!($($message)*)) };
}

/// An [`Error::Row`] with a formatted cause.
macro_rules! bad_row {
    ($row:expr, $($cause:tt)*) => {
        $crate::runtime::Error::Row { row: $row, cause: format!($($cause)*) }
    };
}

/// An [`Error::Corrupt`] with a formatted message.
macro_rules! corrupt {
    ($($message:tt)*) => { $crate::runtime::Error::Corrupt(format!($($message)*)) };
}

pub(crate) use {bad_row, corrupt, input};

/// Marks damage as being in what is derived from the rows.
pub fn mendable(error: Error) -> Error {
    match error {
        Error::Corrupt(cause) => Error::Mendable(cause),
        other => other,
    }
}

/// Parses stored JSON, naming it as `what` if it is damaged.
pub fn parse<T: serde::de::DeserializeOwned>(what: &str, json: &[u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(|cause| corrupt!("its {what} cannot be read ({cause})"))
}
