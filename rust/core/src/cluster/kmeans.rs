//! Lloyd's algorithm, on a growing part of a sample.

use std::collections::HashSet;
use std::slice::from_ref;

use bytemuck::cast_slice;
use pulp::{Simd, WithSimd};

use crate::linalg::inner_products;
use crate::metric::{exact_sum, squared_norm};
use crate::ranking::Scored;
use crate::{Result, Workers, simd};

/// Points for each centroid, round by round. Early rounds move far on little evidence.
const ROUNDS: [usize; 10] = [8, 8, 16, 16, 32, 32, 32, 64, 64, 64];
/// After so many of the last rounds, small clusters are left as they are.
const SETTLING: usize = 3;
/// Points that share one matrix product.
const TILE: usize = 192;
/// Products say too little about a point that is so many times nearer to a centroid than that is to
/// the origin.
const CANCELLING: f64 = 32.0;

pub struct Centroids {
    dim: usize,
    values: Vec<f32>,
    half_squared_norms: Vec<f32>,
}

impl Centroids {
    /// [`Self::nearest`] errs in a squared distance only by the rounding of products of vectors
    /// whose lengths sum to this many times the distance.
    pub const EXTENT: f32 = 2.0 * CANCELLING as f32 + 4.0;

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

    pub fn dim(&self) -> usize {
        self.dim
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
            let halves = &self.half_squared_norms;
            let done = nearest.len();
            simd::dispatch(Nearest { halves, products: &products, out: &mut nearest });
            let rows = tile.chunks_exact(self.dim).zip(products.chunks_exact(self.len()));
            simd::vectorised(
                #[inline(always)]
                || {
                    for (number, (point, products)) in nearest[done..].iter_mut().zip(rows) {
                        *number = self.refined(*number as usize, point, products) as u32;
                    }
                },
            );
        }
        nearest
    }

    /// The nearest centroid, given the one that is `found` by the `products` of `point`. If those
    /// cancel, differences decide among the centroids that their rounding leaves in doubt.
    #[inline(always)]
    fn refined(&self, found: usize, point: &[f32], products: &[f32]) -> usize {
        let squared = |number| exact_sum(point, self.get(number), |a, b| (a - b) * (a - b));
        let (mut best, halves) = ((squared(found), found), &self.half_squared_norms);
        if CANCELLING * CANCELLING * best.0 >= 2.0 * f64::from(halves[found]) {
            return found;
        }
        let rounding = 10.0 * (self.dim + 8) as f32 * f32::EPSILON * halves[found];
        let limit = halves[found] - products[found] + rounding;
        for (number, (half, product)) in halves.iter().zip(products).enumerate() {
            if half - product <= limit {
                best = Some((squared(number), number)).filter(|it| *it < best).unwrap_or(best);
            }
        }
        best.1
    }

    /// For each centroid, whether another lies within `share` of its distance from the origin.
    pub fn crowded(&self, share: f32) -> Vec<bool> {
        let (halves, mut products) = (&self.half_squared_norms, Vec::new());
        let mut crowded = Vec::with_capacity(self.len());
        for tile in self.values.chunks(TILE * self.dim) {
            products.resize(tile.len() / self.dim * self.len(), 0.0);
            inner_products(tile, &self.values, self.dim, &mut products);
            for products in products.chunks_exact(self.len()) {
                let (own, half) = (crowded.len(), halves[crowded.len()]);
                let is_near =
                    |other: usize| half + halves[other] - products[other] < share * share * half;
                crowded.push(
                    share > 0.0 && (0..self.len()).any(|other| other != own && is_near(other)),
                );
            }
        }
        crowded
    }

    /// Moves each centroid to the mean of its points. One that has none, or early on hardly any,
    /// goes next to the centroid of a point that is not on it, so most likely splits a large cluster.
    fn moved(self, points: &[f32], nearest: &[u32], round: usize) -> Self {
        let dim = self.dim;
        let members = || points.chunks_exact(dim).zip(nearest.iter().map(|&at| at as usize));
        let (mut sums, mut sizes) = (vec![0.0; self.values.len()], vec![0_u32; self.len()]);
        simd::vectorised(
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
        let is_early = round + SETTLING < ROUNDS.len();
        let few = if is_early { (nearest.len() / sizes.len() / 6).min(6) as u32 } else { 0 };
        let idle = (0..sizes.len()).filter(|&cluster| sizes[cluster] <= few);
        let misfits = misfits.filter(|&(_, host)| sizes[host] > few);
        for (cluster, (point, host)) in idle.zip(misfits).collect::<Vec<_>>() {
            for (at, value) in point.iter().enumerate() {
                let centre = values[host * dim + at];
                values[cluster * dim + at] = centre + (value - centre) / 32.0;
            }
        }
        Self::new(values, dim)
    }
}

/// For each row of products, the first position at which `halves − products` is least.
struct Nearest<'a> {
    halves: &'a [f32],
    products: &'a [f32],
    out: &'a mut Vec<u32>,
}

impl WithSimd for Nearest<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (halves, last_halves) = S::as_simd_f32s(self.halves);
        for products in self.products.chunks_exact(self.halves.len()) {
            let (products, last_products) = S::as_simd_f32s(products);
            let (mut least, mut chunks) = (simd.splat_f32s(f32::INFINITY), simd.splat_u32s(0));
            for (chunk, (&half, &product)) in (0..).zip(halves.iter().zip(products)) {
                let difference = simd.sub_f32s(half, product);
                let is_less = simd.less_than_f32s(difference, least);
                chunks = simd.select_u32s(is_less, simd.splat_u32s(chunk), chunks);
                least = simd.min_f32s(difference, least);
            }
            let (least, chunks): (&[f32], &[u32]) =
                (cast_slice(from_ref(&least)), cast_slice(from_ref(&chunks)));
            let width = least.len();
            let lanes = (0..width).map(|lane| (least[lane], chunks[lane] as usize * width + lane));
            let rest = last_halves.iter().zip(last_products).map(|(half, product)| half - product);
            let scored = lanes.chain(rest.zip(halves.len() * width..));
            let best = scored.map(|(value, at)| Scored::new(value, at as u32)).min();
            self.out.push(best.map_or(0, Scored::number));
        }
    }
}
