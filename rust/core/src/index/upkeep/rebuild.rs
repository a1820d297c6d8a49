//! Deriving buckets from rows.

use crate::index::{Population, Transaction};
use crate::item::{ElementType, KeyKind};
use crate::math::random::Arrays;
use crate::method::{Method, Plan, add_segment};
use crate::runtime::{Result, Workers, memory, pieces};
use crate::store::{Rows, Values, Writer};

/// Bytes of items moved at a time when removed rows are dropped.
const MOVED_BYTES: usize = 4 << 20;
/// About the memory for the lists of rows in a rebuild.
const BYTES_A_ROW: usize = 48;

impl Transaction {
    /// Moves the tail into the buckets.
    pub(super) fn flush(&self, workers: Workers) -> Result<()> {
        let Some(method) = self.read(|reader| reader.method())? else { return Ok(()) };
        self.write(|writer| flush(&*method, writer, workers))
    }

    /// Moves the tail into the buckets, and splits the largest until there are as many as `plan` says.
    /// It must be the present plan in all else that the core reads.
    pub(super) fn split_buckets(&self, plan: &str, workers: Workers) -> Result<()> {
        let Some(method) = self.read(|reader| reader.method())? else { return Ok(()) };
        self.write(|writer| method.split_buckets(writer, plan, workers))
    }

    /// Drops removed rows, and builds all buckets anew by `plan`.
    pub(super) fn rebuild(&self, plan: &str, workers: Workers) -> Result<()> {
        self.write(|writer| {
            writer.drop_derived()?;
            memory::ensure(writer.state.len() as usize, BYTES_A_ROW)?;
            compact(writer, workers)
        })?;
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
        self.write(|writer| {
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
    let live = writer.snapshot()?.live_rows(0..old.items.len() as u32)?;
    let step = (MOVED_BYTES / writer.snapshot()?.items().mean_bytes().max(128)).min(live.len() / 8);
    let steps: Vec<_> = match new.items.ends {
        None => new.items.data.steps(live.len(), step.max(64)).collect(),
        Some(_) => pieces(0..live.len(), step.max(64)).collect(),
    };
    for rows in steps.into_iter().map(|step| &live[step]) {
        workers.report("compacting", new.items.len(), live.len())?;
        let (items, keys) = {
            let snapshot = writer.snapshot()?;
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
