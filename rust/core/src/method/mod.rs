//! The ways to turn a plan and a query into candidates.
//!
//! A method owns the format of its segments and nothing else. Rows, the tail, verification and the
//! fallback to a scan are the same for all.

mod advice;
mod byte_screen;
mod cells;
mod corpus;
mod covering;
mod graph;
mod inverted;
mod join;
mod observation;
mod parts;
mod postings;
mod request;
mod screen;
mod segments;
mod slices;
pub mod tables;

use std::ops::Range;

pub use advice::{AdviceRequest, Advisor, usual_advice};
pub use corpus::Corpus;
pub use graph::{GraphPlan, Member, WalkObservation};
pub use join::{Join, Links};
pub use observation::{EFFORTS, Neighbour, Observation, Truth};
pub use postings::{PostingKeys, leading};
pub use request::{Goal, Guarantee, MatchRule, Request, Search};
pub use segments::{add_segment, due_merge, merge_step};
use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::math::random::Arrays;
use crate::metric::Metric;
use crate::runtime::{Result, Workers, parse};
use crate::store::{Merge, Segment, Snapshot, Writer};

pub trait Method: Send + Sync {
    /// Writes one segment with the live rows of `older` and of `rows`.
    fn write_segment(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment>;

    /// Writes about a further `share` of the segment that has the live rows of `inputs`, and returns
    /// whether that is whole.
    fn merge_step(
        &self,
        writer: &mut Writer,
        inputs: &[Segment],
        merge: &mut Merge,
        share: f64,
        workers: Workers,
    ) -> Result<bool>;

    /// Follows a `plan` with more buckets, if the method can without a rebuild. The `misfits` are rows
    /// that had no bucket to suit them. `merged_bytes` is as in [`add_segment`].
    fn split_buckets(
        &self,
        _writer: &mut Writer,
        _plan: &str,
        _misfits: Range<u32>,
        _merged_bytes: usize,
        _workers: Workers,
    ) -> Result<()> {
        Ok(())
    }

    /// That of the graph above its buckets, if it has one.
    fn graph(&self) -> Option<&GraphPlan> {
        None
    }

    /// The live rows of its buckets, sorted as its graph needs them.
    fn graph_members(&self, _snapshot: &Snapshot) -> Result<Vec<Member>> {
        Ok(Vec::new())
    }

    /// For each of `items`, its bucket and how far it is from that, if the method measures its recall.
    fn locate(&self, _items: &[&[u8]]) -> Vec<(u32, f32)> {
        Vec::new()
    }

    /// Prepares to answer `request` from the segments of `snapshot`, unless a scan is cheaper.
    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        corpus: &Corpus,
        request: &Request,
        advisor: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>>;

    /// Links the matching pairs among some of the rows of `join`, and returns the others, in the
    /// order in which they are best asked as queries.
    fn join(&self, _: &Snapshot, join: &Join, _: Advisor, _: Workers) -> Result<Vec<u32>> {
        Ok(join.rows.to_vec())
    }

    /// What it takes to find the hits of each of `truths`, if the method measures its recall.
    fn observe(
        &self,
        _snapshot: &Snapshot,
        _truths: &[Truth],
        _workers: Workers,
    ) -> Result<Vec<Observation>> {
        Ok(Vec::new())
    }
}

pub trait Searcher: Sync {
    /// How many searches are best made together.
    fn batch_size(&self) -> usize;

    /// Verifies candidates for each search and gives it a guarantee, or leaves it to the scan.
    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()>;
}

/// The rows are split for good by a hash of their numbers, so that no method is judged on rows that
/// it was fitted to. A quarter are held out.
pub fn is_held_out(row: u32) -> bool {
    xxh3_64(&row.to_le_bytes()).is_multiple_of(4)
}

/// What a method is made for.
#[derive(Clone, Copy)]
pub struct DataShape<'a> {
    pub metric: Metric,
    pub dim: usize,
    /// Items in random order, to which fresh arrays may be fitted.
    pub sample: &'a [&'a [u8]],
}

#[derive(Deserialize)]
#[serde(tag = "method", rename_all = "lowercase")]
pub enum Plan {
    Scan,
    Tables(tables::Plan),
    Cells(cells::Plan),
    Covering(covering::Plan),
    Inverted(inverted::Plan),
}

impl Plan {
    pub fn parse(json: &str) -> Result<Self> {
        parse("plan", json.as_bytes())
    }

    /// For tables: how many there are, and the digits of a key. For cells: the size of a graph's code.
    pub fn shape(&self) -> Vec<usize> {
        match self {
            Self::Tables(plan) => <[_; 2]>::from(plan.shape()).into(),
            Self::Cells(plan) => vec![plan.graph_lines.into()],
            Self::Scan | Self::Covering(_) | Self::Inverted(_) => Vec::new(),
        }
    }

    /// How large a sample fresh arrays can use.
    pub fn sample_size(&self) -> usize {
        match self {
            Self::Scan | Self::Inverted(_) => 0,
            Self::Tables(_) => tables::SAMPLE_SIZE,
            Self::Cells(plan) => plan.sample_size(),
            Self::Covering(plan) => plan.sample_size(),
        }
    }

    /// About the memory that fitting takes for each row of the sample.
    pub fn bytes_a_sample(&self, dim: Option<usize>) -> usize {
        let dim = dim.unwrap_or(0);
        match self {
            Self::Scan | Self::Tables(_) | Self::Inverted(_) => 64,
            Self::Cells(_) => 96 + dim / 4,
            Self::Covering(_) => 64 + 5 * dim,
        }
    }

    /// The method that runs the plan, or `None` for a scan.
    pub fn build(
        self,
        data: DataShape,
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Option<Box<dyn Method>>> {
        Ok(match self {
            Self::Scan => None,
            Self::Tables(plan) => Some(Box::new(tables::Tables::new(plan, data, arrays)?)),
            Self::Cells(plan) => Some(Box::new(cells::Cells::new(&plan, data, arrays, workers)?)),
            Self::Covering(plan) => {
                Some(Box::new(covering::Covering::new(plan, data, arrays, workers)?))
            }
            Self::Inverted(plan) if data.metric == Metric::Tanimoto => {
                Some(Box::new(slices::Slices { dim: data.dim, part_bytes: plan.part_size()? }))
            }
            Self::Inverted(plan) => Some(Box::new(inverted::Inverted::new(&plan, data)?)),
        })
    }
}
