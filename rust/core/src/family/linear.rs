//! Random matrices. Those with bounded rows give hashes without false negatives: the images of two
//! items within a radius are never more than a known distance apart.

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::Deserialize;

use crate::item::Items;
use crate::math::basis::{isometry, orthonormal};
use crate::math::linalg::{Float, inner_products};
use crate::math::random::{Generator, stream};
use crate::metric::Metric;
use crate::runtime::{Result, Workers, input, memory};

/// The fewest and the most items that share one matrix product, and about its work.
const TILE: (usize, usize) = (64, 1536);
const PRODUCTS_A_TASK: usize = 1 << 30;

/// The law of a matrix's rows.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RowLaw {
    /// Coordinates of ±1.
    Rademacher,
    /// Coordinates uniform from −1 to 1.
    Cube,
    /// A uniform unit vector.
    Sphere,
    /// Standard normal coordinates.
    Gaussian,
    /// Uniform among those with orthonormal rows, or if the rows are too many, orthonormal columns.
    Orthonormal,
}

impl RowLaw {
    /// `count` rows of `dim` coordinates.
    pub fn draw(
        self,
        count: usize,
        dim: usize,
        random: &mut Generator,
        workers: Workers,
    ) -> Result<Vec<f32>> {
        let mut entries =
            |draw: fn(&mut Generator) -> f32| Ok((0..count * dim).map(|_| draw(random)).collect());
        match self {
            Self::Rademacher => entries(|random| if random.random() { 1.0 } else { -1.0 }),
            Self::Cube => entries(|random| random.random_range(-1.0..1.0)),
            Self::Gaussian => entries(|random| random.sample(StandardNormal)),
            Self::Sphere => {
                let rows = (0..count).map(|_| orthonormal(1, dim, random, workers));
                Ok(rows.collect::<Result<Vec<_>>>()?.concat())
            }
            Self::Orthonormal if count <= dim => orthonormal(count, dim, random, workers),
            Self::Orthonormal => isometry(dim, count, random, workers),
        }
    }
}

/// `count` rows of `dim` coordinates, by the law that `rows` names, for use outside an index.
pub fn random_matrix(
    rows: &str,
    count: usize,
    dim: usize,
    seed: u64,
    workers: Workers,
) -> Result<Vec<f32>> {
    let rows: RowLaw =
        serde_json::from_value(rows.into()).map_err(|cause| input!("bad family: {cause}"))?;
    memory::ensure(count * dim, 12)?;
    rows.draw(count, dim, &mut stream(seed, "directions"), workers)
}

/// The images of `items`, row after row, under a `matrix` with `dim` columns.
pub fn project<T: Float>(
    items: Items,
    matrix: &[T],
    dim: usize,
    workers: Workers,
) -> Result<Vec<T>> {
    items.check(Metric::L2, Some(dim), workers)?;
    let Items::Vectors { values, .. } = items else { return Ok(Vec::new()) };
    let (count, tile) =
        (matrix.len() / dim, (PRODUCTS_A_TASK / matrix.len()).clamp(TILE.0, TILE.1));
    memory::ensure(items.len() * count, size_of::<T>())?;
    let mut images = vec![T::from(0.0); items.len() * count];
    let tasks = values.chunks(tile * dim).zip(images.chunks_mut(tile * count)).enumerate();
    workers.map("projecting", tasks, |(task, (vectors, images))| {
        inner_products(&T::widen(vectors), matrix, dim, images);
        // The fold has no branch, so it is done in vectors.
        if images.iter().fold(true, |all, value| all & value.is_finite()) {
            return Ok(());
        }
        let row = task * tile + images.iter().take_while(|value| value.is_finite()).count() / count;
        Err(input!("the image of row {row} overflows float32"))
    })?;
    Ok(images)
}
