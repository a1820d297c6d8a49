//! Ordering by score.

use crate::simd::{self, LANES, Lanes, WithLanes, ones};

/// A score and a number in one word, which sorts by the score first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scored(i64);

/// Turns the bits of floats into integers of the same order, and back.
const fn flip(bits: i32) -> i32 {
    bits ^ ((bits >> 31) & i32::MAX)
}

impl Scored {
    #[inline(always)]
    pub fn new(score: f32, number: u32) -> Self {
        Self(i64::from(flip(score.to_bits() as i32)) << 32 | i64::from(number))
    }

    pub fn score(self) -> f32 {
        f32::from_bits(flip((self.0 >> 32) as i32) as u32)
    }

    pub fn number(self) -> u32 {
        self.0 as u32
    }
}

/// The `count` least of `scores`, which fill whole lanes, with their positions and in order.
pub fn least(scores: &[f32], count: usize) -> Vec<Scored> {
    if count == 0 {
        return Vec::new();
    }
    let mut least = simd::dispatch_lanes(Shortlist(scores.as_chunks().0, count));
    least.sort_unstable();
    least.truncate(count);
    least
}

/// Those of `scores` that are at most `bound`, with their positions and in the order of those.
pub fn at_most(scores: &[[f32; LANES]], bound: f32) -> Vec<Scored> {
    simd::dispatch_lanes(AtMost(scores, bound))
}

struct AtMost<'a>(&'a [[f32; LANES]], f32);

impl WithLanes for AtMost<'_> {
    type Output = Vec<Scored>;

    #[inline(always)]
    fn run(self, lanes: impl Lanes) -> Vec<Scored> {
        let (Self(scores, bound), mut found) = (self, Vec::with_capacity(4 * LANES));
        for (first, scores) in (0..).step_by(LANES).zip(scores) {
            for lane in ones(lanes.at_most(*scores, bound)) {
                found.push(Scored::new(scores[lane], first + lane as u32));
            }
        }
        found
    }
}

/// Finds the least scores and a few more. The minima of twice as many disjoint stripes are quick to
/// take, and their median is no less than any score that is wanted.
struct Shortlist<'a>(&'a [[f32; LANES]], usize);

impl WithLanes for Shortlist<'_> {
    type Output = Vec<Scored>;

    #[inline(always)]
    fn run(self, lanes: impl Lanes) -> Vec<Scored> {
        let Self(scores, count) = self;
        let mut minima = vec![[i32::MAX; LANES]; (2 * count).div_ceil(LANES).min(scores.len())];
        for stripe in scores.chunks(minima.len()) {
            for (least, score) in minima.as_flattened_mut().iter_mut().zip(stripe.as_flattened()) {
                *least = flip(score.to_bits() as i32).min(*least);
            }
        }
        let bound = *minima.as_flattened_mut().select_nth_unstable(count - 1).1;
        AtMost(scores, f32::from_bits(flip(bound) as u32)).run(lanes)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn the_least_are_those_that_a_sort_puts_first(
            numbers in proptest::collection::vec(-40..40_i8, 16..300),
            count in 1..300_usize,
        ) {
            let numbers = &numbers[..numbers.len() / LANES * LANES];
            let count = count.min(numbers.len());
            let mut sorted: Vec<_> = numbers.iter().copied().zip(0..).collect();
            sorted.sort_unstable();
            let scores: Vec<_> = numbers.iter().copied().map(f32::from).collect();
            let found = least(&scores, count).into_iter().map(|it| (it.score() as i8, it.number()));
            prop_assert_eq!(found.collect::<Vec<_>>(), &sorted[..count]);
        }
    }
}
