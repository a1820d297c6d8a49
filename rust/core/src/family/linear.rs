//! Random matrices. Those with bounded rows give hashes without false negatives: the images of two
//! items within a radius are never more than a known distance apart.

use bytemuck::cast_slice;
use rand::RngExt;
use serde::Deserialize;

use crate::basis::orthonormal;
use crate::error::input;
use crate::linalg::inner_products;
use crate::random::{Generator, stream};
use crate::workers::pieces;
use crate::{Items, Metric, Result, Workers, memory};

/// Items that share one matrix product.
const TILE: usize = 192;

/// The law of a matrix's independent rows.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Rows {
    /// Coordinates of ±1.
    Rademacher,
    /// Coordinates uniform from −1 to 1.
    Cube,
    /// A uniform unit vector.
    Sphere,
}

impl Rows {
    /// `count` rows of `dim` coordinates.
    pub fn draw(self, count: usize, dim: usize, random: &mut Generator) -> Result<Vec<f32>> {
        let mut matrix = Vec::with_capacity(count * dim);
        for _ in 0..count {
            match self {
                Self::Rademacher => {
                    matrix.extend((0..dim).map(|_| if random.random() { 1.0 } else { -1.0 }));
                }
                Self::Cube => matrix.extend((0..dim).map(|_| random.random_range(-1.0..1.0_f32))),
                Self::Sphere => matrix.extend(orthonormal(1, dim, random, Workers::inline())?),
            }
        }
        Ok(matrix)
    }
}

/// A random matrix outside an index, applied in double precision.
pub struct Projection {
    dim: usize,
    matrix: Vec<f64>,
}

impl Projection {
    /// `rows` names their law.
    pub fn new(rows: &str, count: usize, dim: usize, seed: u64) -> Result<Self> {
        let rows: Rows =
            serde_json::from_value(rows.into()).map_err(|cause| input!("bad family: {cause}"))?;
        memory::ensure(count * dim, 12)?;
        let matrix = rows.draw(count, dim, &mut stream(seed, "directions"))?;
        Ok(Self { dim, matrix: matrix.into_iter().map(f64::from).collect() })
    }

    /// The images of `items`, row after row.
    pub fn apply(&self, items: Items, workers: Workers) -> Result<Vec<f64>> {
        items.check(Metric::L2, Some(self.dim), workers)?;
        let count = self.matrix.len() / self.dim;
        memory::ensure(items.len() * count, 8)?;
        let mut images = vec![0.0; items.len() * count];
        let tasks = pieces(0..items.len(), TILE).zip(images.chunks_mut(TILE * count));
        workers.map("hashing", tasks, |(rows, out)| {
            let values = rows.flat_map(|row| cast_slice::<_, f32>(items.row(row)));
            let vectors: Vec<_> = values.copied().map(f64::from).collect();
            inner_products(&vectors, &self.matrix, self.dim, out);
            Ok(())
        })?;
        Ok(images)
    }
}
