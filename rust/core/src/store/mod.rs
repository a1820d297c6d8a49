//! Everything that knows LMDB. `docs/format.md` describes what it holds.

mod address_space;
mod column;
mod copy;
mod deletion;
mod descriptors;
mod directory;
mod env;
mod erasure;
mod lookup;
mod map_lock;
mod mapping;
mod options;
mod pages;
mod paging;
mod registry;
mod removed;
mod seal;
mod snapshot;
mod state;
mod values;
mod verify;
mod write_lock;
mod writer;

use std::ops::RangeInclusive;

pub use column::{Column, ColumnReader};
pub use directory::require_vacant;
pub use env::{Attempts, Env};
pub use erasure::erase;
pub use options::Options;
pub use snapshot::{Snapshot, ViewCache};
pub use state::{Rows, Segment, State, TermCounts, TermIndex, TermSegment, TermWords};
pub use values::{Value, Values, ValuesReader};
pub use writer::Writer;

use crate::Error;

/// What is written. Every commit gives an index this version.
pub const FORMAT_VERSION: u32 = 3;
/// What is read.
pub const FORMAT_VERSIONS: RangeInclusive<u32> = 2..=FORMAT_VERSION;

/// The keys of the `meta` database. All values but the format are sealed.
mod meta {
    pub const FORMAT: &[u8] = b"format";
    pub const SETTINGS: &[u8] = b"settings";
    pub const STATE: &[u8] = b"state";
    pub const PLAN: &[u8] = b"plan";
    pub const CALIBRATION: &[u8] = b"calibration";
    pub const QUERIES: &[u8] = b"queries";
    pub const ARRAY_PREFIX: &[u8] = b"array/";
}

impl From<heed::Error> for Error {
    fn from(error: heed::Error) -> Self {
        use heed::MdbError as Mdb;
        match error {
            heed::Error::Io(error) => Self::Io(error),
            heed::Error::Mdb(Mdb::ReadersFull) => {
                Self::Storage("more than 4,096 calls are reading the index at once".into())
            }
            heed::Error::Mdb(Mdb::MapFull) => Self::MapFull,
            heed::Error::Mdb(
                damage @ (Mdb::Invalid
                | Mdb::Corrupted
                | Mdb::PageNotFound
                | Mdb::VersionMismatch
                | Mdb::Incompatible),
            ) => Self::Corrupt(damage.to_string()),
            other => Self::Storage(other.to_string()),
        }
    }
}

#[cfg(test)]
mod tests;
