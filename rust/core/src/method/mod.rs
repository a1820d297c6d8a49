//! The ways to turn a plan and a query into candidates.
//!
//! A method owns the format of its segments and nothing else. Rows, the tail, verification and the
//! fallback to a scan are the same for all.

mod corpus;
mod request;
mod tables;

use std::ops::Range;

pub use corpus::Corpus;
pub use request::{Goal, Guarantee, Request, Search};
use serde::Deserialize;

use crate::error::parse;
use crate::random::Arrays;
use crate::store::{Segment, Snapshot, Writer};
use crate::{Result, Workers};

/// Given the stored plan and a recall, returns JSON that says how to probe for that recall.
pub type Advisor<'a> = &'a dyn Fn(&str, f64) -> Result<String>;

pub trait Method: Send + Sync {
    /// Writes one segment with the live rows of `older` and of `rows`.
    fn write_segment(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment>;

    /// Prepares to answer `request` from the segments of `snapshot`.
    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        request: &Request,
        advisor: Advisor,
    ) -> Result<Box<dyn Searcher + 's>>;
}

pub trait Searcher: Sync {
    /// Verifies candidates for each search and gives it a guarantee, or leaves it to the scan.
    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()>;
}

#[derive(Deserialize)]
#[serde(tag = "method", rename_all = "lowercase")]
enum Plan {
    Scan,
    Tables(tables::Plan),
}

/// The method that runs `plan`, or `None` for a scan. Fresh `arrays` may be fitted to `sample`.
pub fn build(
    plan: &str,
    dim: usize,
    sample: &[&[u8]],
    arrays: &mut Arrays,
) -> Result<Option<Box<dyn Method>>> {
    Ok(match parse("plan", plan.as_bytes())? {
        Plan::Scan => None,
        Plan::Tables(plan) => Some(Box::new(tables::Tables::new(plan, dim, sample, arrays)?)),
    })
}
