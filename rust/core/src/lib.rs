//! The engine of nearhash: hash families, buckets in LMDB, and the queries that run on them.
//!
//! The crate executes plans and makes none. `docs/architecture.md` gives the model, and
//! `docs/format.md` what is stored.

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("stored blocks are read in place, which needs a little-endian 64-bit target");

mod basis;
mod bitset;
pub mod cascades;
mod copies;
pub mod curves;
pub mod digest;
mod element;
mod error;
pub mod family;
pub mod filter;
mod fork;
pub mod index;
mod items;
mod keys;
pub mod kmeans;
mod linalg;
mod memory;
mod method;
mod metric;
pub mod partitioned;
mod random;
mod ranking;
mod simd;
pub mod sparse;
mod store;
mod sync;
#[cfg(test)]
mod testing;
pub mod text;
mod workers;

pub use error::{Error, Result};
pub use fork::{count as count_forks, watch as watch_forks};
pub use items::Items;
pub use keys::{KeyKind, Keys};
pub use method::{
    AdviceRequest, Advisor, EFFORTS, Eligible, Goal, Guarantee, MatchRule, Neighbour, Request,
};
pub use metric::Metric;
pub use simd::Lines;
pub use store::FORMAT_VERSION;
pub use workers::{Progress, Watch, Workers};
