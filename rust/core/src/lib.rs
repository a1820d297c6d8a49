//! The engine of nearhash: hash families, buckets in LMDB, and the queries that run on them.
//!
//! The crate executes plans and makes none. `docs/architecture.md` gives the model, and
//! `docs/format.md` what is stored. Each module imports only from those that are declared below
//! it, which `tests/layers.rs` checks.

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("stored blocks are read in place, which needs a little-endian 64-bit target");

/// Writing, upkeep, queries and joins.
pub mod index;

/// What needs no index.
pub mod tools;

/// What is derived from rows: a folder for each kind of buckets.
mod method;

/// Search by the words in payloads.
mod keywords;

/// Conditions on payloads.
pub mod filter;

/// Payloads as JSON, and the upkeep of what is derived from them.
mod payload;

/// What is stored.
mod store;

/// How items hash.
mod family;

/// How items compare.
mod metric;

/// How texts become sets, keywords and spellings.
pub mod text;

/// What items and keys are.
mod item;

/// k-means, linear algebra and random numbers.
mod math;

/// Kernels for each instruction set.
mod simd;

/// Threads, forks, memory and errors.
mod runtime;

pub use family::{project, random_matrix};
pub use item::spelling::Spelling;
pub use item::{Items, KeyKind, Keys, Strs, sparse};
pub use math::linalg::Float;
pub use method::{AdviceRequest, Advisor, EFFORTS, Goal, Guarantee, MatchRule, Neighbour, Request};
pub use metric::Metric;
pub use runtime::fork::count as count_forks;
pub use runtime::{Error, Progress, Result, Workers};
pub use simd::Lines;
pub use store::FORMAT_VERSION;

/// Prepares the process for forks. It must come before any other call.
pub fn initialise() {
    runtime::fork::watch();
    // These set themselves up on first use, which a fork must not cut short.
    simd::arch();
    math::linalg::inner_products(&[0_f32; 64 * 64], &[0.0; 64 * 64], 64, &mut [0.0; 64 * 64]);
}
