//! What upkeep asks the host. The host chooses plans and judges recall, but never says what is due.

use crate::index::Transaction;
use crate::method::Advisor;
use crate::runtime::{Result, Workers};

/// All that a call has from its host.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub workers: Workers<'a>,
    pub advisor: Advisor<'a>,
    pub planner: &'a dyn Planner,
}

/// Plans are JSON. Each method may read the transaction that it is given.
pub trait Planner {
    fn row_cost(&self, transaction: &Transaction) -> Result<RowCost>;

    /// The plan for the live rows.
    fn choose(&self, transaction: &Transaction, may_have_graph: bool) -> Result<String>;

    /// The present cells, with as many buckets as the live rows call for, and at least this `share` more.
    fn grow(&self, transaction: &Transaction, share: f64) -> Result<String>;

    /// Refuses more rows than the present plan has room for.
    fn check_room(&self, transaction: &Transaction) -> Result<()>;

    /// A calibration of the present cells, which have no tail. It keeps what it can of the stored one.
    fn survey(&self, transaction: &Transaction, request: SurveyRequest) -> Result<Renewal>;
}

/// The nanoseconds that a scan takes for one row.
#[derive(Clone, Copy)]
pub struct RowCost {
    pub fixed: f64,
    pub a_byte: f64,
}

#[derive(Clone, Copy)]
pub struct SurveyRequest {
    /// The share of the calibration's queries to survey.
    pub share: f64,
    /// Whether to survey the rows that lately came or went, as kinds of their own.
    pub has_unlike_changes: bool,
}

pub struct Renewal {
    pub calibration: Vec<u8>,
    /// How many times dearer a query is than at its best under this plan, if that is known.
    pub slowdown: Option<f64>,
    /// The plan without its graph, if that has turned out not to pay.
    pub without_graph: Option<String>,
}
