//! k-means, linear algebra and random numbers.

pub mod basis;
mod bitset;
pub mod byte_matrix;
pub mod kmeans;
pub mod linalg;
pub mod random;
pub mod ranking;
mod sums;

pub use bitset::Bitset;
pub use sums::{exact_sum, squared_norm};
