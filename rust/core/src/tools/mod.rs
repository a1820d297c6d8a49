//! What needs no index.

pub mod cascades;
pub mod curves;
pub mod digest;
mod functions;
pub mod json_lines;
mod kmeans;
pub mod partitioned;

pub use functions::{Functions, conjoin};
pub use kmeans::KMeans;
