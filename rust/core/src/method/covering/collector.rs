//! Gathers a query's candidates from postings, and keeps count of what that costs.

use std::collections::VecDeque;
use std::ops::Range;
use std::slice::from_ref;

use bytemuck::cast_slice;
use serde::Deserialize;

use crate::method::postings::{Postings, head_of_crowd};
use crate::runtime::{CancelCheck, Result};
use crate::simd;

/// After so many more rows, repeats are dropped.
const MOST_REPEATED: usize = 1 << 20;
const PROBES_A_CHECK: usize = 1024;
const QUEUED: usize = 4;
/// Bytes of keys that are on their way from memory while others are tested.
const AHEAD: usize = 1024;

/// Estimated nanoseconds to find a range of keys, to test a posting, to verify a candidate and to
/// scan a row.
#[derive(Clone, Copy, Default, Deserialize)]
pub struct Costs {
    probe: f64,
    posting: f64,
    candidate: f64,
    row: f64,
}

/// The rows that a query has been offered, and what it may still spend before a scan is cheaper.
pub struct CandidateCollector<'a> {
    rows: Vec<u32>,
    /// The length at which repeats are next dropped.
    due: usize,
    costs: Costs,
    budget: f64,
    probes: usize,
    check_cancel: CancelCheck<'a>,
    /// Of a crowd, only the head is taken that may give so many rows,
    pub wanted: usize,
    /// and then this is set.
    pub is_partial: bool,
}

impl<'a> CandidateCollector<'a> {
    /// It may spend half of what a scan of `rows` would.
    pub fn new(costs: Costs, rows: usize, check_cancel: CancelCheck<'a>) -> Self {
        let budget = costs.row * rows as f64 / 2.0;
        let (rows, due) = (Vec::new(), MOST_REPEATED);
        Self {
            rows,
            due,
            costs,
            budget,
            probes: 0,
            check_cancel,
            wanted: usize::MAX,
            is_partial: false,
        }
    }

    /// Hands over the distinct rows so far that are `wanted`, if the budget pays for verifying them.
    pub fn drain(&mut self, wanted: impl Fn(u32) -> bool) -> Option<Vec<u32>> {
        self.drop_repeats();
        self.rows.retain(|&row| wanted(row));
        self.budget -= self.costs.candidate * self.rows.len() as f64;
        (!self.is_spent()).then(|| std::mem::take(&mut self.rows))
    }

    pub fn is_spent(&self) -> bool {
        self.budget < 0.0
    }

    /// Those of the positions `all` that hold the keys from `low` to `high`.
    pub fn find(
        &mut self,
        segment: &Postings,
        all: Range<usize>,
        keys: [u64; 2],
    ) -> Result<Range<usize>> {
        segment.narrow(self.around(segment, all, keys)?, keys[0], keys[1])
    }

    fn around(
        &mut self,
        segment: &Postings,
        all: Range<usize>,
        [low, high]: [u64; 2],
    ) -> Result<Range<usize>> {
        self.budget -= self.costs.probe;
        self.probes += 1;
        if self.probes.is_multiple_of(PROBES_A_CHECK) {
            (self.check_cancel)()?;
        }
        segment.around(all, low, high)
    }

    /// Takes the rows at `positions` whose key `passes`.
    #[inline(always)]
    pub fn take(
        &mut self,
        segment: &Postings,
        positions: Range<usize>,
        passes: impl Fn(u64) -> bool,
    ) -> Result<()> {
        let head = head_of_crowd(&positions, self.wanted).inspect(|_| self.is_partial = true);
        let positions = head.unwrap_or(positions);
        self.budget -= self.costs.posting * positions.len() as f64;
        if self.is_spent() {
            return Ok(());
        }
        for run in segment.keys.runs(positions) {
            let (first, keys) = run?;
            simd::vectorised(
                #[inline(always)]
                || -> Result<()> {
                    for (at, &key) in cast_slice::<_, u64>(keys).iter().enumerate() {
                        if at % 8 == 0 {
                            keys.get(8 * at + AHEAD).inspect(|&it| simd::prefetch(from_ref(it)));
                        }
                        if passes(key) {
                            self.rows.push(*segment.rows.number(first + at)?);
                        }
                    }
                    Ok(())
                },
            )?;
        }
        if self.rows.len() >= self.due {
            (self.check_cancel)()?;
            self.drop_repeats();
        }
        Ok(())
    }

    fn drop_repeats(&mut self) {
        self.rows.sort_unstable();
        self.rows.dedup();
        self.due = self.rows.len() + MOST_REPEATED;
    }
}

/// Reads many ranges of keys, each a few turns after it was asked for and began to load.
pub struct Queue<'a, Test>(VecDeque<(&'a Postings<'a>, Range<usize>, [u64; 2], Test)>);

impl<'a, Test: Fn(u64) -> bool> Queue<'a, Test> {
    pub fn new() -> Self {
        Self(VecDeque::with_capacity(QUEUED + 1))
    }

    /// Asks for the rows of `table` with `keys` from the first to the second that pass `test`.
    pub fn push(
        &mut self,
        (segment, table): (&'a Postings<'a>, usize),
        keys: [u64; 2],
        test: Test,
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        let around = collector.around(segment, segment.table(table)?, keys)?;
        segment.prefetch(around.clone())?;
        self.0.push_back((segment, around, keys, test));
        self.read_down_to(QUEUED, collector)
    }

    pub fn finish(mut self, collector: &mut CandidateCollector) -> Result<()> {
        self.read_down_to(0, collector)
    }

    fn read_down_to(&mut self, len: usize, collector: &mut CandidateCollector) -> Result<()> {
        for (segment, around, [low, high], test) in self.0.drain(..self.0.len().saturating_sub(len))
        {
            collector.take(segment, segment.narrow(around, low, high)?, test)?;
        }
        Ok(())
    }
}
