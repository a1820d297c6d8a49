//! The cells of a grid that a neighbourhood meets.
//!
//! A key holds each coordinate of a cell as a digit, modulo the digit's range. A neighbourhood is a
//! product of balls, one for each group of consecutive coordinates; groups of one make it a cube.

use std::ops::Range;

use super::collector::CandidateCollector;
use crate::method::postings::{Postings, leading};
use crate::runtime::Result;

/// So few keys are tested one by one.
const LEAF: usize = 48;

#[derive(Clone, Copy)]
pub struct Lattice {
    pub bits: u32,
    pub group: usize,
}

impl Lattice {
    fn range(self) -> f64 {
        (1_u64 << self.bits) as f64
    }

    fn shift(self, level: usize) -> u32 {
        64 - self.bits * (level as u32 + 1)
    }

    /// The digit of a position, in cells.
    fn digit(self, position: f64) -> u64 {
        position.floor().rem_euclid(self.range()) as u64
    }

    /// The key of the cell that holds `point`.
    pub fn key(self, point: &[f64]) -> u64 {
        point.iter().enumerate().map(|(level, &at)| self.digit(at) << self.shift(level)).sum()
    }

    /// The neighbourhood of `point` with the radius `reach`, if any coordinate may be off by `rounding`.
    pub fn around(self, point: &[f64], reach: f64, rounding: f64) -> Neighbourhood {
        let centre = point.iter().map(|at| at.rem_euclid(self.range())).collect();
        // This much more covers the rounding here, on positions below 2³².
        Neighbourhood { lattice: self, centre, room: reach * reach, rounding: rounding + 1e-5 }
    }
}

pub struct Neighbourhood {
    lattice: Lattice,
    centre: Vec<f64>,
    /// The squared radius.
    room: f64,
    rounding: f64,
}

impl Neighbourhood {
    /// The squared radius that is left for the next level, if `room` was left for this one and its
    /// cell has this `digit`. It is negative if the cell is outside.
    #[inline(always)]
    fn after(&self, level: usize, digit: u64, room: f64) -> f64 {
        let apart = (self.centre[level] - (digit as f64 + 0.5)).abs();
        let gap = (apart.min(self.lattice.range() - apart) - 0.5 - self.rounding).max(0.0);
        let left = room - gap * gap;
        if left >= 0.0 && (level + 1).is_multiple_of(self.lattice.group) { self.room } else { left }
    }

    /// The digits that may be inside, as two runs.
    fn digits(&self, level: usize, room: f64) -> [Range<u64>; 2] {
        let (reach, range) = (room.sqrt() + self.rounding, 1 << self.lattice.bits);
        let (low, high) = (self.centre[level] - reach, self.centre[level] + reach);
        let count = high.floor() - low.floor() + 1.0;
        if count >= self.lattice.range() {
            return [0..range, 0..0];
        }
        let (first, end) = (self.lattice.digit(low), self.lattice.digit(low) + count as u64);
        [first..end.min(range), 0..end.saturating_sub(range)]
    }

    /// Visits the key of each cell.
    pub fn each_cell(&self, visit: &mut impl FnMut(u64)) {
        self.cells_below(0, 0, self.room, visit);
    }

    fn cells_below(&self, level: usize, prefix: u64, room: f64, visit: &mut impl FnMut(u64)) {
        if level == self.centre.len() {
            return visit(prefix);
        }
        for digit in self.digits(level, room).into_iter().flatten() {
            let room = self.after(level, digit, room);
            if room >= 0.0 {
                self.cells_below(
                    level + 1,
                    prefix | digit << self.lattice.shift(level),
                    room,
                    visit,
                );
            }
        }
    }

    /// Takes the rows of its cells from `table`. The sorted keys are walked as a trie, so an empty
    /// cell costs nothing.
    pub fn walk(
        &self,
        segment: &Postings,
        table: Range<usize>,
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        self.walk_below((0, 0, self.room), segment, table, collector)
    }

    /// All keys at `positions` begin with `prefix`, which has `level` digits.
    fn walk_below(
        &self,
        (level, prefix, room): (usize, u64, f64),
        segment: &Postings,
        positions: Range<usize>,
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        if positions.len() <= LEAF || level == self.centre.len() {
            return collector.take(segment, positions, |key| self.holds(key, level, room));
        }
        let shift = self.lattice.shift(level);
        let keys = |first: u64, last: u64| {
            [prefix | first << shift, prefix | last << shift | !leading(64 - shift)]
        };
        for digits in self.digits(level, room).into_iter().filter(|run| !run.is_empty()) {
            let mut rest =
                collector.find(segment, positions.clone(), keys(digits.start, digits.end - 1))?;
            while rest.len() > LEAF && !collector.is_spent() {
                let digit = self.digit_of(*segment.keys.number(rest.start)?, level);
                let end = collector.find(segment, rest.clone(), keys(digit, digit))?.end;
                let below = (level + 1, prefix | digit << shift, self.after(level, digit, room));
                if below.2 >= 0.0 {
                    self.walk_below(below, segment, rest.start..end, collector)?;
                }
                // Damaged keys may be out of order.
                rest.start = end.max(rest.start + 1);
            }
            collector.take(segment, rest, |key| self.holds(key, level, room))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn digit_of(&self, key: u64, level: usize) -> u64 {
        key >> self.lattice.shift(level) & ((1 << self.lattice.bits) - 1)
    }

    /// Whether the cell `key` is inside, if its digits before `first` leave `room`.
    #[inline(always)]
    fn holds(&self, key: u64, first: usize, mut room: f64) -> bool {
        (first..self.centre.len()).all(|level| {
            room = self.after(level, self.digit_of(key, level), room);
            room >= 0.0
        })
    }
}
