//! Keeps the calibration as fresh as the changes call for.
//!
//! Rows like the others leave a survey nearly as true as it was, so they renew the calibration slowly.
//! [Unlike ones](super::novelty) renew it fast, and are surveyed themselves.

use std::collections::BTreeMap;

use super::budget::Budget;
use super::due::Condition;
use super::graph::Connect;
use super::{Context, SurveyRequest};
use crate::index::Transaction;
use crate::method::usual_advice;
use crate::runtime::Result;
use crate::store::{CalibrationAge, State};

/// All queries are renewed as the rows grow or shrink by a factor of e, or after so many changes for
/// each live row, which is what it takes to replace them all.
const PERIOD: f64 = 2.0;
/// A walk's recall falls sooner as the rows grow, so a graph makes that so many times as fast.
const GRAPH_PACE: f64 = 3.0;
/// For unlike changes the period is at most one, and less below so many rows, where neighbours are cheap.
const SHORTEST_PERIOD: f64 = 1.0 / 8.0;
const LONGEST_PERIOD_ROWS: f64 = 100_000.0;
/// Each survey ends in new advice. So it waits until its share of the queries times the rows is so
/// large, within these shares.
const FEWEST_ROWS: f64 = 32_768.0;
const SHARES: (f64, f64) = (1.0 / 32.0, 1.0 / 4.0);
/// The slowdown of a plan is not looked at before so many changes for each live row, unless the write
/// can pay for a new one.
const SETTLED: f64 = 1.0 / 8.0;
/// Once some changes were unlike the rows, later ones may go on filling some buckets and emptying
/// others, too slowly to be seen. So many of them count as one row that does not fit the plan.
const DRIFTING_A_MISFIT: u64 = 3;

impl Transaction {
    /// Surveys a further `share` of a plan's first calibration, and returns whether that is whole.
    pub(super) fn calibrate(&self, share: f64, budget: Budget, context: Context) -> Result<bool> {
        let state = self.inspect(|writer| writer.state.clone())?;
        let owed = state.buckets.calibration.map_or(1.0, |it| it.age.owed);
        let (share, owed) = (share.min(1.0), (owed - share).max(0.0));
        let age = CalibrationAge { owed, ..now(&state, CalibrationAge::default()) };
        // Only rows that came or went after the plan was fitted can be unlike what it knows.
        let has_unlike_changes = owed == 0.0 && state.changes_since_plan() > 0;
        let age = CalibrationAge { was_unlike: has_unlike_changes, ..age };
        self.survey(SurveyRequest { share, has_unlike_changes }, age, budget, context)?;
        Ok(owed == 0.0)
    }

    pub(super) fn renew(&self, condition: &Condition, context: Context) -> Result<()> {
        let Condition { state, budget, .. } = condition;
        let Some(old) = state.buckets.calibration.map(|it| it.age) else { return Ok(()) };
        let (live, changes) = (f64::from(state.live().max(1)), state.changes() - old.changes);
        let before = old.live.unwrap_or(state.live());
        let first_new = old.changes.midpoint(before.into()) as u32;
        let novelty = self.read(|reader| reader.novelty(first_new))?;
        if novelty.is_misfit && condition.can_split() {
            // Such rows crowd into a few buckets. They get as many as a new plan would give them.
            let misfits = first_new.min(state.len())..state.len();
            let plan = context.planner.grow(self, (misfits.len() as f64 / live).min(1.0))?;
            self.split_buckets(&plan, misfits, *budget, context.workers)?;
        }
        let (turnover, growth) = (changes as f64 / live, (live / f64::from(before.max(1))).ln());
        let owed = if novelty.is_unlike {
            turnover / (live / LONGEST_PERIOD_ROWS).clamp(SHORTEST_PERIOD, 1.0)
        } else {
            let pace = if state.buckets.graph.is_some() { GRAPH_PACE } else { 1.0 };
            pace * growth.abs().max(turnover / PERIOD)
        };
        let is_drifting = novelty.is_unlike || old.misfits > 0;
        let worn = if is_drifting { changes / DRIFTING_A_MISFIT } else { 0 };
        let misfits = if novelty.is_misfit { changes } else { worn };
        let age = CalibrationAge {
            owed: old.owed + owed,
            misfits: old.misfits + misfits,
            was_unlike: novelty.is_unlike,
            ..now(state, old)
        };
        let least = (FEWEST_ROWS / live).clamp(SHARES.0, SHARES.1);
        if !novelty.is_unlike && !old.was_unlike && age.owed < least {
            return self.write(|writer| {
                writer.state.buckets.calibration.iter_mut().for_each(|it| it.age = age);
                Ok(())
            });
        }
        let request = SurveyRequest { share: age.owed, has_unlike_changes: novelty.is_unlike };
        let age = CalibrationAge { owed: 0.0, ..age };
        let slowdown = self.survey(request, age, *budget, context)?;
        let is_slow = slowdown.is_some_and(|it| it > condition.thresholds.slowdown)
            && (budget.covers_all() || state.changes_since_plan() as f64 >= SETTLED * live);
        if is_slow && state.next.is_none() { self.plan_anew(*budget, context) } else { Ok(()) }
    }

    /// Stores what comes of `request`, and returns the slowdown.
    fn survey(
        &self,
        request: SurveyRequest,
        age: CalibrationAge,
        budget: Budget,
        context: Context,
    ) -> Result<Option<f64>> {
        self.flush(budget, context.workers)?;
        self.insert(Connect::All, budget, context.workers)?;
        let renewal = context.planner.survey(self, request)?;
        self.write(|writer| {
            if let Some(plan) = &renewal.without_graph {
                writer.drop_graph()?;
                writer.amend_plan(plan, &BTreeMap::new())?;
            }
            writer.set_calibration(Some((&renewal.calibration, age)))
        })?;
        let recall = self.index().settings.recall;
        if age.owed == 0.0 && recall < 1.0 {
            let plan = self.read(|reader| reader.plan())?.unwrap_or_default();
            let advice = usual_advice(&plan, &renewal.calibration, recall, context.advisor)?;
            self.write(|writer| writer.set_advice(&advice))?;
        }
        Ok(renewal.slowdown)
    }
}

fn now(state: &State, age: CalibrationAge) -> CalibrationAge {
    CalibrationAge { changes: state.changes(), live: Some(state.live()), ..age }
}
