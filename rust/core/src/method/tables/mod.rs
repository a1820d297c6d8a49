//! Amplified LSH: tables sorted by keys of hashed digits, probed along a ladder of radii.

mod join;
mod keyer;
mod probe;
mod rung;

use std::ops::Range;
use std::sync::Arc;

use keyer::Digit;
pub use keyer::Keyer;
use probe::{Costs, Prober};
pub use rung::Rung;
use serde::Deserialize;

use super::advice::Advice;
use super::postings::{self, Poster, Postings};
use super::{Advisor, Corpus, Data, Join, Method, Request, Searcher};
use crate::family::Spec;
use crate::random::Arrays;
use crate::store::{Segment, Snapshot, Writer};
use crate::{Result, Workers};

/// Rows that place the origin of projections.
pub const SAMPLE_SIZE: usize = 255;

#[derive(Deserialize)]
pub struct Plan {
    family: Spec,
    tables: usize,
    digits: Vec<Digit>,
    recall: f64,
    /// For `recall`, by growing radius.
    ladder: Vec<Rung>,
    /// Absent from a plan that is to be followed whatever it costs.
    costs: Option<Costs>,
}

impl Plan {
    pub fn keyer(&self, dim: usize, sample: &[&[u8]], arrays: &mut Arrays) -> Result<Keyer> {
        Keyer::new(self.family, dim, self.tables, &self.digits, sample, arrays)
    }
}

pub struct Tables {
    keyer: Keyer,
    costs: Option<Costs>,
    ladders: Advice<Arc<[Rung]>>,
}

impl Tables {
    pub fn new(plan: Plan, data: Data, arrays: &mut Arrays) -> Result<Self> {
        Ok(Self {
            keyer: plan.keyer(data.dim, data.sample, arrays)?,
            costs: plan.costs,
            ladders: Advice::new([(plan.recall, plan.ladder.into())]),
        })
    }

    fn open<'s>(&self, snapshot: &'s Snapshot<'s>) -> Result<Vec<Postings<'s>>> {
        Postings::all(snapshot, self.keyer.tables())
    }
}

impl Method for Tables {
    fn write_segment(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment> {
        postings::write(&self.keyer, writer, older, rows, workers)
    }

    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        _: &Corpus,
        request: &Request,
        advisor: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>> {
        if request.recall == 1.0 {
            return Ok(None);
        }
        Ok(Some(Box::new(Prober {
            keyer: &self.keyer,
            segments: self.open(snapshot)?,
            ladder: self.ladders.get(snapshot, request.recall, None, advisor)?,
            costs: self.costs,
            goal: request.goal,
        })))
    }

    fn join(
        &self,
        snapshot: &Snapshot,
        join: &Join,
        advisor: Advisor,
        workers: Workers,
    ) -> Result<Vec<u32>> {
        if join.reach.recall == 1.0 {
            return Ok(join.rows.to_vec());
        }
        let ladder = self.ladders.get(snapshot, join.reach.recall, None, advisor)?;
        self.join_on(&ladder, snapshot, join, workers)
    }
}
