//! When each job is due.

use serde::Deserialize;

use super::budget::{Budget, FEW_ROWS, Thresholds};
use super::{Context, Job, Need, RowCost, graph};
use crate::index::settings::Settings;
use crate::index::{Reader, Transaction};
use crate::keywords;
use crate::method::due_merge;
use crate::metric::Metric;
use crate::payload;
use crate::runtime::{Mutex, Result, mendable, parse};
use crate::store::State;

/// Until a scan takes this many nanoseconds, the index is all tail.
const FIRST_PLAN_AT: f64 = 200_000.0;
/// A plan is remade when the rows have grown or shrunk by this factor.
const GROWTH: u64 = 3;
/// A scan costs little to replace, and is thought over when they have grown by one in so many.
const SCAN_GROWTH: u64 = 4;
/// Cells without a graph consider one again when they have grown by this factor.
const GRAPH_GROWTH: u32 = 4;
/// Cells are split, and their latest changes looked at, after so many changes for each live row.
const STEP: f64 = 1.0 / 32.0;
/// Removed rows at the start are dropped once there is one for so many live rows. All others cost a
/// copy of the live ones, and wait longer.
const LIVE_A_TRIMMED: u32 = 8;
const LIVE_A_SWEPT: u32 = 4;
/// Sets of rows take a bit for each number between the first and the last. Rows are numbered anew when
/// that is so many for each live one, and so many in all.
const NUMBERS_A_ROW: u32 = 32;
const FEW_NUMBERS: u32 = 1 << 21;
/// The first filter after each commit reads the payloads whose terms are not stored: up to so many.
const RECENT_PAYLOADS: usize = 512;
/// Keywords take longer to find.
const RECENT_TEXTS: usize = 128;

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
    Tables,
    #[serde(other)]
    Other,
}

/// What a handle remembers, so that a write with nothing due asks the host nothing.
pub struct Upkeep {
    pub(super) thresholds: Thresholds,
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
        let Some(stamp) = reader.snapshot.state().buckets.plan else { return Ok(None) };
        let mut known = self.limits.lock();
        if known.is_none_or(|(of, _)| of != stamp) {
            let plan = reader.snapshot.plan().map_err(mendable)?.unwrap_or_default();
            *known = Some((stamp, parse("plan", plan.as_bytes()).map_err(mendable)?));
        }
        Ok(known.map(|(_, limits)| limits))
    }
}

/// All that decides whether a job is due.
pub struct Condition<'a> {
    settings: &'a Settings,
    pub thresholds: Thresholds,
    pub state: State,
    pub budget: Budget,
    plan: Option<PlanLimits>,
    /// Whether there is a plan whose recall is to be measured.
    pub is_measured: bool,
}

impl Transaction {
    pub(super) fn condition(&self) -> Result<Condition<'_>> {
        let (settings, upkeep) = (&self.index().settings, &self.index().upkeep);
        let thresholds = upkeep.thresholds;
        let budget = self.inspect(|writer| Budget::of(writer, thresholds))?;
        self.read(|reader| {
            let (plan, state) = (upkeep.limits(reader)?, reader.snapshot.state().clone());
            // Under `recall=1`, the odd query that settles for less can afford a proof.
            let is_measured = plan.is_some_and(|it| it.method == PlanMethod::Cells)
                && (settings.recall < 1.0
                    || state.buckets.calibration.is_some()
                    || reader.snapshot.queries()?.is_some());
            Ok(Condition { settings, thresholds, state, budget, plan, is_measured })
        })
    }

    /// It depends on the live rows alone, however they came about.
    pub(super) fn is_worth_a_plan(&self, context: Context) -> Result<bool> {
        let (counts, settings) = (self.read(|it| Ok(it.counts()))?, &self.index().settings);
        if counts.live == 0 || settings.has_explicit_plan() {
            return Ok(counts.live > 0);
        }
        // Inverted lists are fitted to nothing, so they serve a few long items too.
        if counts.live < FEW_ROWS && !counts.is_sparse && settings.metric != Metric::Overlap {
            return Ok(false);
        }
        let known = &self.index().upkeep.row_cost;
        let cost = known.lock().filter(|&(is_sparse, _)| is_sparse == counts.is_sparse);
        let cost = cost.map_or_else(|| context.planner.row_cost(self), |(_, cost)| Ok(cost))?;
        *known.lock() = Some((counts.is_sparse, cost));
        let item_bytes = counts.item_bytes as f64 / f64::from(counts.live + counts.removed);
        Ok(f64::from(counts.live) * (cost.fixed + cost.a_byte * item_bytes) > FIRST_PLAN_AT)
    }
}

impl Condition<'_> {
    pub(super) fn is_due(
        &self,
        job: Job,
        need: Need,
        is_worth_a_plan: impl Fn() -> Result<bool>,
    ) -> Result<bool> {
        let Self { state, budget, plan, .. } = self;
        let (buckets, live, has_step) = (&state.buckets, state.live(), budget.has_step());
        Ok(match job {
            Job::Renumber => {
                let are_running_out = state.len() > u32::MAX / 4 * 3 && live < state.len() / 2;
                let span = state.numbers().len() as u32;
                are_running_out || span > FEW_NUMBERS.max(live.saturating_mul(NUMBERS_A_ROW))
            }
            Job::Plan if state.next.is_some() && !budget.covers_all() => false,
            Job::Plan if plan.is_none() => is_worth_a_plan()?,
            Job::Plan => self.is_plan_outdated(),
            Job::Review => {
                let replaced = state.replaced_since_plan().saturating_sub(buckets.reviewed);
                let is_tables = plan.is_some_and(|it| it.method == PlanMethod::Tables);
                let is_worn = is_tables && replaced as f64 >= self.most_misfits();
                state.next.is_none() && (is_worn || (has_step && self.may_gain_graph()))
            }
            Job::Build => has_step && state.next.is_some(),
            Job::Split => {
                // A split that is only just due leaves this write to the calibration.
                let step = if need == Need::All && self.is_stale() { 2.0 * STEP } else { STEP };
                let has_grown = |rows| f64::from(live) >= (1.0 + step) * rows as f64;
                self.can_split() && state.next.is_none() && self.split_rows().is_some_and(has_grown)
            }
            Job::Renew => self.is_stale(),
            Job::Calibrate => self.is_measured && buckets.calibration.is_none(),
            Job::Flush => {
                let tail = f64::from(state.len() - buckets.indexed);
                plan.and_then(|it| it.tail).is_some_and(|most| tail > most)
            }
            // Buckets that are about to be replaced are not worth the space of a copy.
            Job::Merge => has_step && state.next.is_none() && due_merge(buckets, live).is_some(),
            Job::Pack => {
                let is_trim_due = state.removed >= FEW_ROWS.max(live / LIVE_A_TRIMMED);
                has_step && (is_trim_due || is_sweep_due(state))
            }
            Job::Insert => buckets.graph.is_some_and(|graph| graph.end < buckets.indexed),
            Job::MergeGraph => {
                let is_free = has_step && state.next.is_none() && buckets.merge.is_none();
                is_free && (buckets.next_graph.is_some() || graph::is_merge_due(state))
            }
            Job::Terms => state.terms.lacks(state.len()) >= RECENT_PAYLOADS,
            Job::RenewTerms => has_step && payload::is_renewal_due(state, &state.terms),
            Job::Keywords => state.keywords.as_ref().is_some_and(|settings| {
                state.keyword_terms.lacks(state.len()) >= RECENT_TEXTS
                    || !keywords::is_current(settings)
            }),
            Job::RenewKeywords => has_step && payload::is_renewal_due(state, &state.keyword_terms),
        })
    }

    fn is_plan_outdated(&self) -> bool {
        let (state, few) = (&self.state, FEW_ROWS.into());
        let (buckets, live) = (&state.buckets, u64::from(state.live()));
        let planned = u64::from(buckets.planned_rows());
        // A write that brings so many of the rows takes about as long as a new plan anyway.
        let tail = u64::from(state.len() - buckets.indexed);
        let is_split = self.split_rows().is_some() && GROWTH * tail < live;
        let is_scan = self.plan.is_some_and(|it| it.tail.is_none());
        let grown = if is_scan { planned + planned / SCAN_GROWTH } else { GROWTH * planned };
        let has_grown = !is_split && live >= grown.max(few);
        let has_shrunk = self.split_rows().unwrap_or(planned) >= (GROWTH * live).max(few);
        let has_changed = if let Some(calibration) = buckets.calibration {
            calibration.age.misfits as f64 >= self.most_misfits()
        } else {
            // Nothing tells whether what was fitted still fits, so it lasts until its rows are replaced.
            u64::from(state.len().saturating_sub(buckets.planned)) >= live.max(few)
        };
        has_grown || has_shrunk || has_changed
    }

    fn may_gain_graph(&self) -> bool {
        let (buckets, first) = (&self.state.buckets, self.thresholds.graph_from);
        let considered = buckets.graph_considered;
        let due = if considered < first { first } else { considered.saturating_mul(GRAPH_GROWTH) };
        self.is_measured && buckets.graph.is_none() && self.state.live() >= due
    }

    fn most_misfits(&self) -> f64 {
        self.thresholds.misfits * f64::from(self.state.live().max(2 * FEW_ROWS))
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

    pub fn can_split(&self) -> bool {
        self.state.buckets.merge.is_none() && self.split_rows().is_some()
    }

    fn is_stale(&self) -> bool {
        let least = f64::max(FEW_ROWS.into(), STEP * f64::from(self.state.live()));
        let seen = self.state.buckets.calibration.map(|it| it.age.changes);
        seen.is_some_and(|seen| self.state.changes().saturating_sub(seen) as f64 >= least)
    }
}

pub fn is_sweep_due(state: &State) -> bool {
    state.repacked.is_some() || state.removed >= FEW_ROWS.max(state.live() / LIVE_A_SWEPT)
}
