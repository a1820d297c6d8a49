//! What the postings that were read add up to, for each row of a part.
//!
//! Sums are `f32`, and each term is raised by more than its share of their rounding. So a score is
//! never below the true sum.

use super::part::Posting;
use super::scoring::Scoring;
use crate::runtime::{Result, corrupt};
use crate::simd::{self, LANES};

/// The score of a row that has been taken out to be measured.
const TAKEN: f32 = f32::NEG_INFINITY;
/// Going through so many scores in a row takes as long as reaching one at random.
const SCORES_A_POSTING: usize = 16;

/// A query's weight, as a range wide enough for all rounding.
#[derive(Clone, Copy)]
pub struct QueryWeight {
    low: f32,
    high: f32,
    /// One plus that rounding.
    growth: f32,
}

impl QueryWeight {
    /// For a sum of up to so many `terms`.
    pub fn new(weight: f64, terms: usize) -> Self {
        let rounding = (terms + 4) as f64 * f64::from(f32::EPSILON);
        let [low, high] = [-rounding, rounding].map(|it| (weight + it * weight.abs()) as f32);
        Self { low: low.next_down(), high: high.next_up(), growth: (1.0 + rounding) as f32 }
    }
}

#[derive(Default)]
pub struct Scores {
    /// All zeros between two searches.
    sums: Vec<f32>,
    rows: usize,
    /// A positive score, which only ever rises during a search.
    mark: f32,
    /// The first `count` are all rows whose scores reach the mark, and perhaps some that did.
    listed: Vec<u32>,
    /// There is none while so many rows reach the mark that going through all scores is quicker.
    count: Option<usize>,
}

impl Scores {
    pub fn begin(&mut self, rows: usize) {
        if self.sums.len() < rows.next_multiple_of(LANES) {
            self.sums = vec![0.0; rows.next_multiple_of(LANES)];
        }
        (self.rows, self.mark, self.count) = (rows, f32::MIN_POSITIVE / 2.0, Some(0));
    }

    pub fn get(&self, row: u32) -> f64 {
        self.sums[row as usize].into()
    }

    /// From now on, rows with a score below `mark` are of no interest.
    pub fn raise_mark(&mut self, mark: f64) {
        let mark = (mark as f32).next_down();
        if mark > self.mark {
            self.mark = mark;
            self.count = self.count.map(|count| {
                let mut kept = 0;
                for at in 0..count {
                    let row = self.listed[at];
                    self.listed[kept] = row;
                    kept += usize::from(self.sums[row as usize] >= mark);
                }
                kept
            });
        }
    }

    /// Calls `visit` with the rows that are of interest and not taken, of which one may come twice.
    /// It returns the least score that it still wants.
    pub fn each(&self, mut visit: impl FnMut(u32, f32) -> f32) {
        let mut least = self.mark;
        let mut offer = |row: u32, least: &mut f32| {
            if self.sums[row as usize] >= *least {
                *least = least.max(visit(row, self.sums[row as usize]));
            }
        };
        if let Some(count) = self.count {
            return self.listed[..count].iter().for_each(|&row| offer(row, &mut least));
        }
        let groups = &self.sums.as_chunks::<LANES>().0[..self.rows.div_ceil(LANES)];
        simd::vectorised(
            #[inline(always)]
            || {
                for (first, group) in (0..).step_by(LANES).zip(groups) {
                    if group.iter().fold(0, |any, &score| any | u32::from(score >= least)) > 0 {
                        (first..first + LANES as u32).for_each(|row| offer(row, &mut least));
                    }
                }
            },
        );
    }

    /// Says that so many `postings` are about to be added.
    pub fn expect(&mut self, postings: usize) {
        self.count.take_if(|_| SCORES_A_POSTING * postings > self.rows);
    }

    /// Returns false if the row was taken before.
    pub fn take(&mut self, row: u32) -> bool {
        std::mem::replace(&mut self.sums[row as usize], TAKEN) != TAKEN
    }

    pub fn is_taken(&self, row: u32) -> bool {
        self.sums[row as usize] == TAKEN
    }

    pub fn add(
        &mut self,
        postings: &[Posting],
        query: QueryWeight,
        scoring: Scoring,
    ) -> Result<()> {
        let QueryWeight { low, high, growth } = query;
        let larger = |a: f32, b: f32| if a > b { a } else { b };
        if scoring == Scoring::Overlap {
            self.add_terms(postings, |weight| larger(high, growth * weight))
        } else {
            // A product may underflow.
            self.add_terms(postings, |it| larger(low * it, high * it) + f32::MIN_POSITIVE)
        }
    }

    #[inline(always)]
    fn add_terms(&mut self, postings: &[Posting], term: impl Fn(f32) -> f32) -> Result<()> {
        let (sums, mark) = (&mut self.sums[..self.rows], self.mark);
        let beyond = || corrupt!("a list leads to no row");
        let Some(count) = &mut self.count else {
            for &Posting { row, weight } in postings {
                *sums.get_mut(row as usize).ok_or_else(beyond)? += term(weight);
            }
            return Ok(());
        };
        if self.listed.len() < *count + postings.len() {
            self.listed.resize(*count + postings.len(), 0);
        }
        let (listed, mut added) = (&mut self.listed[*count..], 0);
        for &Posting { row, weight } in postings {
            let sum = sums.get_mut(row as usize).ok_or_else(beyond)?;
            let before = *sum;
            *sum += term(weight);
            listed[added] = row;
            added += usize::from(before < mark) & usize::from(*sum >= mark);
        }
        *count += added;
        Ok(())
    }

    /// `read` gives all postings that were added, which are so many.
    pub fn clear<'p>(
        &mut self,
        count: usize,
        read: impl Iterator<Item = Result<&'p [Posting]>>,
    ) -> Result<()> {
        if SCORES_A_POSTING * count > self.rows {
            self.sums[..self.rows].fill(0.0);
            return Ok(());
        }
        for postings in read {
            postings?.iter().for_each(|posting| self.sums[posting.row as usize] = 0.0);
        }
        Ok(())
    }
}
