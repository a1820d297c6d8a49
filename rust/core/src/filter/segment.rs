//! A segment of terms, as one array of `u32`:
//!
//! | Part | Holds |
//! | --- | --- |
//! | directory | for each term in order, where its bytes end and where its rows end |
//! | postings | the rows of each term in turn, ascending |
//! | checkpoints | after every so many postings, a bit for each row: whether it has come an odd number of times |
//! | text | the terms end to end |
//!
//! A field has one value in a row, so a range of its values is a run of postings in which no row
//! repeats. Its rows are therefore the XOR of two checkpoints, corrected by the few postings between
//! each checkpoint and its end of the run. So a filter that keeps half of the rows costs no more than
//! one that keeps a sixteenth, and no filter's result is cached.

use std::ops::Range;

use bytemuck::cast_slice;

use crate::math::Bitset;
use crate::payload::{Words, misplaced};
use crate::runtime::Result;
use crate::store::TermCounts;

/// So many checkpoints lie within as many postings as there are rows.
const CHECKPOINTS: usize = 16;
const LEAST_SPACING: usize = 1024;

/// Where the parts begin.
#[derive(Clone, Copy)]
pub struct Layout {
    pub postings: usize,
    pub checkpoints: usize,
    pub text: usize,
    /// The postings from one checkpoint to the next.
    pub spacing: usize,
    /// A checkpoint has these words of a [`Bitset`] of all rows.
    pub first_word: usize,
    pub words: usize,
}

impl Layout {
    pub fn of(counts: TermCounts) -> Self {
        let first_word = counts.least_row as usize / 32;
        let words = (counts.end as usize).div_ceil(32).saturating_sub(first_word);
        let spacing = (32 * words / CHECKPOINTS).max(LEAST_SPACING);
        let postings = 2 * counts.terms as usize;
        let checkpoints = postings + counts.postings as usize;
        let text = checkpoints + counts.postings as usize / spacing * words;
        Self { postings, checkpoints, text, spacing, first_word, words }
    }
}

pub struct Segment<'s> {
    counts: TermCounts,
    layout: Layout,
    words: Words<'s>,
}

impl<'s> Segment<'s> {
    pub fn new(counts: TermCounts, words: Words<'s>) -> Self {
        Self { counts, layout: Layout::of(counts), words }
    }

    /// The postings of the terms from `low` up to, but without, `high`.
    pub fn between(&self, low: &[u8], high: &[u8]) -> Result<Range<usize>> {
        let count = self.counts.terms as usize;
        let first = self.first_at_least(low, 0..count)?;
        Ok(self.start(first, 1)?..self.start(self.first_at_least(high, first..count)?, 1)?)
    }

    /// Visits each of those terms, with its postings.
    pub fn each_between(
        &self,
        [low, high]: [&[u8]; 2],
        mut visit: impl FnMut(&[u8], Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let (count, mut buffer) = (self.counts.terms as usize, Vec::new());
        let first = self.first_at_least(low, 0..count)?;
        (first..self.first_at_least(high, first..count)?).try_for_each(|at| {
            visit(self.term(at, &mut buffer)?, self.start(at, 1)?..self.start(at + 1, 1)?)
        })
    }

    /// The first term from `low` on.
    pub fn first_from(&self, low: &[u8]) -> Result<Option<Vec<u8>>> {
        let count = self.counts.terms as usize;
        let at = self.first_at_least(low, 0..count)?;
        (at < count).then(|| self.term(at, &mut Vec::new()).map(<[u8]>::to_vec)).transpose()
    }

    pub fn postings_of(&self, term: &[u8]) -> Result<Range<usize>> {
        self.postings_at(self.first_at_least(term, 0..self.counts.terms as usize)?, term)
    }

    /// The same for each of `terms`, which it sorts, so that each is found near the last.
    pub fn postings_of_each(&self, terms: &mut [Vec<u8>]) -> Result<Vec<Range<usize>>> {
        let (count, mut at, mut buffer) = (self.counts.terms as usize, 0, Vec::new());
        terms.sort_unstable();
        let postings = |(number, term): (usize, &Vec<u8>)| {
            let mut reach = if number == 0 { count } else { 2 };
            while at + reach < count && self.term(at + reach, &mut buffer)? < &term[..] {
                (at, reach) = (at + reach, 4 * reach);
            }
            at = self.first_at_least(term, at..count.min(at + reach))?;
            self.postings_at(at, term)
        };
        terms.iter().enumerate().map(postings).collect()
    }

    fn postings_at(&self, at: usize, term: &[u8]) -> Result<Range<usize>> {
        let is_there = at < self.counts.terms as usize && self.term(at, &mut Vec::new())? == term;
        Ok(if is_there { self.start(at, 1)?..self.start(at + 1, 1)? } else { 0..0 })
    }

    pub fn rows(&self, postings: Range<usize>) -> Result<Vec<u32>> {
        let mut rows = Vec::new();
        self.each_run(self.layout.postings, postings, |run| rows.extend_from_slice(run))?;
        Ok(rows)
    }

    /// How many of those are among `rows`.
    pub fn count_among(&self, postings: Range<usize>, rows: &Bitset) -> Result<usize> {
        let mut count = 0;
        self.each_run(self.layout.postings, postings, |run| {
            count += run.iter().filter(|&&row| rows.contains(row)).count();
        })?;
        Ok(count)
    }

    /// Flips the rows of `postings`, among which none repeats.
    pub fn flip(&self, postings: Range<usize>, rows: &mut Bitset) -> Result<()> {
        let Layout { checkpoints, spacing, first_word, words, .. } = self.layout;
        let flip_each = |rows: &mut Bitset, postings: Range<usize>| {
            self.each_run(self.layout.postings, postings, |run| rows.flip_each(run))
        };
        if postings.len() <= spacing {
            return flip_each(rows, postings);
        }
        for end in [postings.start, postings.end] {
            let nearest = (end + spacing / 2).min(self.counts.postings as usize) / spacing;
            flip_each(rows, end.min(nearest * spacing)..end.max(nearest * spacing))?;
            let mut word = first_word;
            self.each_run(
                checkpoints,
                nearest.saturating_sub(1) * words..nearest * words,
                |run| {
                    rows.flip_words(word, run);
                    word += run.len();
                },
            )?;
        }
        Ok(())
    }

    fn first_at_least(&self, term: &[u8], among: Range<usize>) -> Result<usize> {
        let (mut low, mut high, mut buffer) = (among.start, among.end, Vec::new());
        while low < high {
            let middle = low.midpoint(high);
            if self.term(middle, &mut buffer)? < term {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    fn term<'b>(&self, position: usize, buffer: &'b mut Vec<u32>) -> Result<&'b [u8]> {
        let (start, end) = (self.start(position, 0)?, self.start(position + 1, 0)?);
        buffer.clear();
        self.each_run(self.layout.text, start / 4..end.div_ceil(4), |run| buffer.extend(run))?;
        cast_slice(buffer).get(start % 4..end.saturating_sub(start / 4 * 4)).ok_or_else(misplaced)
    }

    /// Where the term at `position` begins in the text (`part` 0) or in the postings (1).
    fn start(&self, position: usize, part: usize) -> Result<usize> {
        let Some(at) = (2 * position + part).checked_sub(2) else { return Ok(0) };
        self.words.get(at).map(|end| end as usize)
    }

    /// Visits the words of `range` within the part that begins at `base`.
    fn each_run(
        &self,
        base: usize,
        range: Range<usize>,
        visit: impl FnMut(&'s [u32]),
    ) -> Result<()> {
        self.words.each_run(base + range.start..base + range.end, visit)
    }
}
