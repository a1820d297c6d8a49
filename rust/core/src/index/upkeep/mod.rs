//! Keeps buckets, terms and the calibration up with the rows: the list of jobs.
//!
//! A transaction does its upkeep at the commit, so that many small writes cost what one large one
//! does. A read within it first does the jobs that it needs, or `add_new` would scan an ever longer tail.
//!
//! No job does much more than [the write has paid for](budget). What is longer goes in steps, one to a
//! commit, and builds beside what it replaces. So the state between two steps is like any other.

mod budget;
mod building;
mod due;
mod graph;
mod novelty;
mod planner;
mod surveys;

pub use budget::Thresholds;
pub(super) use due::Upkeep;
pub use planner::{Context, Planner, Renewal, RowCost, SurveyRequest};

use self::building::Numbers;
use self::due::Condition;
use self::graph::Connect;
use super::Transaction;
use crate::filter::FilterIndexer;
use crate::keywords::{self, KeywordIndexer};
use crate::payload;
use crate::runtime::Result;

/// What a call reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Only what the user stored.
    Rows,
    /// A filter.
    Terms,
    /// Queries whose recall is proven.
    Buckets,
    All,
}

#[derive(Clone, Copy)]
enum Job {
    /// Numbers the rows anew, and so makes all anew, when their numbers have become sparse.
    Renumber,
    /// Chooses a plan and fits it. It becomes the next plan, unless the write can pay for all of it.
    Plan,
    /// Chooses again, and makes a new plan if the choice is of another shape than the present one.
    Review,
    /// A step toward the buckets and the calibration of the next plan, which then takes over.
    Build,
    /// Splits the largest buckets of cells.
    Split,
    /// Looks at the latest changes, and renews as much of the calibration as they call for.
    Renew,
    Calibrate,
    /// Moves the tail into the buckets.
    Flush,
    /// A step of a large merge of segments.
    Merge,
    /// A step toward giving back the space of removed rows.
    Pack,
    /// Gives nodes in the graph to the rows that have left the tail, and edges to many such at a time.
    Insert,
    /// A step toward a graph that has its later nodes in order, and none of removed rows.
    MergeGraph,
    /// Stores the terms of the recent payloads.
    Terms,
    /// A step toward terms without those of removed rows and replaced payloads.
    RenewTerms,
    /// The same two for keywords. The first also replaces those of another tokenizer.
    Keywords,
    RenewKeywords,
}

/// In the order in which they are done, each with the narrowest need that calls for it.
const JOBS: [(Job, Need); 16] = [
    (Job::Renumber, Need::Buckets),
    (Job::Plan, Need::Buckets),
    (Job::Review, Need::All),
    (Job::Build, Need::All),
    (Job::Split, Need::Buckets),
    (Job::Renew, Need::All),
    (Job::Calibrate, Need::All),
    (Job::Flush, Need::Buckets),
    (Job::Merge, Need::All),
    (Job::Pack, Need::All),
    (Job::Insert, Need::All),
    (Job::MergeGraph, Need::All),
    (Job::Terms, Need::Terms),
    (Job::RenewTerms, Need::All),
    (Job::Keywords, Need::All),
    (Job::RenewKeywords, Need::All),
];

impl Transaction {
    /// Does each job that is due and that `need` calls for.
    pub(super) fn keep_up(&self, need: Need, context: Context) -> Result<()> {
        let mut condition = self.condition()?;
        for (job, _) in JOBS.into_iter().filter(|&(_, own)| need == Need::All || need == own) {
            if condition.is_due(job, need, || self.is_worth_a_plan(context))? {
                self.run(job, &condition, context)?;
                condition = self.condition()?;
            }
        }
        if need == Need::All && condition.budget.has_step() {
            self.write(|writer| {
                writer.state.credit = 0;
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Fits a new plan to the rows, and has the commit followed by erasing what was removed.
    pub fn optimize(&self, context: Context) -> Result<()> {
        self.change(|| {
            self.rebuild(true, Numbers::Renewed, context)?;
            self.write(|writer| {
                writer.call_for_erasure();
                Ok(())
            })
        })
    }

    fn run(&self, job: Job, condition: &Condition, context: Context) -> Result<()> {
        let (Context { workers, planner, .. }, budget) = (context, condition.budget);
        match job {
            Job::Renumber => {
                self.rebuild(self.is_worth_a_plan(context)?, Numbers::Renewed, context)
            }
            Job::Plan => self.plan_anew(budget, context),
            Job::Review => self.review(budget, context),
            Job::Build => self.build_next(budget, context),
            Job::Split => self.split_buckets(&planner.grow(self, 0.0)?, 0..0, budget, workers),
            Job::Renew => self.renew(condition, context),
            Job::Calibrate => self.calibrate(1.0, budget, context).map(drop),
            Job::Flush => planner.check_room(self).and_then(|()| self.flush(budget, workers)),
            Job::Merge => self.merge_step(budget, workers),
            Job::Pack => self.write(|writer| {
                if writer.state.repacked.is_none() {
                    writer.trim()?;
                }
                if due::is_sweep_due(&writer.state) {
                    writer.sweep(budget.moved_rows(), workers)?;
                }
                Ok(())
            }),
            Job::Insert => self.insert(Connect::WhenMany, budget, workers),
            Job::MergeGraph => self.graph_step(budget, workers),
            Job::Terms => self.write(|it| payload::flush(it, FilterIndexer::default(), workers)),
            Job::RenewTerms => self.write(|writer| {
                payload::renew(writer, FilterIndexer::default(), budget.rows(), workers)
            }),
            Job::Keywords | Job::RenewKeywords => self.write(|writer| {
                let Some(stored) = &writer.state.keywords else { return Ok(()) };
                let indexer = KeywordIndexer::new(stored.clone(), workers)?;
                writer.set_keywords(keywords::settings(
                    &stored.fields,
                    stored.language.as_deref(),
                )?)?;
                match job {
                    Job::Keywords => payload::flush(writer, indexer, workers),
                    _ => payload::renew(writer, indexer, budget.rows(), workers),
                }
            }),
        }
    }
}

#[cfg(test)]
mod tests;
