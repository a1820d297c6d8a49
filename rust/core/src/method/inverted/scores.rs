//! What the postings that were read add up to, for each row of a part.
//!
//! Sums are `f32`, and each term is raised by more than its share of their rounding. So a score is
//! never below the true sum.

use super::part::Posting;
use super::scoring::Scoring;
use crate::Result;
use crate::error::corrupt;

/// The score of a row that has been taken out to be measured.
const TAKEN: f32 = f32::NEG_INFINITY;
/// Zeroing so many scores in a row takes as long as zeroing one at random.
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
    count: usize,
}

impl Scores {
    pub fn begin(&mut self, rows: usize) {
        if self.sums.len() < rows {
            self.sums = vec![0.0; rows];
        }
        (self.rows, self.mark, self.count) = (rows, f32::MIN_POSITIVE / 2.0, 0);
    }

    pub fn get(&self, row: u32) -> f64 {
        self.sums[row as usize].into()
    }

    /// From now on, rows with a score below `mark` are of no interest.
    pub fn raise_mark(&mut self, mark: f64) {
        let mark = (mark as f32).next_down();
        if mark > self.mark {
            let mut kept = 0;
            for at in 0..self.count {
                let row = self.listed[at];
                self.listed[kept] = row;
                kept += usize::from(self.sums[row as usize] >= mark);
            }
            (self.mark, self.count) = (mark, kept);
        }
    }

    /// The rows that are of interest, and not taken. One may come twice.
    pub fn listed(&self) -> impl Iterator<Item = (u32, f32)> {
        let scored = self.listed[..self.count].iter().map(|&row| (row, self.sums[row as usize]));
        scored.filter(|&(_, score)| score >= self.mark)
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
        if self.listed.len() < self.count + postings.len() {
            self.listed.resize(self.count + postings.len(), 0);
        }
        let (sums, mark) = (&mut self.sums[..self.rows], self.mark);
        let (listed, mut count) = (&mut self.listed[self.count..], 0);
        for &Posting { row, weight } in postings {
            let Some(sum) = sums.get_mut(row as usize) else {
                return Err(corrupt!("a list leads to no row"));
            };
            let before = *sum;
            *sum += term(weight);
            listed[count] = row;
            count += usize::from(before < mark) & usize::from(*sum >= mark);
        }
        self.count += count;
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
