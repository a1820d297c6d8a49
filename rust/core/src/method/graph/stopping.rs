//! When a walk stops, and which of its nodes are verified. Searches and surveys both ask here.

use serde::Deserialize;

use super::codes::{step_of, word};
use super::nodes::Nodes;
use super::walk::Walk;
use crate::runtime::Result;

/// The reach grows until a walk has met so many nodes. Beyond, too many walks would never end.
const MOST_GROWN: usize = 4096;
/// A visit costs as much as scoring so many nodes.
pub const VISIT: usize = 4;
/// A walk may cost so many scored nodes for each unit of the root of all nodes. By then the buckets,
/// which have about that root of rows each, would have answered most queries.
const BUDGET: usize = 32;
/// It may pass through so many nodes for each that could be an answer, and a few more.
const PASSAGES_AN_ANSWER: usize = 3;
const SPARE_PASSAGES: usize = 24;

/// A positive number from 2⁻¹² to 2⁴ in one byte, with 16 steps to a doubling.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct Level(pub u8);

impl Level {
    /// Stands for all larger numbers. No tuning has it.
    pub const NEVER: Self = Self(u8::MAX);
    const SHIFT: u32 = 19;
    const LOWEST: u32 = (127 - 12) << 4;

    /// The least that is not below `value`.
    pub fn of(value: f32) -> Self {
        let steps = value.max(0.0).abs().to_bits().div_ceil(1 << Self::SHIFT);
        Self(steps.saturating_sub(Self::LOWEST).min(u8::MAX.into()) as u8)
    }

    #[inline(always)]
    pub fn value(self) -> f32 {
        f32::from_bits((u32::from(self.0) + Self::LOWEST) << Self::SHIFT)
    }
}

#[derive(Clone, Copy, Deserialize)]
pub struct WalkTuning {
    /// See [`effort`].
    pub effort: Level,
    /// See [`threshold`].
    pub margin: Level,
    /// Under a filter that passes a smaller share of the rows, the buckets are quicker.
    pub least_share: f32,
}

impl WalkTuning {
    pub(super) const LEAST: Self = Self { effort: Level(0), margin: Level(0), least_share: 0.0 };

    /// One that finds all that either would.
    pub fn with_most_of(self, other: Self) -> Self {
        Self {
            effort: self.effort.max(other.effort),
            margin: self.margin.max(other.margin),
            least_share: self.least_share.max(other.least_share),
        }
    }
}

/// The least effort with which `walk` goes on to a node with this `score`, for the top `k`.
///
/// It goes on while the score exceeds the k-th best by at most a share of that, the *reach*. A walk that
/// has met many nodes is where rows are spread in many directions, and there each neighbour is harder to
/// find. So the reach is the effort times their [`growth`].
#[inline(always)]
pub fn effort(walk: &Walk, k: usize, score: f32) -> f32 {
    let Some(kth) = walk.bound(k) else { return 0.0 };
    (score - kth).max(0.0) / (kth.max(f32::MIN_POSITIVE) * growth(walk.met.len()))
}

/// About the seventh root of a `count`.
#[inline(always)]
fn growth(count: usize) -> f32 {
    let one = 1_f32.to_bits();
    f32::from_bits(one + ((count.clamp(1, MOST_GROWN) as f32).to_bits() - one) / 7)
}

/// The highest score that a walk with this `effort` may yet go on to.
#[inline(always)]
pub fn horizon(walk: &Walk, k: usize, effort: f32) -> f32 {
    walk.bound(k).map_or(f32::INFINITY, |kth| kth + kth * effort * growth(MOST_GROWN))
}

/// The `k`-th best score of a finished `walk`, and the unit of the scores' errors there. A node is verified
/// if its score is within a *margin* of such units above that.
pub fn threshold(nodes: &Nodes, walk: &Walk, k: usize) -> Result<Option<(f32, f32)>> {
    let Some(kth) = walk.bound(k) else { return Ok(None) };
    let step = step_of(word(nodes.codes.get(walk.leaders[k - 1].number())?));
    Ok(Some((kth, step * kth.sqrt())))
}

/// What a walk has cost so far, in scored nodes.
#[inline(always)]
fn work(walk: &Walk) -> usize {
    walk.met.len() + VISIT * walk.visits
}

/// How far a walk may go before its query is left to the buckets.
#[derive(Clone, Copy)]
pub struct Budget(usize);

impl Budget {
    pub fn of(nodes: &Nodes) -> Self {
        Self(BUDGET * (nodes.len() as usize).isqrt())
    }

    #[inline(always)]
    pub fn is_spent(self, walk: &Walk) -> bool {
        let answers = walk.visits - walk.passages;
        work(walk) > self.0 || walk.passages > PASSAGES_AN_ANSWER * answers + SPARE_PASSAGES
    }
}
