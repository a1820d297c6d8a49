//! Lloyd's algorithm, on a growing part of a sample.

use std::collections::HashSet;

use bytemuck::cast_slice;

use crate::linalg::inner_products;
use crate::metric::{exact_sum, squared_norm};
use crate::simd::{self, LANES};
use crate::{Result, Workers};

/// Points for each centroid, round by round. Early rounds move far on little evidence.
const ROUNDS: [usize; 10] = [8, 8, 16, 16, 32, 32, 32, 64, 64, 64];
/// Points that share one matrix product.
const TILE: usize = 192;

pub struct Centroids {
    dim: usize,
    values: Vec<f32>,
    half_squared_norms: Vec<f32>,
}

impl Centroids {
    /// How many points [`Self::train`] uses for `count` centroids.
    pub fn sample_size(count: usize) -> usize {
        // A few centroids can afford more evidence.
        count.max(64) * ROUNDS[ROUNDS.len() - 1]
    }

    pub fn new(values: Vec<f32>, dim: usize) -> Self {
        let halves = values.chunks_exact(dim).map(|centroid| (squared_norm(centroid) / 2.0) as f32);
        Self { dim, half_squared_norms: halves.collect(), values }
    }

    /// Fits `count` centroids to `points`, which are in random order. If there are too few distinct
    /// points, the centroids left over are nearest to none of them.
    pub fn train(points: &[f32], dim: usize, count: usize, workers: Workers) -> Result<Self> {
        let mut seen = HashSet::<&[u8]>::new();
        let distinct = points.chunks_exact(dim).filter(|point| seen.insert(cast_slice(point)));
        let mut values: Vec<f32> = distinct.take(count).flatten().copied().collect();
        values.resize(count * dim, 0.0);
        let mut centroids = Self::new(values, dim);
        for (round, each) in ROUNDS.into_iter().enumerate() {
            let points = &points[..points.len().min(each * count.max(64) * dim)];
            let tiles = points.chunks(TILE * dim);
            let nearest = workers.map("clustering", tiles, |tile| Ok(centroids.nearest(tile)))?;
            centroids = centroids.moved(points, &nearest.concat(), round);
        }
        Ok(centroids)
    }

    pub fn len(&self) -> usize {
        self.half_squared_norms.len()
    }

    pub fn values(&self) -> &[f32] {
        &self.values
    }

    pub fn get(&self, number: usize) -> &[f32] {
        &self.values[number * self.dim..][..self.dim]
    }

    /// The number of the nearest centroid for each of `points`, up to rounding.
    pub fn nearest(&self, points: &[f32]) -> Vec<u32> {
        let (mut nearest, mut products) = (Vec::new(), Vec::new());
        for tile in points.chunks(TILE * self.dim) {
            products.resize(tile.len() / self.dim * self.len(), 0.0);
            inner_products(tile, &self.values, self.dim, &mut products);
            simd::dispatch(
                #[inline(always)]
                || {
                    for products in products.chunks_exact(self.len()) {
                        nearest.push(least_difference(&self.half_squared_norms, products));
                    }
                },
            );
        }
        nearest
    }

    /// Moves each centroid to the mean of its points. One that has none takes the place of a point
    /// that its own centroid does not fit, and so most likely splits a large cluster.
    fn moved(self, points: &[f32], nearest: &[u32], round: usize) -> Self {
        let dim = self.dim;
        let members = || points.chunks_exact(dim).zip(nearest.iter().map(|&at| at as usize));
        let (mut sums, mut sizes) = (vec![0.0; self.values.len()], vec![0_u32; self.len()]);
        simd::dispatch(
            #[inline(always)]
            || {
                for (point, cluster) in members() {
                    sizes[cluster] += 1;
                    let sums = sums[cluster * dim..].iter_mut();
                    sums.zip(point).for_each(|(sum, &value)| *sum += f64::from(value));
                }
            },
        );
        let mut values = self.values;
        for (at, (value, sum)) in values.iter_mut().zip(sums).enumerate() {
            if sizes[at / dim] > 0 {
                *value = (sum / f64::from(sizes[at / dim])) as f32;
            }
        }
        let start = round * nearest.len() / ROUNDS.len();
        let misfits = members().skip(start).chain(members().take(start)).filter(|(point, at)| {
            exact_sum(point, &values[at * dim..][..dim], |a, b| (a - b).abs()) > 0.0
        });
        let empty = (0..sizes.len()).filter(|&cluster| sizes[cluster] == 0);
        for (cluster, (point, _)) in empty.zip(misfits).collect::<Vec<_>>() {
            values[cluster * dim..][..dim].copy_from_slice(point);
        }
        Self::new(values, dim)
    }
}

/// The first position at which `left − right` is least.
#[inline(always)]
fn least_difference(left: &[f32], right: &[f32]) -> u32 {
    let ((a, a_rest), (b, b_rest)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let (mut least, mut chunks) = ([f32::INFINITY; LANES], [0; LANES]);
    for (chunk, (a, b)) in (0_u32..).zip(a.iter().zip(b)) {
        for lane in 0..LANES {
            let is_less = a[lane] - b[lane] < least[lane];
            chunks[lane] = if is_less { chunk } else { chunks[lane] };
            least[lane] = if is_less { a[lane] - b[lane] } else { least[lane] };
        }
    }
    let lanes = (0..LANES).map(|lane| (least[lane], chunks[lane] as usize * LANES + lane));
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a - b).zip(a.len() * LANES..);
    lanes.chain(rest).fold((f32::INFINITY, 0), |best, next| if next < best { next } else { best }).1
        as u32
}
