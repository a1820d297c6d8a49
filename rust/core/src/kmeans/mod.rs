//! k-means hashing: an item's hash is the number of its nearest centroid.

mod bounds;
mod centroids;
pub(crate) mod lloyd;
mod space;
mod standalone;

pub(crate) use bounds::ByteRows;
pub(crate) use centroids::Centroids;
pub(crate) use space::{DistanceToScore, Space};
pub use standalone::KMeans;
