//! Which buckets a query reads for a measured recall, and in which order.
//!
//! Buckets are ranked by a *key*: the centroid's score plus its handicap. They are read in rounds
//! of growing size. After the first round, each has a *floor*, a guess at the least score in it, and
//! is read only if that is within the score of the k-th best row so far:
//!
//! ```text
//! floor = (key − the least key) / effort        under the dot product: key − effort · radius
//! ```
//!
//! So a query goes on for as long as further centroids are nearly as close as the first, compared
//! with how far away its answers are. The effort is calibrated. It falls a little from round to
//! round, because a round costs more than the last and finds less.
//!
//! A centroid says how near a query is to the rows only while they are still around it. So the
//! ranks begin at the first bucket that is not *depleted*, and those before it join the first round.

use super::Cells;
use super::layout::Buckets;
use crate::ranking::{Scored, least};
use crate::simd::{self, LANES};
use crate::{Metric, Result};

/// The buckets of the first round.
pub const FIRST: usize = 3;
/// Each round multiplies the number of buckets so far by this,
const GROWTH: usize = 4;
/// and the effort by this, which is the eighth root of a quarter.
const FADING: f32 = 0.840_896_4;
/// A bucket is depleted if its share of eligible rows is no more than this much of the index's.
const DEPLETED: f32 = 0.75;

/// The round of the bucket with this rank.
pub fn round_of(rank: usize) -> u32 {
    (rank / FIRST).checked_ilog(GROWTH).map_or(0, |round| round + 1)
}

/// The share of the effort that is left in a round after the first.
pub fn fading(round: u32) -> f32 {
    (1..round).fold(1.0, |share, _| share * FADING)
}

/// What all queries on one snapshot rank the buckets by.
pub struct Ranker<'s> {
    pub cells: &'s Cells,
    pub segments: Vec<Buckets<'s>>,
    /// Those of the buckets under the dot product. Otherwise there are none.
    pub radii: Vec<f32>,
    /// The share of the rows that are eligible.
    share: f32,
}

/// One query's view of the buckets.
pub struct Ranking {
    /// By bucket, padded to whole lanes. Those of the depleted buckets that come first are infinite.
    pub keys: Vec<f32>,
    /// The first round: the least keys in order, and then those depleted buckets that are not empty.
    pub first: Vec<Scored>,
}

impl<'s> Ranker<'s> {
    pub fn new(cells: &'s Cells, segments: Vec<Buckets<'s>>, share: f32) -> Result<Self> {
        let mut radii =
            vec![0.0_f32; if cells.metric == Metric::Dot { cells.centres.len() } else { 0 }];
        for segment in &segments {
            for (number, radius) in radii.iter_mut().enumerate() {
                *radius = radius.max(segment.get(number)?.radius);
            }
        }
        Ok(Self { cells, segments, radii, share })
    }

    /// Without `is_eligible`, all rows are.
    pub fn rank(
        &self,
        scores: &[f32],
        is_eligible: Option<&impl Fn(u32) -> bool>,
    ) -> Result<Ranking> {
        let (mut keys, handicaps) = (scores.to_vec(), &self.cells.centres.handicaps);
        simd::vectorised(
            #[inline(always)]
            || keys.iter_mut().zip(handicaps).for_each(|(key, handicap)| *key += handicap),
        );
        let (mut wanted, mut depleted) = (FIRST, Vec::new());
        loop {
            let mut first = least(&keys, wanted.min(keys.len()));
            first.retain(|bucket| bucket.score() < f32::INFINITY);
            let mut skipped = 0;
            for &bucket in &first {
                let (eligible, slots) = self.count(bucket.number() as usize, is_eligible)?;
                if eligible as f32 > DEPLETED * self.share * slots as f32 {
                    break;
                }
                depleted.extend(Some(bucket).filter(|_| eligible > 0));
                keys[bucket.number() as usize] = f32::INFINITY;
                skipped += 1;
            }
            if skipped == 0 {
                first.truncate(FIRST);
                first.append(&mut depleted);
                return Ok(Ranking { keys, first });
            }
            wanted = FIRST + 2 * skipped;
        }
    }

    /// How many of a bucket's slots hold an eligible row, and how many it has.
    fn count(
        &self,
        number: usize,
        is_eligible: Option<&impl Fn(u32) -> bool>,
    ) -> Result<(usize, usize)> {
        let (mut others, mut slots) = (0, 0);
        for segment in &self.segments {
            slots += segment.get(number)?.slots().len();
            if let Some(is_eligible) = is_eligible {
                segment.each_row(number, |_, row| others += usize::from(!is_eligible(row)))?;
            }
        }
        Ok((slots - others, slots))
    }

    /// The floor of a `bucket`, given the `least` key and the `effort` of its round.
    #[inline(always)]
    fn floor(&self, bucket: Scored, least: f32, effort: f32) -> f32 {
        match self.radii.get(bucket.number() as usize) {
            Some(radius) => bucket.score() - effort * radius,
            None => (bucket.score() - least) / effort,
        }
    }
}

/// The buckets that a query may still read.
#[derive(Default)]
pub struct Route {
    least: f32,
    /// That of the next round,
    effort: f32,
    /// and how many buckets came before that.
    done: usize,
    /// Keys, in the order of the buckets' numbers.
    waiting: Vec<Scored>,
}

impl Route {
    /// The route after the first round, which has shown that no score above `horizon` is of use.
    pub fn new(ranker: &Ranker, ranking: Ranking, effort: f32, horizon: f32) -> Self {
        let Ranking { mut keys, first } = ranking;
        let least = first.first().map_or(0.0, |bucket| bucket.score());
        for bucket in first {
            keys[bucket.number() as usize] = f32::INFINITY;
        }
        let widest = ranker.radii.iter().copied().reduce(f32::max);
        let most = widest.map_or(least + effort * horizon, |radius| horizon + effort * radius);
        let waiting = crate::ranking::at_most(keys.as_chunks::<LANES>().0, most.min(f32::MAX));
        Self { least, effort, done: FIRST, waiting }
    }

    pub fn is_finished(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Calls `visit` with each bucket of the next round whose floor is within `horizon`, in the order
    /// of their numbers, and with that floor.
    pub fn next_round(
        &mut self,
        ranker: &Ranker,
        horizon: f32,
        mut visit: impl FnMut(Scored, f32),
    ) {
        let Self { least, effort, done, waiting } = self;
        waiting.retain(|&bucket| ranker.floor(bucket, *least, *effort) <= horizon);
        let size = (GROWTH - 1) * *done;
        let last = (waiting.len() > size).then(|| *waiting.clone().select_nth_unstable(size - 1).1);
        for bucket in waiting.extract_if(.., |bucket| last.is_none_or(|last| *bucket <= last)) {
            visit(bucket, ranker.floor(bucket, *least, *effort));
        }
        *effort *= FADING;
        *done *= GROWTH;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_grow_fourfold() {
        let ranks = [0, 2, 3, 11, 12, 47, 48];
        assert_eq!(ranks.map(round_of), [0, 0, 1, 1, 2, 2, 3]);
        assert!((fading(9) - 0.25).abs() < 1e-6);
    }
}
