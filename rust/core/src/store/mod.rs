//! What is stored: columns, keys, payloads and the state. `docs/format.md` describes it.

mod buckets;
mod column;
mod erasure;
mod graph;
mod lmdb;
mod lookup;
mod meta;
mod metadata;
mod packing;
mod removed;
mod rows;
mod seal;
mod snapshot;
mod state;
mod terms;
mod values;
mod verify;
mod writer;

pub use buckets::{Buckets, CalibrationAge, Merge, Segment};
pub use column::{Column, ColumnReader};
pub use erasure::erase;
pub use graph::{Centres, Graph, NextGraph};
pub use lmdb::{
    Attempts, Deadline, Env, FORMAT_VERSION, Options, PinnedCommit, ReadTxn, require_vacant,
};
pub use rows::{RowReader, Stretch};
pub use snapshot::{Snapshot, ViewCache};
pub use state::State;
pub use terms::{KeywordSettings, TermCounts, TermIndex, TermKind, TermSegment};
pub use values::{Value, Values, ValuesReader};
pub use writer::{Writer, create};

#[cfg(test)]
mod tests;
