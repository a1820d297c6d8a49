//! Amplified LSH: tables sorted by keys of hashed digits, probed along a ladder of radii.

mod keyer;
mod postings;
mod probe;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use keyer::{Digit, Keyer};
use parking_lot::Mutex;
use postings::Postings;
use probe::{Costs, Prober, Rung};
use serde::Deserialize;

use super::{Advisor, Method, Request, Searcher};
use crate::error::parse;
use crate::family::Spec;
use crate::random::Arrays;
use crate::store::{Segment, Snapshot, Writer};
use crate::{Result, Workers};

/// Ladders kept for recalls other than the plan's own.
const CACHED_LADDERS: usize = 64;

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

pub struct Tables {
    keyer: Keyer,
    costs: Option<Costs>,
    /// By the bits of the recall.
    ladders: Mutex<HashMap<u64, Arc<[Rung]>>>,
}

impl Tables {
    pub fn new(plan: Plan, dim: usize, sample: &[&[u8]], arrays: &mut Arrays) -> Result<Self> {
        Ok(Self {
            keyer: Keyer::new(plan.family, dim, plan.tables, &plan.digits, sample, arrays)?,
            costs: plan.costs,
            ladders: Mutex::new([(plan.recall.to_bits(), plan.ladder.into())].into()),
        })
    }

    fn ladder(&self, snapshot: &Snapshot, recall: f64, advisor: Advisor) -> Result<Arc<[Rung]>> {
        if let Some(known) = self.ladders.lock().get(&recall.to_bits()) {
            return Ok(Arc::clone(known));
        }
        let advice = advisor(snapshot.plan()?.unwrap_or_default(), recall)?;
        let ladder: Arc<[Rung]> = parse::<Vec<Rung>>("ladder", advice.as_bytes())?.into();
        let mut ladders = self.ladders.lock();
        if ladders.len() > CACHED_LADDERS {
            ladders.clear();
        }
        ladders.insert(recall.to_bits(), Arc::clone(&ladder));
        Ok(ladder)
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
        request: &Request,
        advisor: Advisor,
    ) -> Result<Box<dyn Searcher + 's>> {
        let open = |segment| Postings::open(snapshot, segment, self.keyer.tables());
        Ok(Box::new(Prober {
            keyer: &self.keyer,
            segments: snapshot.state().segments.iter().map(open).collect::<Result<_>>()?,
            ladder: self.ladder(snapshot, request.recall, advisor)?,
            costs: self.costs,
            goal: request.goal,
        }))
    }
}
