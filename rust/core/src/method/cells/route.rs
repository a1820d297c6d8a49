//! Which buckets a query reads for a measured recall, and in which order.
//!
//! Buckets are ranked by a *key*: the centroid's score plus its handicap, or a quick estimate of that
//! if it is higher, as it seldom is. So a score is needed only where the estimate is low enough.
//!
//! They are read in rounds of growing size. After the first round, each has a *floor*, a guess at the least score in it, and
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
//! Whether the latest buckets still held good rows would be telling too, but that depends on the
//! whole course of a search. The gaps between keys can be recorded for each true neighbour, so one
//! survey serves every `k` and recall.
//!
//! A centroid says how near a query is to the rows only while they are still around it. So the
//! ranks begin at the first bucket that is not *depleted* by removals or by a filter, and those before
//! it join the first round.
//!
//! A filter also thins the rows in further buckets, which moves the answers away. So the least key is
//! raised in step with how far the k-th best score is above one without the filter, if that is higher.

use std::ops::Range;

use super::Cells;
use super::layout::Buckets;
use super::prepared::PreparedQuery;
use crate::math::ranking::{Scored, at_most, least};
use crate::runtime::Result;
use crate::simd::{self, LANES};
use crate::store::Snapshot;

/// The buckets of the first round.
pub const FIRST: usize = 3;
/// Each round multiplies the number of buckets so far by this,
const GROWTH: usize = 4;
/// and the effort by this, which is the eighth root of a quarter.
const EFFORT_DECAY: f32 = 0.840_896_4;
/// A bucket is depleted if its share of eligible rows is no more than this much of the index's.
const DEPLETED: f32 = 0.75;
/// The share of the rise that a filter causes in the k-th best score by which the least key rises.
const SHIFT: f32 = 0.5;
/// For each least key that is sought, so many of the least estimates are looked at first.
const LIKELY: usize = 4;
/// Centroids that are on their way from memory while one is scored.
const AHEAD: usize = 4;

/// The rounds after the first, each as the range of the `count` remaining buckets that it holds.
pub fn later_rounds(count: usize) -> impl Iterator<Item = Range<usize>> {
    let done = std::iter::successors(Some(FIRST), |done| Some(done * GROWTH));
    let rounds = done.map(move |done| done - FIRST..count.min(GROWTH * done - FIRST));
    rounds.take_while(|round| !round.is_empty())
}

/// The share of the effort that is left in a round after the first.
pub fn effort_share(round: u32) -> f32 {
    (1..round).fold(1.0, |share, _| share * EFFORT_DECAY)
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

/// A bucket as one query sees it.
#[derive(Clone, Copy)]
pub struct Ranked {
    pub key: Scored,
    /// That of its centroid.
    pub score: f32,
}

/// What stands between a query and a bucket, and how much of that an effort of one makes up for.
#[derive(Clone, Copy)]
pub struct Gap {
    pub gap: f32,
    pub width: f32,
}

impl Ranked {
    pub fn number(self) -> usize {
        self.key.number() as usize
    }
}

impl<'s> Ranker<'s> {
    pub fn new(cells: &'s Cells, snapshot: &'s Snapshot<'s>, share: f32) -> Result<Self> {
        let segments =
            cells.open(snapshot, &snapshot.state().buckets.segments, cells.measured_slots())?;
        let mut radii = vec![0.0_f32; if cells.centres.is_dot { cells.centres.len() } else { 0 }];
        for segment in &segments {
            for (number, radius) in radii.iter_mut().enumerate() {
                *radius = radius.max(segment.get(number)?.radius);
            }
        }
        Ok(Self { cells, segments, radii, share })
    }

    /// The buckets of the first round: those with the least keys in order, and then the depleted ones
    /// before them that are not empty. All of those get infinite `keys`.
    ///
    /// `keys` has an estimate for each bucket. Without `is_eligible`, all rows are.
    pub fn first_round(
        &self,
        prepared: &PreparedQuery,
        keys: &mut [f32],
        is_eligible: Option<&impl Fn(u32) -> bool>,
    ) -> Result<Vec<Ranked>> {
        let (mut wanted, mut depleted) = (FIRST, Vec::new());
        loop {
            let (mut first, mut skipped) = (self.least(prepared, keys, wanted), 0);
            for &bucket in &first {
                let (eligible, slots) = self.count(bucket.number(), is_eligible)?;
                if eligible as f32 > DEPLETED * self.share * slots as f32 {
                    break;
                }
                depleted.extend(Some(bucket).filter(|_| eligible > 0));
                keys[bucket.number()] = f32::INFINITY;
                skipped += 1;
            }
            if skipped == 0 {
                first.truncate(FIRST);
                for bucket in &first {
                    keys[bucket.number()] = f32::INFINITY;
                }
                first.append(&mut depleted);
                return Ok(first);
            }
            wanted = FIRST + 2 * skipped;
        }
    }

    /// The `count` buckets with the least finite keys, in order.
    pub fn least(&self, prepared: &PreparedQuery, keys: &mut [f32], count: usize) -> Vec<Ranked> {
        let by_key = |mut buckets: Vec<Ranked>| {
            buckets.sort_unstable_by_key(|bucket| bucket.key);
            buckets.truncate(count);
            buckets
        };
        let mut likely = least(keys, (LIKELY * count).min(keys.len()));
        likely.retain(|estimate| estimate.score() < f32::INFINITY);
        let best = by_key(self.ranked(prepared, &likely, keys, f32::MAX));
        match best.last().zip(likely.last()) {
            Some((last, beyond)) if last.key > *beyond => {
                by_key(self.within(prepared, keys, last.key.score()))
            }
            _ => best,
        }
    }

    /// The buckets whose keys are at most `most`, in the order of their numbers.
    pub fn within(&self, prepared: &PreparedQuery, keys: &mut [f32], most: f32) -> Vec<Ranked> {
        let most = most.min(f32::MAX);
        self.ranked(prepared, &at_most(keys.as_chunks::<LANES>().0, most), keys, most)
    }

    /// Raises `estimates` among the `keys` to the keys themselves, and keeps those within `most`.
    fn ranked(
        &self,
        prepared: &PreparedQuery,
        estimates: &[Scored],
        keys: &mut [f32],
        most: f32,
    ) -> Vec<Ranked> {
        let (centres, mut kept) = (&self.cells.centres, Vec::with_capacity(estimates.len()));
        simd::vectorised(
            #[inline(always)]
            || {
                for (at, estimate) in estimates.iter().enumerate() {
                    estimates.get(at + AHEAD).inspect(|it| centres.prefetch(it.number() as usize));
                    let (number, mut score) = (estimate.number() as usize, estimate.score());
                    if !centres.is_tight(number) {
                        score = centres.score(number, &prepared.vector, prepared.size);
                    }
                    keys[number] = estimate.score().max(score + centres.handicaps[number]);
                    if keys[number] <= most {
                        kept.push(Ranked { key: Scored::new(keys[number], number as u32), score });
                    }
                }
            },
        );
        kept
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

    /// That of a `bucket` after the first round, which began with the `least` key.
    #[inline(always)]
    pub fn gap(&self, bucket: Scored, least: f32) -> Gap {
        match self.radii.get(bucket.number() as usize) {
            Some(&radius) => Gap { gap: bucket.score(), width: radius },
            None => Gap { gap: bucket.score() - least, width: 1.0 },
        }
    }

    /// The effort at which the floor of a bucket with this gap is `horizon`.
    pub fn effort(&self, Gap { gap, width }: Gap, horizon: f32) -> f32 {
        if self.radii.is_empty() { gap / (width * horizon) } else { (gap - horizon) / width }
    }

    /// The floor of a `bucket`, given the query's `origin` and the `effort` of its round.
    #[inline(always)]
    fn floor(&self, bucket: Scored, origin: Origin, effort: f32) -> f32 {
        let Gap { gap, width } = self.gap(bucket, origin.least);
        if !self.radii.is_empty() {
            return gap - effort * width;
        }
        let floor = gap / (effort * width);
        origin.unfiltered.map_or(floor, |Unfiltered { least, horizon }| {
            floor.min((bucket.score() - least + SHIFT * horizon) / (SHIFT + effort))
        })
    }
}

/// What the first round showed about the query's surroundings.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    /// The key with which it began.
    pub least: f32,
    pub unfiltered: Option<Unfiltered>,
}

/// What the first round of a filtered query shows without the filter.
#[derive(Clone, Copy)]
pub struct Unfiltered {
    pub least: f32,
    pub horizon: f32,
}

/// The buckets that a query may still read.
#[derive(Default)]
pub struct Route {
    origin: Origin,
    /// That of the next round,
    effort: f32,
    /// and how many buckets came before that.
    done: usize,
    /// In the order of their numbers.
    waiting: Vec<Ranked>,
}

impl Route {
    /// The route after a first round that has shown that no score above `horizon` is of use.
    pub fn new(
        ranker: &Ranker,
        (prepared, keys): (&PreparedQuery, &mut [f32]),
        origin: Origin,
        effort: f32,
        horizon: f32,
    ) -> Self {
        let widest = ranker.radii.iter().copied().reduce(f32::max);
        let shifted = origin.unfiltered.map(|it| it.least + SHIFT * (horizon - it.horizon));
        let least = shifted.map_or(origin.least, |it| it.max(origin.least));
        let most = widest.map_or(least + effort * horizon, |radius| horizon + effort * radius);
        Self { origin, effort, done: FIRST, waiting: ranker.within(prepared, keys, most) }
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
        mut visit: impl FnMut(Ranked, f32),
    ) {
        let Self { origin, effort, done, waiting } = self;
        waiting.retain(|bucket| ranker.floor(bucket.key, *origin, *effort) <= horizon);
        let size = (GROWTH - 1) * *done;
        let last = (waiting.len() > size).then(|| {
            let mut keys: Vec<_> = waiting.iter().map(|bucket| bucket.key).collect();
            *keys.select_nth_unstable(size - 1).1
        });
        for bucket in waiting.extract_if(.., |bucket| last.is_none_or(|last| bucket.key <= last)) {
            visit(bucket, ranker.floor(bucket.key, *origin, *effort));
        }
        *effort *= EFFORT_DECAY;
        *done *= GROWTH;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_grow_fourfold() {
        assert_eq!(later_rounds(50).collect::<Vec<_>>(), [0..9, 9..45, 45..50]);
        assert!((effort_share(9) - 0.25).abs() < 1e-6);
    }
}
