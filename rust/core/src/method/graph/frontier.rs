//! The nodes that a walk has scored and not yet visited.
//!
//! Sorting them would take as long as scoring them. So they lie in a stack for each of many narrow
//! *levels* of score, and two tiers of bits show the lowest level that holds any.

use crate::simd::ones;

const LEVELS: usize = 64 * 64;
/// A float's bits without so many of the lowest make 256 levels to a doubling.
const SHIFT: u32 = 15;
const BOTTOM: u32 = u32::MAX;

/// It knows a node by its position among those that the walk has met.
pub struct Frontier {
    /// The node on top of each stack, and the one below each node.
    tops: Box<[u32; LEVELS]>,
    below: Vec<u32>,
    /// A bit for each level that holds any, and one for each word of those.
    words: [u64; 64],
    summary: u64,
    lowest: i32,
}

impl Default for Frontier {
    fn default() -> Self {
        Self {
            tops: Box::new([BOTTOM; LEVELS]),
            below: Vec::new(),
            words: [0; 64],
            summary: 0,
            lowest: 0,
        }
    }
}

impl Frontier {
    /// Empties it. Scores from 1/4096 of a `typical` one to 16 times that will be told apart.
    pub fn reset(&mut self, typical: f32) {
        for word in ones(std::mem::take(&mut self.summary)) {
            for bit in ones(std::mem::take(&mut self.words[word])) {
                self.tops[64 * word + bit] = BOTTOM;
            }
        }
        self.lowest = (typical.abs().to_bits() as i32 >> SHIFT) - 3 * LEVELS as i32 / 4;
    }

    #[inline(always)]
    pub fn push(&mut self, score: f32, at: usize) {
        let level = (score.to_bits() as i32 >> SHIFT) - self.lowest;
        let level = level.clamp(0, LEVELS as i32 - 1) as usize;
        self.words[level / 64] |= 1 << (level % 64);
        self.summary |= 1 << (level / 64);
        if at >= self.below.len() {
            self.below.resize(2 * at + 1, BOTTOM);
        }
        self.below[at] = std::mem::replace(&mut self.tops[level], at as u32);
    }

    #[inline(always)]
    fn level(&self) -> Option<usize> {
        let word = self.summary.trailing_zeros() as usize;
        Some((64 * word + self.words.get(word)?.trailing_zeros() as usize) % LEVELS)
    }

    /// A node whose score is within 0.4% of the least.
    #[inline(always)]
    pub fn peek(&self) -> Option<usize> {
        Some(self.tops[self.level()?] as usize)
    }

    #[inline(always)]
    pub fn pop(&mut self) {
        let Some(level) = self.level() else { return };
        self.tops[level] = self.below[self.tops[level] as usize];
        self.words[level / 64] &= !(u64::from(self.tops[level] == BOTTOM) << (level % 64));
        self.summary &= !(u64::from(self.words[level / 64] == 0) << (level / 64));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn each_score_comes_out_once_and_nearly_in_order(
            scores in proptest::collection::vec(0.001..15.0_f32, 0..300),
        ) {
            let mut frontier = Frontier::default();
            for (at, score) in [3.0, -1.0, 1e30].into_iter().enumerate() {
                frontier.push(score, at);
            }
            frontier.reset(1.0);
            (0..).zip(&scores).for_each(|(node, &score)| frontier.push(score, node));
            let mut order: Vec<_> =
                std::iter::from_fn(|| frontier.peek().inspect(|_| frontier.pop())).collect();
            prop_assert!(order.windows(2).all(|it| scores[it[0]] <= 1.004 * scores[it[1]]));
            order.sort_unstable();
            prop_assert!(order.into_iter().eq(0..scores.len()));
        }
    }
}
