//! k-means: fitting centroids, and finding the nearest.

mod bounds;
mod centroids;
pub mod lloyd;

pub use bounds::ByteRows;
pub use centroids::Centroids;
