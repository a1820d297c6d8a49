//! Deriving buckets from rows. The host decides when.

use super::Index;
use super::sample::Population;
use crate::element::ElementType;
use crate::filter;
use crate::method::{Method, Plan, add_segment};
use crate::random::Arrays;
use crate::store::{Rows, Values, Writer};
use crate::workers::pieces;
use crate::{KeyKind, Result, Workers, memory};

/// Bytes of items moved at a time when removed rows are dropped.
const MOVED_BYTES: usize = 4 << 20;
/// About the memory for the lists of rows in a rebuild.
const BYTES_A_ROW: usize = 48;

impl Index {
    /// Moves the tail into the buckets.
    pub fn flush(&self, workers: Workers) -> Result<()> {
        self.write(|writer| {
            let method = self.method(&writer.snapshot())?;
            method.map_or(Ok(()), |method| flush(&*method, writer, workers))
        })
    }

    pub fn set_last_run(&self, text: &str) -> Result<()> {
        self.write(|writer| {
            writer.state.last_run = Some(text.into());
            Ok(())
        })
    }

    /// Stores the terms of the recent payloads.
    pub fn flush_terms(&self, workers: Workers) -> Result<()> {
        self.write(|writer| filter::flush(writer, workers))
    }

    /// Moves the tail into the buckets, and splits the largest until there are as many as `plan` says.
    /// It must be the present plan in all else that the core reads.
    pub fn split_buckets(&self, plan: &str, workers: Workers) -> Result<()> {
        self.write(|writer| {
            let method = self.method(&writer.snapshot())?;
            method.map_or(Ok(()), |method| method.split_buckets(writer, plan, workers))
        })
    }

    /// Drops removed rows, and builds all buckets anew by `plan`. The rows get new checksums, so
    /// [`Self::check_rows`] must come first.
    pub fn rebuild(&self, plan: &str, workers: Workers) -> Result<()> {
        self.write(|writer| {
            writer.drop_derived()?;
            memory::ensure(writer.state.len() as usize, BYTES_A_ROW)?;
            compact(writer, workers)?;
            let mut arrays = Arrays::fresh(self.settings.seed);
            let method = {
                let snapshot = writer.snapshot();
                let plan = Plan::parse(plan)?;
                let sample = self.sample(&snapshot, plan.sample_size(), Population::Training)?;
                let dim = self.dim(&snapshot);
                let is_widened = self.element_type() != ElementType::Float32;
                let widened = if is_widened { 4 * dim.unwrap_or(0) } else { 0 };
                memory::ensure(sample.len(), plan.bytes_a_sample(dim) + widened)?;
                snapshot.items().with_all(sample, |sample| {
                    plan.build(self.data(&snapshot, sample), &mut arrays, workers)
                })??
            };
            writer.set_plan(plan, &arrays.into_made())?;
            writer.set_calibration(None)?;
            writer.state.planned = writer.state.len();
            method.map_or(Ok(()), |method| flush(&*method, writer, workers))
        })
    }
}

fn flush(method: &dyn Method, writer: &mut Writer, workers: Workers) -> Result<()> {
    let tail = writer.state.indexed..writer.state.len();
    if tail.is_empty() {
        return Ok(());
    }
    add_segment(writer, tail.len(), workers, |writer, older| {
        method.write_segment(writer, older, tail, workers)
    })
}

/// Renumbers the live rows from zero, in their order. There must be no segments.
fn compact(writer: &mut Writer, workers: Workers) -> Result<()> {
    let Some(old) = writer.state.rows.filter(|_| writer.state.removed > 0) else { return Ok(()) };
    let mut like = |values: Values| {
        let width = values.data.width();
        writer.state.new_values(values.ends.is_none().then_some(width), width)
    };
    let mut new = Rows { items: like(old.items), keys: like(old.keys), ..old };
    let live = writer.snapshot().live_rows(0..old.items.len() as u32)?;
    let step = (MOVED_BYTES / writer.snapshot().items().mean_bytes().max(128)).min(live.len() / 8);
    let steps: Vec<_> = match new.items.ends {
        None => new.items.data.steps(live.len(), step.max(64)).collect(),
        Some(_) => pieces(0..live.len(), step.max(64)).collect(),
    };
    for rows in steps.into_iter().map(|step| &live[step]) {
        workers.report("compacting", new.items.len(), live.len())?;
        let (items, keys) = {
            let snapshot = writer.snapshot();
            let items = snapshot.stored_items().get_all(rows.iter().copied())?;
            let items: Vec<_> = items.iter().map(|item| item.to_vec()).collect();
            (items, snapshot.keys_of(rows.iter().copied())?)
        };
        writer.drop_values_before(old.items, rows[rows.len() - 1])?;
        let mut order = keys.distinct_order()?;
        order.retain(|&position| rows[position] >= writer.state.ascending);
        writer.link(&keys, &order, new.items.len() as u32)?;
        writer.append_values(&mut new.items, items.iter().map(Vec::as_slice))?;
        writer
            .append_values(&mut new.keys, (0..keys.len()).map(|position| keys.bytes(position)))?;
    }
    writer.drop_values(old.items)?;
    writer.drop_values(old.keys)?;
    writer.state.rows = Some(new);
    writer.state.ascending = live.partition_point(|&row| row < writer.state.ascending) as u32;
    if writer.state.key_kind == Some(KeyKind::Str) {
        writer.rewrite_lookups(workers)?;
    }
    writer.clear_removed()
}
