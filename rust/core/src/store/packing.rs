//! Gives back the space of removed rows.
//!
//! Removed rows at the start, as a sliding window leaves them, are dropped where they lie. For the
//! others, a *sweep* moves the live rows to a new stretch, some at a time and in order. The old stretch
//! begins where the sweep has come to, and still takes the new rows. When nothing is left of it, the
//! new one takes its place.

use bytemuck::cast_slice;

use super::rows::{GROUP, Packed, Places, Stretch};
use super::{Values, Writer};
use crate::item::KeyKind;
use crate::runtime::{Result, Workers, pieces};

/// Bytes of items that are in memory at a time.
const MOVED_BYTES: usize = 4 << 20;

impl Writer {
    /// Drops the removed rows before the first live one. No sweep may be under way.
    pub fn trim(&mut self) -> Result<()> {
        let (numbers, snapshot) = (self.state.numbers(), self.snapshot()?);
        let removed = snapshot.removed()?;
        let first = numbers.clone().find(|&row| !removed.contains(row)).unwrap_or(numbers.end);
        drop(snapshot);
        self.advance(first - first % GROUP, 0)?;
        self.forget_earlier_rows()
    }

    /// Begins a sweep or goes on with it, over about so many `stored` rows.
    pub fn sweep(&mut self, stored: usize, workers: Workers) -> Result<()> {
        let Some(old) = self.state.rows else { return Ok(()) };
        let mut new = self.state.repacked.unwrap_or_else(|| {
            let (origin, bitmap) = (old.start, self.state.new_column(8));
            Stretch { packed: Some(Packed { origin, bitmap, kept: 0 }), ..self.stretch_like(old) }
        });
        let (end, live) = {
            let snapshot = self.snapshot()?;
            let places = Places::new(&snapshot, &old);
            let all = places.positions(places.rows.clone())?;
            let last = all.start.saturating_add(stored);
            let end = places.row_at(last).filter(|_| last < all.end).unwrap_or(old.end());
            let end = end.min(old.end()) - end.min(old.end()) % GROUP;
            let end = if old.end() - old.start < GROUP { end } else { end.max(old.start + GROUP) };
            // What is moved gets new checksums.
            let moved = places.positions(old.start..end.saturating_add(GROUP))?;
            snapshot.verify_values(old.items, moved.clone(), workers)?;
            snapshot.verify_values(old.keys, moved, workers)?;
            (end, snapshot.live_rows(old.start..end)?)
        };
        if let Some(Packed { bitmap, kept, .. }) = &mut new.packed {
            let (mut records, mut rows) = (Vec::new(), live.iter().peekable());
            for first in (old.start..end).step_by(GROUP as usize) {
                let own = std::iter::from_fn(|| rows.next_if(|&&row| row - first < GROUP));
                let bits = own.fold(0_u32, |bits, row| bits | 1 << (row % GROUP));
                records.push([*kept, bits]);
                *kept += bits.count_ones();
            }
            self.append(bitmap, cast_slice(&records))?;
        }
        self.copy_rows(&live, &mut new, workers, |_, _, _| Ok(()))?;
        self.advance(end, live.len() as u32)?;
        self.state.repacked = Some(new);
        if old.end() - end >= GROUP {
            return Ok(());
        }
        let rest: Vec<_> = (end..old.end()).collect();
        self.copy_rows(&rest, &mut new, workers, |_, _, _| Ok(()))?;
        self.replace_rows(new)
    }

    /// Drops the removed rows at once, but for those among the last few.
    pub fn pack(&mut self, workers: Workers) -> Result<()> {
        if self.state.repacked.is_some() {
            self.sweep(usize::MAX, workers)?;
        }
        self.trim()?;
        if self.state.removed > 0 { self.sweep(usize::MAX, workers) } else { Ok(()) }
    }

    /// Drops all removed rows, and numbers the others from zero in their order. Nothing may be derived
    /// from them, and they must have been verified.
    pub fn renumber(&mut self, workers: Workers) -> Result<()> {
        let state = &self.state;
        let Some(old) = state.rows.filter(|_| state.live() < state.len()) else { return Ok(()) };
        let (numbers, ascending) = (state.numbers(), state.ascending);
        let live = self.snapshot()?.live_rows(numbers)?;
        let mut new = Stretch { start: 0, ..self.stretch_like(old) };
        self.copy_rows(&live, &mut new, workers, |writer, rows, first| {
            let keys = writer.snapshot()?.keys_of(rows.iter().copied())?;
            let mut order = keys.distinct_order()?;
            order.retain(|&position| rows[position] >= ascending);
            writer.link(&keys, &order, first)?;
            // So that this write can reuse their pages.
            let passed = rows[rows.len() - 1];
            writer.drop_rows_before(passed - passed % GROUP).map(drop)
        })?;
        self.replace_rows(new)?;
        self.state.renumberings = self.state.renumberings.wrapping_add(1);
        self.state.ascending = live.partition_point(|&row| row < ascending) as u32;
        if self.state.key_kind == Some(KeyKind::Str) {
            self.rewrite_lookups(workers)?;
        }
        self.clear_removed()
    }

    /// An empty stretch that begins where `old` does.
    fn stretch_like(&mut self, old: Stretch) -> Stretch {
        let mut like = |values: Values| {
            let width = values.data.width();
            self.state.new_values(values.ends.is_none().then_some(width), width)
        };
        Stretch { items: like(old.items), keys: like(old.keys), packed: None, ..old }
    }

    /// Appends `rows` to `new`. `after` hears of each step's rows, and of the position of its first.
    fn copy_rows(
        &mut self,
        rows: &[u32],
        new: &mut Stretch,
        workers: Workers,
        mut after: impl FnMut(&mut Self, &[u32], u32) -> Result<()>,
    ) -> Result<()> {
        let mean_bytes = self.snapshot()?.stored_items().mean_bytes();
        let step = (MOVED_BYTES / mean_bytes.max(128)).min(rows.len() / 8).max(64);
        let steps: Vec<_> = match new.items.ends {
            None => new.items.data.steps(rows.len(), step).collect(),
            Some(_) => pieces(0..rows.len(), step).collect(),
        };
        for step in steps.into_iter().filter(|step| !step.is_empty()) {
            workers.report("compacting", step.start, rows.len())?;
            let (rows, first) = (&rows[step], new.items.len() as u32);
            let (bytes, ends, keys) = {
                let (snapshot, mut bytes) = (self.snapshot()?, Vec::new());
                let (items, mut ends) = (snapshot.stored_items(), vec![0]);
                for &row in rows {
                    bytes.extend_from_slice(&items.get(row)?);
                    ends.push(bytes.len());
                }
                (bytes, ends, snapshot.keys_of(rows.iter().copied())?)
            };
            after(self, rows, first)?;
            self.append_values(&mut new.items, ends.windows(2).map(|it| &bytes[it[0]..it[1]]))?;
            self.append_values(&mut new.keys, (0..keys.len()).map(|at| keys.bytes(at)))?;
        }
        Ok(())
    }

    /// Has the last stretch begin at `row`. So many of the rows before were `moved`, and the others
    /// are removed ones.
    fn advance(&mut self, row: u32, moved: u32) -> Result<()> {
        let dropped = self.drop_rows_before(row)?.saturating_sub(moved).min(self.state.removed);
        self.state.removed -= dropped;
        self.state.dropped += dropped;
        Ok(())
    }

    /// Returns how many rows the last stretch had before `row`.
    fn drop_rows_before(&mut self, row: u32) -> Result<u32> {
        let Some(mut stretch) = self.state.rows.filter(|it| it.start < row) else { return Ok(0) };
        let passed = Places::new(&self.snapshot()?, &stretch).positions(0..row)?;
        self.drop_values_before(&mut stretch.items, passed.end)?;
        self.drop_values_before(&mut stretch.keys, passed.end)?;
        self.state.rows = Some(Stretch { start: row, ..stretch });
        Ok(passed.len() as u32)
    }

    fn replace_rows(&mut self, new: Stretch) -> Result<()> {
        let old = [self.state.repacked.take(), self.state.rows.replace(new)];
        let is_old = |column: &super::Column| !new.columns().any(|it| it.is(column));
        let mut columns = old.into_iter().flatten().flat_map(Stretch::columns).filter(is_old);
        columns.try_for_each(|column| self.drop_column(column))
    }
}
