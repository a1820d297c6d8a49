//! Tables that propose every row within a radius, whatever was drawn.

mod collector;
mod grid;
mod lattice;
mod masks;
mod pieces;
mod prefixes;
mod probe;

use std::ops::Range;

use collector::{CandidateCollector, Costs};
use probe::CoverSearcher;
use serde::Deserialize;

use super::postings::{self, PostingKeys, Postings};
use super::{Advisor, Corpus, DataShape, Method, Request, Searcher};
use crate::math::basis::AXES_SAMPLE;
use crate::math::random::Arrays;
use crate::runtime::{Result, Workers};
use crate::store::{Merge, Segment, Snapshot, Writer};

#[derive(Deserialize)]
pub struct Plan {
    radius: f64,
    cover: Construction,
    /// Absent from a plan that is to be followed whatever it costs.
    costs: Option<Costs>,
}

#[derive(Deserialize)]
#[serde(tag = "name", rename_all = "lowercase")]
enum Construction {
    Masks(masks::Plan),
    Prefixes(prefixes::Plan),
    Grid(grid::Plan),
    Pieces(pieces::Plan),
}

impl Plan {
    pub fn sample_size(&self) -> usize {
        match &self.cover {
            Construction::Masks(_) | Construction::Pieces(_) => 0,
            Construction::Prefixes(plan) => plan.sample,
            Construction::Grid(_) => AXES_SAMPLE,
        }
    }
}

trait Cover: PostingKeys {
    /// Whether it can answer for `radius`.
    fn covers(&self, radius: f64) -> bool;

    /// That which a search for the nearest tries in a `round`, if the plan is for the radius `planned`.
    fn radius_of_round(&self, planned: f64, round: usize) -> Option<f64> {
        let rounds = if planned == 0.0 { 1 } else { 4 };
        (round < rounds).then(|| planned * f64::from(1 << round))
    }

    /// Gives `collector` each row of `segments` that is within `radius` of `query`, and some others,
    /// unless its budget runs out.
    fn gather(
        &self,
        query: &[u8],
        radius: f64,
        segments: &[Postings],
        collector: &mut CandidateCollector,
    ) -> Result<()>;
}

pub struct Covering {
    cover: Box<dyn Cover>,
    radius: f64,
    costs: Option<Costs>,
}

impl Covering {
    pub fn new(plan: Plan, data: DataShape, arrays: &mut Arrays, workers: Workers) -> Result<Self> {
        let Plan { radius, cover, costs } = plan;
        let cover: Box<dyn Cover> = match cover {
            Construction::Masks(plan) => Box::new(masks::Masks::new(&plan, data, arrays)?),
            Construction::Pieces(plan) => Box::new(pieces::Pieces::new(&plan, data)?),
            Construction::Prefixes(plan) => {
                Box::new(prefixes::Prefixes::new(&plan, radius, data, arrays, workers)?)
            }
            Construction::Grid(plan) => {
                Box::new(grid::Grid::new(plan, radius, data, arrays, workers)?)
            }
        };
        Ok(Self { cover, radius, costs })
    }
}

impl Method for Covering {
    fn write_segment(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment> {
        postings::write(&*self.cover, writer, older, rows, workers)
    }

    fn merge_step(
        &self,
        writer: &mut Writer,
        inputs: &[Segment],
        merge: &mut Merge,
        share: f64,
        workers: Workers,
    ) -> Result<bool> {
        postings::merge_step(&*self.cover, writer, inputs, merge, share, workers)
    }

    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        _: &Corpus,
        request: &Request,
        _: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>> {
        let segments = Postings::all(snapshot, self.cover.tables())?;
        let (goal, is_exact) = (request.goal, request.recall == 1.0);
        Ok(Some(Box::new(CoverSearcher { covering: self, segments, goal, is_exact })))
    }
}
