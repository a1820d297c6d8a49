//! Keeps buckets, terms and the calibration up with the rows: which jobs there are, and when each is due.
//!
//! A transaction does its upkeep at the commit, so that many small writes cost what one large one
//! does. A read within it first does the jobs that it needs, or `add_new` would scan an ever longer tail.

mod planner;
mod rebuild;

pub use planner::{Context, Planner, Renewal, RowCost};
use serde::Deserialize;

use super::settings::Settings;
use super::{Counts, Reader, Transaction};
use crate::filter;
use crate::metric::Metric;
use crate::runtime::{Mutex, Result, mendable, parse};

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
    /// Chooses a plan, drops the removed rows, and builds all buckets anew.
    Plan,
    /// Splits the largest buckets of cells.
    Split,
    /// Renews part of the calibration.
    Renew,
    Calibrate,
    /// Moves the tail into the buckets.
    Flush,
    /// Stores the terms of the recent payloads.
    Terms,
}

/// In the order in which they are done, each with the narrowest need that calls for it.
const JOBS: [(Job, Need); 6] = [
    (Job::Plan, Need::Buckets),
    (Job::Split, Need::Buckets),
    (Job::Renew, Need::All),
    (Job::Calibrate, Need::All),
    (Job::Flush, Need::Buckets),
    (Job::Terms, Need::Terms),
];

/// Until a scan takes this many nanoseconds, the index is all tail.
const FIRST_PLAN_AT: f64 = 200_000.0;
/// A plan is remade when the rows have grown by this factor,
const GROWTH: u64 = 3;
/// or when one is removed for so many that are live.
const LIVE_A_REMOVED: u64 = 2;
/// Cells are split, and their calibration is renewed, after so many changes for each live row.
const STEP: f64 = 1.0 / 32.0;
/// Their slowdown is not looked at before so many changes for each live row since the plan.
const CHANGE: f64 = 1.0 / 8.0;
/// The first filter after each commit reads the payloads whose terms are not stored: up to so many.
const RECENT_PAYLOADS: usize = 512;
/// None of this is worth doing for fewer rows.
const FEW_ROWS: u32 = 256;

/// The limits that tests move, to reach a job with few rows.
#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    /// From so many rows on, cells follow the growth by splitting buckets, which keeps writes short.
    pub split_from: u32,
    /// They are planned again once queries have become so many times dearer.
    pub slowdown: f64,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self { split_from: 8000, slowdown: 1.4 }
    }
}

/// What upkeep reads of a plan.
#[derive(Clone, Copy, Deserialize)]
struct PlanLimits {
    method: PlanMethod,
    /// How many rows may wait outside the buckets. A scan has no limit.
    tail: Option<f64>,
    /// How many rows its buckets are for.
    rows: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PlanMethod {
    Cells,
    #[serde(other)]
    Other,
}

/// What a handle remembers, so that a write with nothing due asks the host nothing.
pub(super) struct Upkeep {
    thresholds: Thresholds,
    /// Under the stamp of their plan.
    limits: Mutex<Option<(u64, PlanLimits)>>,
    /// Under whether the vectors are sparse.
    row_cost: Mutex<Option<(bool, RowCost)>>,
}

impl Upkeep {
    pub fn new(thresholds: Thresholds) -> Self {
        Self { thresholds, limits: Mutex::default(), row_cost: Mutex::default() }
    }

    fn limits(&self, reader: &Reader) -> Result<Option<PlanLimits>> {
        let Some(stamp) = reader.snapshot.state().plan else { return Ok(None) };
        let mut known = self.limits.lock();
        if known.is_none_or(|(of, _)| of != stamp) {
            let plan = reader.snapshot.plan().map_err(mendable)?.unwrap_or_default();
            *known = Some((stamp, parse("plan", plan.as_bytes()).map_err(mendable)?));
        }
        Ok(known.map(|(_, limits)| limits))
    }
}

/// All that decides whether a job is due.
struct Condition<'a> {
    settings: &'a Settings,
    thresholds: Thresholds,
    counts: Counts,
    plan: Option<PlanLimits>,
    /// Whether there is a plan whose recall is to be measured.
    is_measured: bool,
}

impl Condition<'_> {
    /// `scan` gives the nanoseconds that a scan would take.
    fn is_due(&self, job: Job, need: Need, scan: impl Fn() -> Result<f64>) -> Result<bool> {
        let Self { counts, plan, .. } = self;
        Ok(match job {
            Job::Plan => self.is_plan_due(scan)?,
            Job::Split => {
                // A split that is only just due leaves this write to the calibration.
                let step = if need == Need::All && self.is_stale() { 2.0 * STEP } else { STEP };
                self.split_rows()
                    .is_some_and(|it| f64::from(counts.live) >= (1.0 + step) * it as f64)
            }
            Job::Renew => self.is_stale(),
            Job::Calibrate => self.is_measured && counts.uncalibrated.is_none(),
            Job::Flush => plan.and_then(|it| it.tail).is_some_and(|it| f64::from(counts.tail) > it),
            Job::Terms => counts.recent_payloads >= RECENT_PAYLOADS,
        })
    }

    fn is_plan_due(&self, scan: impl Fn() -> Result<f64>) -> Result<bool> {
        let Counts { live, removed, tail, planned, is_sparse, .. } = self.counts;
        if removed >= FEW_ROWS && LIVE_A_REMOVED * u64::from(removed) >= live.into() {
            return Ok(true);
        }
        if let Some(planned) = planned {
            // A write that brings so many of the rows takes about as long as a new plan anyway.
            let is_affordable =
                self.split_rows().is_none() || GROWTH * u64::from(tail) >= live.into();
            let has_grown = live >= FEW_ROWS && u64::from(live) >= GROWTH * u64::from(planned);
            return Ok(is_affordable && has_grown);
        }
        if live == 0 || self.settings.has_explicit_plan() {
            return Ok(live > 0);
        }
        // Inverted lists are fitted to nothing, so they serve a few long items too.
        let is_enough = live >= FEW_ROWS || is_sparse || self.settings.metric == Metric::Overlap;
        Ok(is_enough && scan()? > FIRST_PLAN_AT)
    }

    /// The rows that the buckets are for, if they grow by splitting. With a radius, more rows may call
    /// for another method.
    fn split_rows(&self) -> Option<u64> {
        let settings = self.settings;
        let is_settled = settings.radius.is_none() || settings.method.as_deref() == Some("cells");
        let rows = self.plan.filter(|it| it.method == PlanMethod::Cells)?.rows?;
        (is_settled && !settings.has_explicit_plan() && rows >= self.thresholds.split_from.into())
            .then_some(rows)
    }

    fn is_stale(&self) -> bool {
        let least = f64::max(FEW_ROWS.into(), STEP * f64::from(self.counts.live));
        self.counts.uncalibrated.is_some_and(|changes| changes as f64 >= least)
    }
}

impl Transaction {
    /// Does each job that is due and that `need` calls for.
    pub(super) fn keep_up(&self, need: Need, context: Context) -> Result<()> {
        let mut condition = self.condition()?;
        for (job, _) in JOBS.into_iter().filter(|&(_, own)| need == Need::All || need == own) {
            if condition.is_due(job, need, || self.scan_cost(&condition.counts, context))? {
                self.run(job, &condition, context)?;
                condition = self.condition()?;
            }
        }
        Ok(())
    }

    /// Fits a new plan to the rows, and has the commit followed by erasing what was removed.
    pub fn optimize(&self, context: Context) -> Result<()> {
        self.change(|| {
            self.plan_anew(context)?;
            self.write(|writer| {
                writer.call_for_erasure();
                Ok(())
            })
        })
    }

    fn condition(&self) -> Result<Condition<'_>> {
        let (settings, upkeep) = (&self.index().settings, &self.index().upkeep);
        self.read(|reader| {
            let (plan, counts) = (upkeep.limits(reader)?, reader.counts());
            // Under `recall=1`, the odd query that settles for less can afford a proof.
            let is_measured = plan.is_some_and(|it| it.method == PlanMethod::Cells)
                && (settings.recall < 1.0
                    || counts.uncalibrated.is_some()
                    || reader.snapshot.queries()?.is_some());
            Ok(Condition { settings, thresholds: upkeep.thresholds, counts, plan, is_measured })
        })
    }

    fn scan_cost(&self, counts: &Counts, context: Context) -> Result<f64> {
        let known = &self.index().upkeep.row_cost;
        let cost = known.lock().filter(|&(is_sparse, _)| is_sparse == counts.is_sparse);
        let cost = cost.map_or_else(|| context.planner.row_cost(self), |(_, cost)| Ok(cost))?;
        *known.lock() = Some((counts.is_sparse, cost));
        let item_bytes = counts.item_bytes as f64 / f64::from(counts.live + counts.removed);
        Ok(f64::from(counts.live) * (cost.fixed + cost.a_byte * item_bytes))
    }

    fn run(&self, job: Job, condition: &Condition, context: Context) -> Result<()> {
        let Context { workers, planner, .. } = context;
        match job {
            Job::Plan => self.plan_anew(context),
            Job::Split => self.split_buckets(&planner.grow(self)?, workers),
            Job::Renew => {
                self.flush(workers)?;
                let Counts { live, removed, planned, .. } = condition.counts;
                let changes =
                    f64::from(live) + 2.0 * f64::from(removed) - f64::from(planned.unwrap_or(0));
                let renewal = planner.renew(self, changes >= CHANGE * f64::from(live))?;
                if renewal.slowdown.is_some_and(|it| it > condition.thresholds.slowdown) {
                    return self.plan_anew(context);
                }
                self.write(|writer| writer.set_calibration(Some(&renewal.calibration)))
            }
            Job::Calibrate => {
                self.flush(workers)?;
                let calibration = planner.calibrate(self)?;
                self.write(|writer| writer.set_calibration(Some(&calibration)))
            }
            Job::Flush => planner.check_room(self).and_then(|()| self.flush(workers)),
            Job::Terms => self.write(|writer| filter::flush(writer, workers)),
        }
    }

    fn plan_anew(&self, context: Context) -> Result<()> {
        // The rows are about to get new checksums.
        self.read(|reader| reader.snapshot.verify_rows(context.workers))?;
        self.rebuild(&context.planner.choose(self)?, context.workers)
    }
}

#[cfg(test)]
mod tests;
