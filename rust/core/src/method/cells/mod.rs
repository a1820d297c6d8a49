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

mod butterfly;
mod centres;
mod encode;
mod fast;
mod layout;
mod members;
mod observe;
mod packer;
mod prepared;
mod probe;
mod projections;
mod prove;
mod rotation;
mod route;
mod scorer;
mod shortlist;
mod split;
mod table;
mod tuning;
mod write;

use std::ops::Range;
use std::sync::OnceLock;

use centres::BucketCentroids;
use fast::Fast;
use layout::{Buckets, Layout, Slots};
use prepared::Margin;
use probe::MeasuredSearcher;
use projections::Axes;
use prove::ProvenSearcher;
use rotation::Rotation;
use route::Ranker;
use serde::Deserialize;
use tuning::{Answer, Probing};
use write::Members;

use super::advice::Advice;
use super::graph::{self, GraphPlan, GraphSearcher};
use super::segments::next_units;
use super::{
    Advisor, Corpus, DataShape, Goal, Guarantee, Join, Method, Observation, Request, Searcher,
    Truth,
};
use crate::math::byte_matrix::ByteMatrix;
use crate::math::kmeans::lloyd;
use crate::math::random::Arrays;
use crate::metric::{Metric, Space};
use crate::runtime::{Result, Workers, corrupt};
use crate::simd::sum_of_pairs;
use crate::store::{Merge, Segment, Snapshot, Writer};

/// A scan is cheaper than verifying more than one row in so many.
const VERIFIED_SHARE: usize = 8;
/// A measured search under a filter reads at least one sketch in so many.
const SKETCHES_A_PROBE: usize = 8;
/// Up to here, rounding a projection makes it at most a tenth longer.
const MOST_AXES: usize = 512;

#[derive(Deserialize)]
pub struct Plan {
    buckets: u16,
    /// Of a code. A multiple of 32, and no less than the dimension.
    bits: u16,
    /// On how many principal axes each row has a projection.
    #[serde(default)]
    axes: u16,
    /// See [`fast`].
    #[serde(default)]
    is_fast: bool,
    /// The cache lines of a code in the graph, or 0 if there is no graph.
    #[serde(default)]
    pub graph_lines: u8,
}

impl Plan {
    pub fn sample_size(&self) -> usize {
        lloyd::sample_size(self.buckets.into()).max(if self.graph_lines > 0 {
            graph::SAMPLE
        } else {
            0
        })
    }
}

pub struct Cells {
    metric: Metric,
    space: Space,
    centres: BucketCentroids,
    /// The rounded centroids, and below them the rounded rotation.
    byte_matrix: OnceLock<ByteMatrix>,
    layout: Layout,
    /// Absent for bit codes.
    rotation: Option<Rotation>,
    rotated_centroids: OnceLock<Vec<f32>>,
    axes: Option<Axes>,
    fast: Option<Fast>,
    graph: Option<GraphPlan>,
    answers: Advice<Answer>,
}

impl Cells {
    pub fn new(
        plan: &Plan,
        data: DataShape,
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Self> {
        let DataShape { metric, dim, sample } = data;
        let (count, bits) = (usize::from(plan.buckets), usize::from(plan.bits));
        let (axes, has_factors) = (usize::from(plan.axes), metric != Metric::Hamming);
        let is_euclidean = matches!(metric, Metric::L2 | Metric::Lp { p: 2.0 } | Metric::Cosine);
        if count == 0
            || !(1..=bits).contains(&dim)
            || !bits.is_multiple_of(32)
            || axes > dim.min(MOST_AXES)
            || has_factors != metric.is_dense()
            || usize::from(plan.graph_lines) > if is_euclidean { graph::MOST_LINES } else { 0 }
        {
            return Err(corrupt!("its plan has impossible cells"));
        }
        let space = Space::new(metric, dim, sample, arrays)?;
        let train = || lloyd::train(&space, sample, count, workers);
        let centres = BucketCentroids::new(count, &space, arrays, train)?;
        let axes =
            (axes > 0).then(|| Axes::new(axes, &space, sample, arrays, workers)).transpose()?;
        let rotation =
            has_factors.then(|| Rotation::new(dim, bits, arrays, workers)).transpose()?;
        let lines = usize::from(plan.graph_lines);
        let graph = (lines > 0)
            .then(|| GraphPlan::new(lines, &space, sample, arrays, workers))
            .transpose()?;
        Ok(Self {
            metric,
            space,
            graph,
            byte_matrix: OnceLock::new(),
            centres,
            layout: Layout { code_bytes: bits / 8, has_factors },
            rotation,
            rotated_centroids: OnceLock::new(),
            axes,
            fast: plan.is_fast.then(|| Fast::new(dim, bits, arrays)).transpose()?,
            answers: Advice::new([]),
        })
    }

    fn byte_matrix(&self) -> &ByteMatrix {
        self.byte_matrix.get_or_init(|| {
            let rotation = self.rotation.as_ref().map(Rotation::rounded);
            ByteMatrix::new([&self.centres.rounded].into_iter().chain(&rotation))
        })
    }

    /// The kinds of slot that a row has. A measured search reads the last.
    fn slots(&self) -> &'static [Slots] {
        let has_fast = self.fast.is_some() && self.layout.has_factors;
        if has_fast { &[Slots::Main, Slots::Fast] } else { &[Slots::Main] }
    }

    fn measured_slots(&self) -> Slots {
        self.slots()[self.slots().len() - 1]
    }

    /// The projections that go with some slots.
    fn axes(&self, slots: Slots) -> Option<&Axes> {
        self.axes.as_ref().filter(|_| slots == Slots::Main)
    }

    /// Which of a segment's columns hold some slots. The first is their directory.
    fn columns(&self, slots: Slots) -> Range<usize> {
        let main = 2 + usize::from(self.axes.is_some());
        if slots == Slots::Main { 0..main } else { main..main + 2 }
    }

    fn open<'s>(
        &self,
        snapshot: &'s Snapshot<'s>,
        segments: &[Segment],
        slots: Slots,
    ) -> Result<Vec<Buckets<'s>>> {
        let projection_bytes = self.axes(slots).map(|axes| axes.shape().slot_bytes());
        let open = |segment: &Segment| {
            let is_whole = segment.columns.len() == self.columns(self.measured_slots()).end;
            let columns = if is_whole { &segment.columns[self.columns(slots)] } else { &[] };
            Buckets::open(snapshot, columns, self.layout, projection_bytes, self.centres.len())
        };
        segments.iter().map(open).collect()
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
        let mut members = Members::default();
        let snapshot = writer.snapshot()?;
        self.assign(&snapshot, &snapshot.live_rows(rows)?, &mut members, workers)?;
        drop(snapshot);
        self.write(writer, older, members, workers)
    }

    fn split_buckets(
        &self,
        writer: &mut Writer,
        plan: &str,
        misfits: Range<u32>,
        merged_bytes: usize,
        workers: Workers,
    ) -> Result<()> {
        self.split(writer, plan, misfits, merged_bytes, workers)
    }

    fn graph(&self) -> Option<&GraphPlan> {
        self.graph.as_ref()
    }

    fn graph_members(&self, snapshot: &Snapshot) -> Result<Vec<graph::Member>> {
        self.grouped_rows(snapshot)
    }

    fn locate(&self, items: &[&[u8]]) -> Vec<(u32, f32)> {
        let (points, centroids) = (self.space.points(items), &self.centres.centroids);
        let located = |(bucket, point): (u32, &[f32])| {
            (bucket, sum_of_pairs(point, centroids.get(bucket as usize), |a, b| (a - b) * (a - b)))
        };
        centroids
            .nearest(&points)
            .into_iter()
            .zip(points.chunks(centroids.dim()))
            .map(located)
            .collect()
    }

    fn merge_step(
        &self,
        writer: &mut Writer,
        inputs: &[Segment],
        merge: &mut Merge,
        share: f64,
        workers: Workers,
    ) -> Result<bool> {
        let buckets = next_units(merge, self.centres.len(), share);
        let (none, output) = (Members::default(), &mut merge.output);
        self.write_buckets(writer, (inputs, none), buckets.clone(), output, workers)?;
        Ok(buckets.end == self.centres.len())
    }

    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        corpus: &Corpus,
        request: &Request,
        advisor: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>> {
        let is_chosen = corpus.is_chosen();
        // Under the dot product, the measured recall falls short under some filters.
        let is_measurable = !(is_chosen && self.centres.is_dot);
        let k = match request.goal {
            Goal::Top { k } if request.guarantee == Guarantee::Measured && is_measurable => Some(k),
            _ => None,
        };
        let (all, goal) = (&snapshot.state().buckets.segments, request.goal);
        let (has_factors, is_exact) = (self.layout.has_factors, request.recall == 1.0);
        // Bit codes are their own sketches: they are never verified, and a proof on them is exact.
        let budget =
            if has_factors { 256 + corpus.len() / VERIFIED_SHARE } else { usize::MAX / 2 } as u64;
        let sketch_bytes =
            all.iter().map(|it| it.rows as usize).sum::<usize>() * self.layout.slot_bytes();
        let proven = |margin| -> Result<Option<Box<dyn Searcher>>> {
            // A proof may read every sketch.
            if is_chosen && corpus.bytes() < 2 * sketch_bytes {
                return Ok(None);
            }
            let segments = self.open(snapshot, all, Slots::Main)?;
            Ok(Some(Box::new(ProvenSearcher { cells: self, segments, goal, margin, budget })))
        };
        if is_chosen && SKETCHES_A_PROBE * corpus.bytes() < sketch_bytes {
            return Ok(None);
        } else if is_exact {
            return proven((!has_factors).then_some(Margin::Proven(0.0)));
        }
        let (tuning, walk) = match self.probing(snapshot, corpus, (request.recall, k), advisor)? {
            Probing::Proven(quantile) => return proven(Some(Margin::Proven(quantile))),
            Probing::Measured(tuning, walk) => (tuning, walk),
        };
        let share = corpus.share() as f32;
        let buckets = move || -> Result<Box<dyn Searcher>> {
            let state = snapshot.state();
            Ok(Box::new(MeasuredSearcher {
                ranker: Ranker::new(self, snapshot, share)?,
                tuning,
                goal,
                budget: budget + u64::from(state.len() - state.buckets.indexed),
                unfiltered: is_chosen.then(|| Corpus::new(snapshot, None)).transpose()?,
                has_lost_rows: state.lost_rows() > 0,
            }))
        };
        if let (Some(plan), Some(k), Some(tuning)) = (&self.graph, k, walk)
            && let Some(nodes) = plan.nodes_for(snapshot, corpus, tuning)?
        {
            return Ok(Some(Box::new(GraphSearcher { plan, nodes, k, tuning, buckets })));
        }
        buckets().map(Some)
    }

    /// A batch of queries reads each bucket once. In this order a batch is itself a bucket, or a
    /// few, and so is joined with just the buckets that are near it.
    fn join(&self, snapshot: &Snapshot, join: &Join, _: Advisor, _: Workers) -> Result<Vec<u32>> {
        let (state, mut rows) = (snapshot.state(), Vec::with_capacity(join.rows.len()));
        let segments = self.open(snapshot, &state.buckets.segments, Slots::Main)?;
        for bucket in 0..self.centres.len() {
            segments
                .iter()
                .try_for_each(|segment| segment.each_row(bucket, |_, row| rows.push(row)))?;
        }
        rows.extend(state.buckets.indexed..state.len());
        rows.retain(|&row| row < state.len() && join.corpus.is_eligible(row));
        Ok(rows)
    }

    fn observe(
        &self,
        snapshot: &Snapshot,
        truths: &[Truth],
        workers: Workers,
    ) -> Result<Vec<Observation>> {
        let mut observations = self.observations(snapshot, truths, workers)?;
        if let Some(graph) = &self.graph {
            let walks = graph.observe(snapshot, truths, workers)?;
            observations.iter_mut().zip(walks).for_each(|(it, walk)| it.walk = Some(walk));
        }
        Ok(observations)
    }
}
