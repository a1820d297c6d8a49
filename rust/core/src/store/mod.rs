//! What is stored: columns, keys, payloads and the state. `docs/format.md` describes it.

mod column;
mod erasure;
mod lmdb;
mod lookup;
mod meta;
mod metadata;
mod removed;
mod seal;
mod snapshot;
mod state;
mod values;
mod verify;
mod writer;

pub use column::{Column, ColumnReader};
pub use erasure::erase;
pub use lmdb::{
    Attempts, Deadline, Env, FORMAT_VERSION, Options, PinnedCommit, ReadTxn, require_vacant,
};
pub use snapshot::{Snapshot, ViewCache};
pub use state::{Rows, Segment, State, TermCounts, TermIndex, TermSegment, TermWords};
pub use values::{Value, Values, ValuesReader};
pub use writer::{Writer, create};

#[cfg(test)]
mod tests;
