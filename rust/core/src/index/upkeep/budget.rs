//! How much upkeep a write pays for. It is counted in rows and never timed, so that the same writes
//! give the same index on any machine.

use serde::Deserialize;

use crate::store::{Buckets, Segment, Writer};

/// Nothing is worth doing for fewer rows. Smaller writes save up for a step.
pub const FEW_ROWS: u32 = 256;
/// A step builds so many rows for each that changed, and so outruns the changes.
const PACE: usize = 4;
/// In a large index it builds up to so many, as long as that leaves so many steps.
const FASTEST_PACE: usize = 32;
const FEWEST_STEPS: usize = 32;
/// Any write may build the rows that have so many bytes, within these counts.
const FREE_BYTES: usize = 8 << 20;
const FREE_ROWS: (usize, usize) = (2048, 16_384);
/// So many rows are moved or merged in the time that one is built.
const MOVED_A_BUILT: usize = 4;

/// The limits that tests move, to reach a job with few rows.
#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    /// From so many rows on, cells follow the growth by splitting buckets.
    pub split_from: u32,
    /// From so many on, they may have a graph.
    pub graph_from: u32,
    /// They are planned again once queries have become so many times dearer.
    pub slowdown: f64,
    /// Or after so many changes that they do not fit, for each live row.
    pub misfits: f64,
    /// No write builds more rows than this.
    pub largest_step: usize,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            split_from: 8000,
            graph_from: 20_000,
            slowdown: 1.3,
            misfits: 0.25,
            largest_step: usize::MAX,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Budget {
    live: usize,
    /// The rows that a step builds, or none while smaller writes save up for it.
    step: Option<usize>,
    /// The rows that this transaction may build at once.
    at_once: usize,
}

impl Budget {
    pub fn of(writer: &Writer, thresholds: Thresholds) -> Self {
        let (live, credit) = (writer.state.live() as usize, writer.state.credit as usize);
        let bytes: usize = writer.state.row_columns().map(|column| column.bytes()).sum();
        let free =
            (FREE_BYTES / bytes.div_ceil(live.max(1)).max(1)).clamp(FREE_ROWS.0, FREE_ROWS.1);
        let step = (live / FEWEST_STEPS).clamp(PACE * credit, FASTEST_PACE * credit).max(free);
        // The first plan comes while the rows are few, so it is built at once.
        let is_first = writer.state.buckets.plan.is_none() && writer.state.next.is_none();
        let at_once = if is_first { live } else { PACE * writer.changed as usize }.max(free);
        let [step, at_once] = [step, at_once].map(|rows| rows.min(thresholds.largest_step));
        Self { live, step: (credit >= FEW_ROWS as usize).then_some(step), at_once }
    }

    pub fn has_step(self) -> bool {
        self.step.is_some()
    }

    pub fn covers_all(self) -> bool {
        self.live <= self.at_once
    }

    /// The rows that a step builds.
    pub fn rows(self) -> usize {
        self.step.unwrap_or(0)
    }

    /// Those as a share of all.
    pub fn share(self) -> f64 {
        self.rows() as f64 / self.live.max(1) as f64
    }

    /// The rows that a step moves.
    pub fn moved_rows(self) -> usize {
        MOVED_A_BUILT * self.rows()
    }

    /// The bytes of segments that a step merges, or that a new segment takes in.
    pub fn merged_bytes(self, buckets: &Buckets) -> usize {
        let rows: usize = buckets.segments.iter().map(|it| it.rows as usize).sum();
        let bytes: usize = buckets.segments.iter().map(Segment::bytes).sum();
        let merged = MOVED_A_BUILT * self.rows().max(self.at_once);
        bytes.div_ceil(rows.max(1)).saturating_mul(merged)
    }
}
