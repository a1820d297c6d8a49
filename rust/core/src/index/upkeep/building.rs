//! Deriving buckets from rows.
//!
//! A new plan is built beside the one in force, which answers all queries until the new one is whole.
//! So no query ever meets two plans, and each guarantee is that of one.

use std::collections::BTreeMap;
use std::ops::Range;

use super::budget::Budget;
use super::{Context, graph};
use crate::index::{Population, Transaction};
use crate::item::ElementType;
use crate::math::random::Arrays;
use crate::method::{Method, Plan, add_segment, due_merge, merge_step};
use crate::runtime::{Result, Workers, memory};
use crate::store::Writer;

/// About the memory for the lists of rows in a rebuild.
const BYTES_A_ROW: usize = 48;
/// The next plan is calibrated in at most so many steps.
const CALIBRATION_STEPS: f64 = 16.0;
/// With up to so many segments it takes over first, so that their merge gets the old plan's space.
const FEW_SEGMENTS: usize = 4;

/// What a rebuild does to the numbers of the rows, by which callers' pages are placed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    Kept,
    Renewed,
}

/// As the plan for the rows that are live now.
fn store_plan(writer: &mut Writer, plan: &str, arrays: &BTreeMap<&str, Vec<u8>>) -> Result<()> {
    let state = &mut writer.state;
    state.buckets.planned = state.len();
    state.buckets.planned_without = state.len() - state.live();
    (state.buckets.reviewed, state.buckets.graph_considered) = (0, state.live());
    writer.amend_plan(plan, arrays)
}

impl Transaction {
    pub(super) fn plan_anew(&self, budget: Budget, context: Context) -> Result<()> {
        self.change_plan(|| self.choose(context), budget, context)
    }

    fn change_plan(
        &self,
        choose: impl FnOnce() -> Result<String>,
        budget: Budget,
        context: Context,
    ) -> Result<()> {
        // Few rows have a plan only if `optimize` gave them one, and they keep one unless they shrink.
        let has_shrunk =
            self.inspect(|it| it.state.live() < it.state.buckets.planned_rows().max(1))?;
        let is_planned = !has_shrunk || self.is_worth_a_plan(context)?;
        if !is_planned {
            return self.rebuild(false, Numbers::Kept, context);
        }
        let plan = choose()?;
        if self.can_keep_buckets(&plan)? {
            return self.write(|writer| store_plan(writer, &plan, &BTreeMap::new()));
        }
        if budget.covers_all() {
            return self.rebuild_by(|| Ok(Some(plan)), Numbers::Kept, context.workers);
        }
        self.on_next_plan(|| self.fit(&plan, context.workers))?;
        self.write(|writer| {
            // The fit is this write's step.
            writer.state.credit = 0;
            let abandoned = writer.state.buckets.merge.take().map(|it| it.output.columns);
            writer.drop_columns(abandoned.unwrap_or_default())?;
            writer.drop_next_graph()
        })
    }

    pub(super) fn review(&self, budget: Budget, context: Context) -> Result<()> {
        let present = self.read(|reader| reader.plan())?.unwrap_or_default();
        let chosen = self.choose(context)?;
        self.write(|writer| {
            writer.state.buckets.reviewed = writer.state.replaced_since_plan();
            writer.state.buckets.graph_considered = writer.state.live();
            Ok(())
        })?;
        let is_alike = Plan::parse(&present)?.shape() == Plan::parse(&chosen)?.shape();
        if is_alike { Ok(()) } else { self.change_plan(|| Ok(chosen), budget, context) }
    }

    /// Whether `plan` would give the very buckets that are there, with no row to be dropped.
    fn can_keep_buckets(&self, plan: &str) -> Result<bool> {
        let is_plain = self.inspect(|it| it.state.next.is_none() && it.state.removed == 0)?;
        let present = self.read(|reader| reader.plan())?.filter(|_| is_plain);
        let Some(present) = present else { return Ok(false) };
        Ok(match (Plan::parse(&present)?, Plan::parse(plan)?) {
            (Plan::Tables(present), Plan::Tables(plan)) => plan.has_keys_of(&present),
            _ => false,
        })
    }

    fn choose(&self, context: Context) -> Result<String> {
        let live = self.inspect(|writer| writer.state.live())?;
        context.planner.choose(self, live >= self.index().upkeep.thresholds.graph_from)
    }

    /// Drops the removed rows and all that is derived. If the rows are to be planned, it builds all
    /// their buckets.
    pub(super) fn rebuild(
        &self,
        is_planned: bool,
        numbers: Numbers,
        context: Context,
    ) -> Result<()> {
        self.rebuild_by(
            || is_planned.then(|| self.choose(context)).transpose(),
            numbers,
            context.workers,
        )
    }

    fn rebuild_by(
        &self,
        choose: impl FnOnce() -> Result<Option<String>>,
        numbers: Numbers,
        workers: Workers,
    ) -> Result<()> {
        // The rows are about to get new checksums.
        self.read(|reader| reader.snapshot.verify_rows(workers))?;
        let plan = choose()?;
        self.write(|writer| {
            writer.drop_derived()?;
            memory::ensure(writer.state.stored() as usize, BYTES_A_ROW)?;
            if numbers == Numbers::Kept { writer.pack(workers) } else { writer.renumber(workers) }
        })?;
        let Some(plan) = plan else { return Ok(()) };
        let Some(method) = self.fit(&plan, workers)? else { return Ok(()) };
        self.write(|writer| {
            add_rows(&*method, writer, writer.state.len(), 0, workers)?;
            graph::build_at_once(&*method, writer, workers)
        })
    }

    /// Fits the arrays of `plan` to a sample, and stores both. There are no buckets yet.
    fn fit(&self, plan: &str, workers: Workers) -> Result<Option<Box<dyn Method>>> {
        let mut arrays = Arrays::fresh(self.index().settings.seed);
        let method = self.read(|reader| {
            let (plan, dim) = (Plan::parse(plan)?, reader.dim());
            let sample = reader.sample(plan.sample_size(), Population::Training)?;
            let is_widened = reader.settings.element_type() != ElementType::Float32;
            let widened = if is_widened { 4 * dim.unwrap_or(0) } else { 0 };
            memory::ensure(sample.len(), plan.bytes_a_sample(dim) + widened)?;
            let build = |sample: &[&[u8]]| plan.build(reader.data(sample), &mut arrays, workers);
            reader.snapshot.items().with_all(sample, build)?
        })?;
        self.write(|writer| store_plan(writer, plan, &arrays.into_made()))?;
        Ok(method)
    }

    /// Takes a step for the next plan. If that makes it whole, it takes over.
    pub(super) fn build_next(&self, budget: Budget, context: Context) -> Result<()> {
        if !self.on_next_plan(|| self.build_step(budget, context))? {
            return Ok(());
        }
        self.write(|writer| {
            writer.drop_plan()?;
            writer.state.swap_plans();
            writer.state.next = None;
            Ok(())
        })
    }

    /// Rows go into a segment for each step. Those are merged once, get their graph, and are
    /// calibrated. Returns whether all that is done.
    fn build_step(&self, budget: Budget, context: Context) -> Result<bool> {
        let Some(method) = self.read(|reader| reader.method())? else { return Ok(true) };
        let workers = context.workers;
        let (end, state) = self.read(|reader| {
            let (state, removed) = (reader.snapshot.state(), reader.snapshot.removed()?);
            let mut tail = (state.buckets.indexed..state.len()).filter(|&it| !removed.contains(it));
            Ok((tail.nth(budget.rows()), state.clone()))
        })?;
        if let Some(end) = end {
            return self
                .write(|writer| add_rows(&*method, writer, end, 0, workers))
                .map(|()| false);
        }
        let are_many = state.buckets.segments.len() > FEW_SEGMENTS || state.buckets.merge.is_some();
        if are_many && due_merge(&state.buckets, state.live()).is_some() {
            self.merge_step(budget, workers)?;
            if self.inspect(|writer| writer.state.buckets.merge.is_some())? {
                return Ok(false);
            }
        }
        self.flush(budget, workers)?;
        if !self.catch_up(budget, workers)? {
            return Ok(false);
        }
        let share = budget.share().max(1.0 / CALIBRATION_STEPS);
        Ok(!self.condition()?.is_measured || self.calibrate(share, budget, context)?)
    }

    /// Runs `work` with the next plan in the place of the one in force. If it fails, so does the
    /// transaction.
    fn on_next_plan<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let swap = |writer: &mut Writer| {
            writer.state.swap_plans();
            Ok(())
        };
        self.write(swap)?;
        work().and_then(|done| self.write(swap).map(|()| done))
    }

    /// Moves the tail into the buckets.
    pub(super) fn flush(&self, budget: Budget, workers: Workers) -> Result<()> {
        self.with_method(budget, |method, writer, merged_bytes| {
            add_rows(method, writer, writer.state.len(), merged_bytes, workers)
        })
    }

    /// Moves the tail into the buckets, and splits the largest until there are as many as `plan` says.
    /// It must be the present plan in all else that the core reads.
    pub(super) fn split_buckets(
        &self,
        plan: &str,
        misfits: Range<u32>,
        budget: Budget,
        workers: Workers,
    ) -> Result<()> {
        self.with_method(budget, |method, writer, merged_bytes| {
            method.split_buckets(writer, plan, misfits, merged_bytes, workers)
        })
    }

    pub(super) fn merge_step(&self, budget: Budget, workers: Workers) -> Result<()> {
        self.with_method(budget, |method, writer, bytes| merge_step(method, writer, bytes, workers))
    }

    /// `write` is told how many bytes it may merge.
    pub(super) fn with_method(
        &self,
        budget: Budget,
        write: impl FnOnce(&dyn Method, &mut Writer, usize) -> Result<()>,
    ) -> Result<()> {
        let Some(method) = self.read(|reader| reader.method())? else { return Ok(()) };
        self.write(|writer| write(&*method, writer, budget.merged_bytes(&writer.state.buckets)))
    }
}

/// Moves the tail below `end` into the buckets.
fn add_rows(
    method: &dyn Method,
    writer: &mut Writer,
    end: u32,
    merged_bytes: usize,
    workers: Workers,
) -> Result<()> {
    let rows = writer.state.buckets.indexed..end;
    if rows.is_empty() {
        return Ok(());
    }
    add_segment(writer, (rows.len(), end), merged_bytes, workers, |writer, older| {
        method.write_segment(writer, older, rows, workers)
    })
}
