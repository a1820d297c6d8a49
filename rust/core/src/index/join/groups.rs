//! Rows in groups, and arrays with a value for each row.

use std::ops::{Index, IndexMut, Range};

use crate::item::originals;
use crate::runtime::{Result, Workers};
use crate::store::Snapshot;

/// From the first of `rows`, which are in order, to the last.
fn span(rows: &[u32]) -> Range<u32> {
    rows.first().zip(rows.last()).map_or(0..0, |(&first, &last)| first..last + 1)
}

/// A value for each row of a span.
pub struct PerRow<T> {
    first: u32,
    pub values: Vec<T>,
}

impl<T> PerRow<T> {
    pub fn new(span: Range<u32>, value: impl FnMut(u32) -> T) -> Self {
        Self { first: span.start, values: span.map(value).collect() }
    }
}

impl<T> Index<u32> for PerRow<T> {
    type Output = T;

    fn index(&self, row: u32) -> &T {
        &self.values[(row - self.first) as usize]
    }
}

impl<T> IndexMut<u32> for PerRow<T> {
    fn index_mut(&mut self, row: u32) -> &mut T {
        &mut self.values[(row - self.first) as usize]
    }
}

/// Live rows in groups, each known by its first row.
pub struct Groups {
    /// Group after group, in order.
    rows: Vec<u32>,
    /// For each row, where the group that it leads begins.
    starts: PerRow<u32>,
    pub span: Range<u32>,
}

impl Groups {
    /// `rows` are in order, and `firsts` has the first row of the group of each.
    pub fn new(rows: &[u32], firsts: &[u32]) -> Self {
        let span = span(rows);
        let mut starts = PerRow::new(span.clone(), |_| 0);
        for &first in firsts {
            starts[first] += 1;
        }
        let mut total = 0;
        for start in &mut starts.values {
            total += *start;
            *start = total;
        }
        starts.values.push(total);
        let mut grouped = vec![0; rows.len()];
        for (&row, &first) in rows.iter().zip(firsts).rev() {
            starts[first] -= 1;
            grouped[starts[first] as usize] = row;
        }
        Self { rows: grouped, starts, span }
    }

    /// The groups of identical rows among `live` ones.
    pub fn of_copies(snapshot: &Snapshot, live: &[u32], workers: Workers) -> Result<Self> {
        let items = snapshot.stored_items();
        let originals = originals(live.len(), |at| items.get(live[at]), workers)?;
        let firsts: Vec<_> = originals.into_iter().map(|at| live[at as usize]).collect();
        Ok(Self::new(live, &firsts))
    }

    /// The group that begins with `row`. It is empty if none does.
    pub fn led_by(&self, row: u32) -> &[u32] {
        &self.rows[self.starts[row] as usize..self.starts[row + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.span.clone().map(|row| self.led_by(row)).filter(|group| !group.is_empty())
    }
}
