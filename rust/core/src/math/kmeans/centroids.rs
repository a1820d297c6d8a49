//! A set of centroids, and the search for those nearest to a point.

use std::sync::OnceLock;

use super::bounds::ByteRows;
use crate::math::ranking::{Scored, at_most, least};
use crate::math::squared_norm;
use crate::simd::{self, TINY};

/// Points that share a pass over the centroids.
const TILE: usize = 16;
/// A second centroid is chosen among about so many of the nearest.
const CANDIDATES: usize = 12;
/// How much more a second residual counts along the first than across it.
const ALONG: f32 = 1.5;
/// It is of no use if its square is more than so many times the first's. Its sketch would only pass
/// for many queries that are not near.
const LONGEST: f32 = 4.0;

pub struct Centroids {
    dim: usize,
    values: Vec<f32>,
    /// Made by the first search.
    bytes: OnceLock<ByteRows>,
}

impl Centroids {
    pub fn new(values: Vec<f32>, dim: usize) -> Self {
        Self { dim, values, bytes: OnceLock::new() }
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.dim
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

    /// The number of the nearest centroid for each of `points`, up to the rounding of its distance.
    pub fn nearest(&self, points: &[f32]) -> Vec<u32> {
        self.map(points, |point, bounds| self.near(point, bounds, 1)[0].number())
    }

    /// The same, with a second centroid for each, or the first again if none is of use. A query misses
    /// the first if it lies in the direction of the point's residual, so the second is one whose residual
    /// is short and points elsewhere (SOAR, by Sun and others).
    pub fn nearest_and_second(&self, points: &[f32]) -> Vec<[u32; 2]> {
        self.map(points, |point, bounds| {
            let near = self.near(point, bounds, CANDIDATES.min(self.len()));
            let (first, mut second) = (near[0], Scored::new(f32::INFINITY, near[0].number()));
            for other in &near[1..] {
                if other.score() >= second.score().min(LONGEST * first.score()) {
                    break;
                }
                let apart = self.squared(self.get(first.number() as usize), other.number());
                let along = (first.score() + other.score() - apart) / 2.0;
                let loss = other.score() + ALONG * along * (along / first.score().max(TINY));
                second = second.min(Scored::new(loss.min(f32::MAX), other.number()));
            }
            [first.number(), second.number()]
        })
    }

    /// The one among some `numbers` whose centroid is nearest to `point`.
    pub fn nearest_of(&self, point: &[f32], numbers: &[usize]) -> u32 {
        let scored = |&at: &usize| Scored::new(self.squared(point, at as u32), at as u32);
        numbers.iter().map(scored).min().map_or(0, Scored::number)
    }

    /// For each of `points`, which are centroids, whether another lies within `share` of its distance
    /// from the origin.
    pub fn crowded(&self, points: &[f32], share: f32) -> Vec<bool> {
        self.map(points, |point, bounds| {
            let limit = share * share * squared_norm(point) as f32;
            let doubtful = at_most(bounds.as_chunks().0, limit).into_iter();
            doubtful.filter(|it| self.squared(point, it.number()) < limit).nth(1).is_some()
        })
    }

    /// What `each` makes of each of `points`, and of bounds below its squared distances.
    fn map<T>(&self, points: &[f32], each: impl Fn(&[f32], &[f32]) -> T) -> Vec<T> {
        let bytes = self.bytes.get_or_init(|| ByteRows::new(&self.values, self.dim));
        let (mut results, mut bounds) = (Vec::with_capacity(points.len() / self.dim), Vec::new());
        for tile in points.chunks(TILE * self.dim) {
            bytes.bound(tile, &mut bounds);
            let pairs = tile.chunks_exact(self.dim).zip(bounds.chunks_exact(bytes.len()));
            results.extend(pairs.map(|(point, bounds)| each(point, bounds)));
        }
        results
    }

    /// The squared distances of `count` or more near centroids, in order. The nearest is among them.
    fn near(&self, point: &[f32], bounds: &[f32], count: usize) -> Vec<Scored> {
        let measured = |it: &Scored| Scored::new(self.squared(point, it.number()), it.number());
        let mut likely = least(bounds, count);
        // Only a damaged row has bounds that are not finite.
        likely.retain(|it| it.score().is_finite());
        let Some(&last) = likely.last() else { return vec![Scored::new(f32::MAX, 0)] };
        let mut near: Vec<_> = likely.iter().map(measured).collect();
        let best = near.iter().fold(f32::MAX, |best, it| best.min(it.score()));
        if best >= last.score() {
            let doubtful = at_most(bounds.as_chunks().0, best);
            near.extend(doubtful.iter().filter(|&&it| it > last).map(measured));
        }
        near.sort_unstable();
        near
    }

    /// From differences, so that nothing cancels, and the same on every instruction set.
    fn squared(&self, point: &[f32], number: u32) -> f32 {
        let centroid = self.get(number as usize);
        simd::vectorised(
            #[inline(always)]
            || simd::sum_of_pairs(point, centroid, |a, b| (a - b + TINY) * (a - b + TINY)),
        )
    }
}
