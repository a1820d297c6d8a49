//! Amplified LSH: tables sorted by keys of hashed digits, probed along a ladder of radii.

mod hasher;
mod join;
mod probe;
mod rung;

use std::ops::Range;
use std::sync::Arc;

use hasher::Digit;
pub use hasher::KeyHasher;
use probe::{Costs, TableSearcher};
pub use rung::Rung;
use serde::Deserialize;

use super::advice::Advice;
use super::postings::{self, PostingKeys, Postings};
use super::{Advisor, Corpus, DataShape, Join, Method, Request, Searcher};
use crate::family::Spec;
use crate::math::random::Arrays;
use crate::runtime::{Result, Workers};
use crate::store::{Merge, Segment, Snapshot, Writer};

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
    pub fn shape(&self) -> (usize, usize) {
        (self.tables, self.digits.len())
    }

    /// Whether it gives each item the keys that `other` does. MinHash is drawn from the seed alone,
    /// where other families are also fitted to a sample.
    pub fn has_keys_of(&self, other: &Self) -> bool {
        matches!(self.family, Spec::TabulationMinhash)
            && matches!(other.family, Spec::TabulationMinhash)
            && (self.tables, &self.digits) == (other.tables, &other.digits)
    }

    pub fn hasher(&self, dim: usize, sample: &[&[u8]], arrays: &mut Arrays) -> Result<KeyHasher> {
        KeyHasher::new(self.family, dim, self.tables, &self.digits, sample, arrays)
    }
}

pub struct Tables {
    hasher: KeyHasher,
    costs: Option<Costs>,
    ladders: Advice<Arc<[Rung]>>,
}

impl Tables {
    pub fn new(plan: Plan, data: DataShape, arrays: &mut Arrays) -> Result<Self> {
        Ok(Self {
            hasher: plan.hasher(data.dim, data.sample, arrays)?,
            costs: plan.costs,
            ladders: Advice::new([(plan.recall, plan.ladder.into())]),
        })
    }

    fn open<'s>(&self, snapshot: &'s Snapshot<'s>) -> Result<Vec<Postings<'s>>> {
        Postings::all(snapshot, self.hasher.tables())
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
        postings::write(&self.hasher, writer, older, rows, workers)
    }

    fn merge_step(
        &self,
        writer: &mut Writer,
        inputs: &[Segment],
        merge: &mut Merge,
        share: f64,
        workers: Workers,
    ) -> Result<bool> {
        postings::merge_step(&self.hasher, writer, inputs, merge, share, workers)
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
        Ok(Some(Box::new(TableSearcher {
            hasher: &self.hasher,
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
        if join.rule.recall == 1.0 {
            return Ok(join.rows.to_vec());
        }
        let ladder = self.ladders.get(snapshot, join.rule.recall, None, advisor)?;
        self.join_on(&ladder, snapshot, join, workers)
    }
}
