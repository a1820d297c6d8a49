//! The rows that are yet to be put in segments.

use std::ops::Range;

use crate::math::Bitset;
use crate::runtime::{Result, Workers};
use crate::store::TermCounts;

#[derive(Clone)]
pub struct Waiting {
    /// Earlier rows whose payloads have changed, the last first.
    restated: Vec<u32>,
    new: Range<u32>,
}

impl Waiting {
    pub fn new(mut restated: Vec<u32>, new: Range<u32>) -> Self {
        restated.retain(|&row| row < new.start);
        restated.sort_unstable_by(|a, b| b.cmp(a));
        restated.dedup();
        Self { restated, new }
    }

    pub fn is_empty(&self) -> bool {
        self.restated.is_empty() && self.new.is_empty()
    }

    /// Those of a segment that begins here, and has no row yet.
    pub fn counts(&self) -> TermCounts {
        let start = self.new.start;
        let least_row = self.restated.last().copied().unwrap_or(start);
        TermCounts { least_row, start, end: start, ..TermCounts::default() }
    }

    /// Takes up to `count` rows into the segment with these `counts`, and returns the live ones in order.
    pub fn take(&mut self, count: usize, removed: &Bitset, counts: &mut TermCounts) -> Vec<u32> {
        let restated = self.restated.drain(self.restated.len().saturating_sub(count)..);
        let (left, is_live) = (count - restated.len(), |row: &u32| !removed.contains(*row));
        let mut rows: Vec<_> = restated.rev().filter(is_live).collect();
        let restated = rows.len() as u32;
        rows.extend(self.new.by_ref().take(left).filter(is_live));
        counts.restated += restated;
        counts.without += self.new.start - counts.end - (rows.len() as u32 - restated);
        counts.end = self.new.start;
        rows
    }

    pub fn report(&self, stage: &'static str, workers: Workers) -> Result<()> {
        workers.report(stage, self.new.start as usize, self.new.end as usize)
    }
}
