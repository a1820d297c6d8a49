//! Threads, forks, memory and errors.

mod error;
pub mod fork;
pub mod memory;
mod sync;
#[cfg(test)]
pub mod testing;
mod workers;

pub use error::{Error, Result, mendable, parse};
pub(crate) use error::{bad_row, corrupt, input};
pub use sync::Mutex;
pub use workers::{CancelCheck, Progress, Workers, pieces};
