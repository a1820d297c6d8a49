//! k-means used on its own, outside an index.

use crate::item::Items;
use crate::math::kmeans::{Centroids, lloyd};
use crate::math::random::{Arrays, choose};
use crate::metric::{Metric, Space};
use crate::runtime::{Result, Workers, input, pieces};

pub struct KMeans {
    space: Space,
    centroids: Centroids,
}

impl KMeans {
    /// Fits `count` centroids to a sample of the vectors `items`.
    pub fn new(items: Items, count: usize, seed: u64, workers: Workers) -> Result<Self> {
        items.check(Metric::L2, None, workers)?;
        let dim = items.dim().filter(|_| (1..=items.len()).contains(&count));
        let dim = dim.ok_or_else(|| input!("{} rows cannot make {count} clusters", items.len()))?;
        let rows = choose(seed, "sample", lloyd::sample_size(count), items.len());
        let sample: Vec<_> = rows.map(|row| items.row(row)).collect();
        let space = Space::new(Metric::L2, dim, &sample, &mut Arrays::fresh(seed))?;
        let centroids = lloyd::train(&space, &sample, count, workers)?;
        Ok(Self { space, centroids })
    }

    /// The centroids, row after row.
    pub fn centroids(&self) -> Vec<f32> {
        (0..self.centroids.len()).flat_map(|at| self.space.vector(self.centroids.get(at))).collect()
    }

    /// The number of each item's nearest centroid.
    pub fn hash(&self, items: Items, workers: Workers) -> Result<Vec<u32>> {
        items.check(Metric::L2, Some(self.space.dim()), workers)?;
        let nearest = workers.map("hashing", pieces(0..items.len(), 1024), |rows| {
            let rows: Vec<_> = rows.map(|row| items.row(row)).collect();
            Ok(self.centroids.nearest(&self.space.points(&rows)))
        })?;
        Ok(nearest.concat())
    }
}
