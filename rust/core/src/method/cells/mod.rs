//! k-means buckets with sign sketches.
//!
//! A row's point is its centroid `c` plus a residual `r`. With `R` a random rotation, its code holds
//! the signs `s` of `Rr`. For any `v`, `‖r‖² ⟨s, Rv⟩ / ‖Rr‖₁` is an unbiased estimate of `⟨r, v⟩`
//! (the `RaBitQ` estimator of Gao and Long). So a query's point `y` gives the row about the score
//!
//! ```text
//! ‖y − c‖² + constant − slope · ⟨s, Ry⟩,   slope = 2‖r‖² / ‖Rr‖₁,   constant = ‖r‖² + slope · ⟨s, Rc⟩
//! ```
//!
//! in which one lookup table for `Ry` serves all buckets but the tight ones, which take `c` for the
//! origin. For the dot product the first term is `−2⟨y, c⟩` and the constant zero. Bit codes are their
//! own, exact sketches.
//! `docs/guarantees.md` bounds the error.

mod aim;
mod centres;
mod layout;
mod observe;
mod panels;
mod probe;
mod prove;
mod rotation;
mod route;
mod scorer;
mod shadows;
mod shortlist;
mod table;
mod write;

use std::ops::Range;
use std::sync::OnceLock;

use aim::Margin;
use centres::Centres;
use layout::{Buckets, Layout};
use panels::Panels;
use probe::Prober;
use prove::Prover;
use rotation::Rotation;
use route::Ranker;
use serde::Deserialize;
use shadows::Axes;

use super::advice::Advice;
use super::{
    Advisor, Corpus, Data, Goal, Guarantee, Join, Method, Observation, Request, Searcher, Truth,
};
use crate::cluster::{Centroids, Space};
use crate::error::corrupt;
use crate::random::Arrays;
use crate::store::{Segment, Snapshot, Writer};
use crate::{Metric, Result, Workers};

/// A scan is cheaper than verifying more than one row in so many.
const VERIFIED_SHARE: usize = 8;
/// Up to here, rounding a shadow makes it at most a tenth longer.
const MOST_AXES: usize = 512;

#[derive(Deserialize)]
pub struct Plan {
    buckets: u16,
    /// Of a code. A multiple of 32, and no less than the dimension.
    bits: u16,
    /// On how many principal axes each row has a shadow.
    #[serde(default)]
    axes: u16,
}

impl Plan {
    pub fn sample_size(&self) -> usize {
        Centroids::sample_size(self.buckets.into())
    }
}

/// How to reach one recall.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Setting {
    Measured(probe::Setting),
    /// See [`Margin::Proven`].
    Proven(f32),
}

pub struct Cells {
    metric: Metric,
    space: Space,
    centres: Centres,
    /// The rounded centroids, and below them the rounded rotation.
    panels: Panels,
    layout: Layout,
    /// Absent for bit codes.
    rotation: Option<Rotation>,
    rotated_centroids: OnceLock<Vec<f32>>,
    axes: Option<Axes>,
    settings: Advice<Setting>,
}

impl Cells {
    pub fn new(plan: &Plan, data: Data, arrays: &mut Arrays, workers: Workers) -> Result<Self> {
        let Data { metric, dim, sample } = data;
        let (count, bits) = (usize::from(plan.buckets), usize::from(plan.bits));
        let (axes, has_factors) = (usize::from(plan.axes), metric != Metric::Hamming);
        if count == 0
            || !(1..=bits).contains(&dim)
            || !bits.is_multiple_of(32)
            || axes > dim.min(MOST_AXES)
            || has_factors != metric.is_dense()
        {
            return Err(corrupt!("its plan has impossible cells"));
        }
        let space = Space::new(metric, dim, sample, arrays)?;
        let (centres, rounded) = Centres::new(count, &space, sample, arrays, workers)?;
        let axes =
            (axes > 0).then(|| Axes::new(axes, &space, sample, arrays, workers)).transpose()?;
        let rotation =
            has_factors.then(|| Rotation::new(dim, bits, arrays, workers)).transpose()?;
        Ok(Self {
            metric,
            space,
            panels: Panels::new([rounded].iter().chain(&rotation.as_ref().map(Rotation::rounded))),
            centres,
            layout: Layout { code_bytes: bits / 8, has_factors },
            rotation,
            rotated_centroids: OnceLock::new(),
            axes,
            settings: Advice::new([]),
        })
    }

    fn open<'s>(&self, snapshot: &'s Snapshot<'s>, all: &[Segment]) -> Result<Vec<Buckets<'s>>> {
        let (shadows, count) = (self.axes.as_ref().map(Axes::slot_bytes), self.centres.len());
        let open = |segment| Buckets::open(snapshot, segment, self.layout, shadows, count);
        all.iter().map(open).collect()
    }
}

impl Method for Cells {
    fn write_segment(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment> {
        self.write(writer, older, rows, workers)
    }

    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        corpus: &Corpus,
        request: &Request,
        advisor: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>> {
        let sketch_bytes = snapshot.state().indexed as usize * self.layout.slot_bytes();
        if corpus.is_listed() && corpus.bytes() < 2 * sketch_bytes {
            return Ok(None);
        }
        let k = match request.goal {
            Goal::Top { k } if request.guarantee == Guarantee::Measured => Some(k),
            _ => None,
        };
        let (segments, goal) = (self.open(snapshot, &snapshot.state().segments)?, request.goal);
        let (has_factors, is_exact) = (self.layout.has_factors, request.recall == 1.0);
        // Bit codes are their own sketches: they are never verified, and a proof on them is exact.
        let budget =
            if has_factors { 256 + corpus.len() / VERIFIED_SHARE } else { usize::MAX / 2 } as u64;
        let margin = if is_exact {
            (!has_factors).then_some(Margin::Proven(0.0))
        } else {
            match self.settings.get(snapshot, request.recall, k, advisor)? {
                Setting::Proven(quantile) => Some(Margin::Proven(quantile)),
                Setting::Measured(setting) => {
                    let tail = snapshot.state().len() - snapshot.state().indexed;
                    let ranker = Ranker::new(self, segments, corpus.share() as f32)?;
                    let budget = budget + u64::from(tail);
                    return Ok(Some(Box::new(Prober { ranker, setting, goal, budget })));
                }
            }
        };
        Ok(Some(Box::new(Prover { cells: self, segments, goal, margin, budget })))
    }

    /// A batch of queries reads each bucket once. In this order a batch is itself a bucket, or a
    /// few, and so is joined with just the buckets that are near it.
    fn join(&self, snapshot: &Snapshot, join: &Join, _: Advisor, _: Workers) -> Result<Vec<u32>> {
        let (state, mut rows) = (snapshot.state(), Vec::with_capacity(join.rows.len()));
        let segments = self.open(snapshot, &state.segments)?;
        for bucket in 0..self.centres.len() {
            segments
                .iter()
                .try_for_each(|segment| segment.each_row(bucket, |_, row| rows.push(row)))?;
        }
        rows.extend(state.indexed..state.len());
        rows.retain(|&row| row < state.len() && join.corpus.is_eligible(row));
        Ok(rows)
    }

    fn observe(
        &self,
        snapshot: &Snapshot,
        truths: &[Truth],
        workers: Workers,
    ) -> Result<Vec<Observation>> {
        self.observations(snapshot, truths, workers)
    }
}
