//! Lloyd's algorithm, on a growing part of a sample.

use std::collections::HashSet;

use xxhash_rust::xxh3::xxh3_128;

use super::Centroids;
use crate::runtime::{Result, Workers, pieces};
use crate::simd::{self, flushed, sum_of_pairs};

/// Points for each centroid, round by round. Early rounds move far on little evidence.
const THOROUGH: [usize; 10] = [8, 8, 16, 16, 32, 32, 32, 64, 64, 64];
const QUICK: [usize; 6] = [8, 8, 16, 16, 32, 64];
/// Up to so many centroids get the thorough rounds, whose work grows with the square of their number.
const FEW: usize = 512;
/// After so many of the last rounds, small clusters are left as they are.
const SETTLING: usize = 3;
/// Points of one task, and centroids.
const POINTS: usize = 256;
const CENTROIDS: usize = 16;
/// The rounds that cut one cluster in two.
const HALVING: usize = 8;

/// Turns stored items into the points that are clustered.
pub trait PointMap: Sync {
    fn dim(&self) -> usize;

    /// The points of `items`, row after row.
    fn points(&self, items: &[&[u8]]) -> Vec<f32>;
}

/// How many items [`train`] uses for `count` centroids.
pub fn sample_size(count: usize) -> usize {
    // A few centroids can afford more evidence.
    count.max(64) * THOROUGH[THOROUGH.len() - 1]
}

/// Fits `count` centroids to the points of `sample`, which is in random order. If there are too few
/// distinct points, the centroids left over are nearest to none of them.
pub fn train(
    space: &impl PointMap,
    sample: &[&[u8]],
    count: usize,
    workers: Workers,
) -> Result<Centroids> {
    let (dim, mut seen) = (space.dim(), HashSet::new());
    let points = sample.iter().map(|item| space.points(&[item]));
    let distinct = points.filter(|point| seen.insert(xxh3_128(bytemuck::cast_slice(point))));
    let mut values: Vec<f32> = distinct.take(count).flatten().collect();
    values.resize(count * dim, 0.0);
    let rounds: &[usize] = if count <= FEW { &THOROUGH } else { &QUICK };
    for (round, each) in rounds.iter().enumerate() {
        let (items, centroids) =
            (&sample[..sample.len().min(each * count.max(64))], Centroids::new(values, dim));
        let nearest = |items| Ok(centroids.nearest(&space.points(items)));
        let nearest = workers.map("clustering", items.chunks(POINTS), nearest)?.concat();
        let mut members: Vec<Vec<&[u8]>> = vec![Vec::new(); count];
        for (&cluster, &item) in nearest.iter().zip(items) {
            members[cluster as usize].push(item);
        }
        let means = workers.map("clustering", pieces(0..count, CENTROIDS), |clusters| {
            let of_cluster =
                |at: usize| mean(space, &members[at]).unwrap_or(centroids.get(at).to_vec());
            Ok(clusters.flat_map(of_cluster).collect::<Vec<_>>())
        })?;
        values = means.concat();
        // A centroid that has no points, or early on hardly any, goes next to the centroid of a point
        // that is not on it, so most likely splits a large cluster.
        let is_early = round + SETTLING < rounds.len();
        let few = if is_early { (items.len() / count / 6).min(6) } else { 0 };
        let start = round * items.len() / rounds.len();
        let mut hosted = (start..items.len())
            .chain(0..start)
            .filter(|&at| members[nearest[at] as usize].len() > few)
            .map(|at| (space.points(&items[at..=at]), nearest[at] as usize * dim));
        for idle in (0..count).filter(|&cluster| members[cluster].len() <= few) {
            let misfit = hosted.find(|(point, host)| *point != values[*host..][..dim]);
            let Some((point, host)) = misfit else { break };
            for (at, value) in point.iter().enumerate() {
                values[idle * dim + at] = values[host + at] + (value - values[host + at]) / 32.0;
            }
        }
    }
    Ok(Centroids::new(values, dim))
}

/// The mean of the points of `items`, if there are any.
fn mean(space: &impl PointMap, items: &[&[u8]]) -> Option<Vec<f32>> {
    let mut sum = Sum::new(space.dim());
    for items in items.chunks(POINTS) {
        space.points(items).chunks_exact(space.dim()).for_each(|point| sum.add(point));
    }
    sum.mean()
}

/// Up to `count` centroids for `points`, by cutting them in two again and again. For a few points
/// this takes a tenth of the time of [`train`].
pub fn divide(points: &[&[f32]], count: usize) -> Vec<Vec<f32>> {
    let Some(centre) = Sum::of(points).mean() else { return Vec::new() };
    let Some([first, second]) = (count > 1).then(|| halves(points, &centre)).flatten() else {
        return vec![centre];
    };
    let share = ((count * first.len() + points.len() / 2) / points.len()).clamp(1, count - 1);
    [divide(&first, share), divide(&second, count - share)].concat()
}

/// Two clusters of `points`, whose mean is `centre`, unless they are all alike.
fn halves<'p>(points: &[&'p [f32]], centre: &[f32]) -> Option<[Vec<&'p [f32]>; 2]> {
    // The first cut goes through the mean, across the direction of some point.
    let mut across: Vec<_> = points[0].iter().zip(centre).map(|(a, b)| a - b).collect();
    let (mut middle, mut centred, mut halves) = (centre.to_vec(), centre.to_vec(), None);
    for _ in 0..HALVING {
        let (first, second): (Vec<_>, Vec<_>) = points.iter().partition(|point| {
            simd::vectorised(
                #[inline(always)]
                || {
                    let pairs = point.iter().zip(&middle);
                    centred.iter_mut().zip(pairs).for_each(|(out, (a, b))| *out = a - b);
                    sum_of_pairs(&centred, &across, |a, b| a * b) > 0.0
                },
            )
        });
        let Some((a, b)) = Sum::of(&first).mean().zip(Sum::of(&second).mean()) else { break };
        (middle, across) = a.iter().zip(b).map(|(a, b)| (a.midpoint(b), a - b)).unzip();
        halves = Some([first, second]);
    }
    halves
}

struct Sum {
    values: Vec<f64>,
    count: usize,
}

impl Sum {
    fn new(dim: usize) -> Self {
        Self { values: vec![0.0; dim], count: 0 }
    }

    fn of(points: &[&[f32]]) -> Self {
        let mut sum = Self::new(points.first().map_or(0, |point| point.len()));
        for point in points {
            sum.add(point);
        }
        sum
    }

    fn add(&mut self, point: &[f32]) {
        self.count += 1;
        simd::vectorised(
            #[inline(always)]
            || self.values.iter_mut().zip(point).for_each(|(sum, &it)| *sum += f64::from(it)),
        );
    }

    fn mean(&self) -> Option<Vec<f32>> {
        let mean = self.values.iter().map(|sum| flushed(sum / self.count as f64));
        (self.count > 0).then(|| mean.collect())
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::math::random::stream;

    struct Plane;

    impl PointMap for Plane {
        fn dim(&self) -> usize {
            2
        }

        fn points(&self, items: &[&[u8]]) -> Vec<f32> {
            bytemuck::pod_collect_to_vec(&items.concat())
        }
    }

    #[test]
    fn each_point_gets_its_nearest_centroid_and_none_is_left_far_from_all() {
        let mut random = stream(1, "points");
        let mut point =
            |at: usize| [at % 3, at % 2].map(|it| it as f32 + random.random::<f32>() / 10.0);
        let points: Vec<_> = (0..1200).map(&mut point).collect();
        let sample: Vec<_> = points.iter().map(bytemuck::bytes_of).collect();
        let centroids = train(&Plane, &sample, 12, Workers::inline()).unwrap();
        for (point, nearest) in points.iter().zip(centroids.nearest(points.as_flattened())) {
            let gap = |at| (centroids.get(at)[0] - point[0]).hypot(centroids.get(at)[1] - point[1]);
            assert!(gap(nearest as usize) < 0.1);
            assert!((0..12).all(|at| gap(nearest as usize) < gap(at) + 1e-4));
        }
    }
}
