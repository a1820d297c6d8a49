//! LMDB, as transactions on five named databases.
//!
//! All that leans on LMDB's insides is here: the layout of its pages and of its lock file, its list
//! of dirty pages, its descriptors and its map. `Cargo.toml` pins its version for that reason.

mod address_space;
mod copy;
mod databases;
mod deadline;
mod descriptors;
mod directory;
mod dirty_pages;
mod env;
mod erasure;
mod map_lock;
mod mapping;
mod pages;
mod paging;
mod read_txn;
mod record_locks;
mod shared_txn;
mod write_rights;
mod write_txn;
mod writer_slot;

pub use databases::{Db, FORMAT_VERSION};
pub use deadline::Deadline;
pub use directory::require_vacant;
pub use env::Env;
pub use mapping::Options;
pub use read_txn::{PinnedCommit, ReadTxn};
pub use write_rights::Attempts;
pub use write_txn::WriteTxn;

use crate::runtime::Error;

impl From<heed::Error> for Error {
    fn from(error: heed::Error) -> Self {
        use heed::MdbError as Mdb;
        match error {
            heed::Error::Io(error) => Self::Io(error),
            heed::Error::Mdb(Mdb::ReadersFull) => Self::Storage(
                "more than 4,096 calls and snapshots are reading the index at once".into(),
            ),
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
