//! A family used on its own, outside an index.

use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::family::{Family, Spec};
use crate::item::Items;
use crate::math::random::Arrays;
use crate::metric::Metric;
use crate::runtime::{Result, Workers, input, memory, pieces};

#[derive(Deserialize)]
struct Description {
    #[serde(flatten)]
    spec: Spec,
    dim: Option<usize>,
    width: Option<f64>,
}

/// A number of independent functions from one family.
pub struct Functions {
    family: Box<dyn Family>,
    spec: Spec,
    dim: Option<usize>,
    count: usize,
}

impl Functions {
    /// Draws `count` functions from the family that the JSON `description` names.
    pub fn new(description: &str, count: usize, seed: u64) -> Result<Self> {
        let Description { spec, dim, width } =
            serde_json::from_str(description).map_err(|cause| input!("bad family: {cause}"))?;
        let widths = vec![width.unwrap_or(1.0); count];
        let family = spec.draw(dim.unwrap_or(0), &widths, &[], &mut Arrays::fresh(seed))?;
        Ok(Self { family, spec, dim, count })
    }

    /// The value of every function for each item, row after row.
    pub fn hash(&self, items: Items, workers: Workers) -> Result<Vec<u32>> {
        const TASK: usize = 256;
        let metric = match self.spec {
            Spec::BitSampling => Metric::Hamming,
            Spec::Hyperplanes => Metric::Cosine,
            Spec::Stable { p } => Metric::Lp { p },
            Spec::Grid | Spec::Unary { .. } | Spec::Thresholds => Metric::L1,
            Spec::TabulationMinhash | Spec::PolynomialMinhash { .. } => Metric::Jaccard,
        };
        items.check(metric, self.dim, workers)?;
        // The host widens them.
        memory::ensure(items.len() * self.count, 12)?;
        let mut values = vec![0; items.len() * self.count];
        let tasks = pieces(0..items.len(), TASK).zip(values.chunks_mut(TASK * self.count));
        workers.map("hashing", tasks, |(rows, out)| {
            let rows: Vec<_> = rows.map(|row| items.row(row)).collect();
            self.family.hash(&rows, 0..self.count, out);
            Ok(())
        })?;
        Ok(values)
    }
}

/// AND amplification: one 64-bit value for each run of `k` values, equal when all `k` are.
pub fn conjoin(values: &[i64], k: usize) -> Vec<i64> {
    values.chunks_exact(k).map(|run| xxh3_64(bytemuck::cast_slice(run)) as i64).collect()
}
