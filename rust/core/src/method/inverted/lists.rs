//! The lists of one query in one part, and how far each has been read.

use std::ops::Range;

use super::part::{Found, Part, SHORT, STRIDE};
use super::scores::{QueryWeight, Scores};
use super::scoring::{Scoring, Weighted};
use crate::runtime::Result;

struct List {
    weight: QueryWeight,
    /// The query's, at this token.
    remainder: f64,
    postings: Range<usize>,
    /// It has been read up to here,
    read: usize,
    /// the next step would read it up to here,
    next: usize,
    /// and then its rest would have this level, if there is any.
    level: f64,
}

pub struct Lists<'p> {
    part: &'p Part<'p>,
    scoring: Scoring,
    /// From the rare to the common.
    all: Vec<List>,
    /// The first of them that is long.
    first_long: usize,
}

/// The next reading.
#[derive(Clone, Copy)]
pub struct Step {
    pub postings: usize,
    /// The most that what is still unread afterwards can add to a row, unless nothing is.
    pub level: Option<f64>,
}

impl<'p> Lists<'p> {
    /// With the first step, which reads the short lists, and the long ones up to their first fence.
    pub fn new(
        part: &'p Part,
        scoring: Scoring,
        query: Weighted,
        scale: f64,
    ) -> Result<(Self, Step)> {
        let (mut found, mut long): (Vec<_>, Vec<_>) =
            part.find(query.tokens)?.into_iter().partition(|it| it.postings.len() <= SHORT);
        long.sort_unstable_by_key(|it| (it.postings.len(), it.postings.start));
        let first_long = found.len();
        found.append(&mut long);
        let (mut squares, terms) = (0.0, found.len());
        let list = |Found { position, postings }| {
            let weight = f64::from(query.weight(position));
            squares += weight * weight;
            List {
                weight: QueryWeight::new(weight / scale, terms),
                remainder: scoring.remainder(squares, scale),
                read: postings.start,
                next: postings.end,
                postings,
                level: 0.0,
            }
        };
        let mut all: Vec<_> = found.into_iter().rev().map(list).collect();
        all.reverse();
        let mut lists = Self { part, scoring, all, first_long };
        let step = lists.prepare(|list| Ok(list.read.next_multiple_of(STRIDE)))?;
        Ok((lists, step))
    }

    /// Prepares to read until the level is below `target`, but no list beyond about `most` postings.
    pub fn step_to(&mut self, target: f64, most: usize) -> Result<Step> {
        let (part, scoring) = (self.part, self.scoring);
        self.prepare(|list| {
            let limit = list.postings.start.saturating_add(most).min(list.postings.end);
            let end = limit.next_multiple_of(STRIDE).clamp(list.read, list.postings.end);
            if list.read == end || list.level < target {
                return Ok(list.read);
            }
            part.cut(list.read + 1..end, |row| scoring.level(list.remainder, row) < target)
        })
    }

    /// `end` says how far a long list is to be read: to a fence, or to its end.
    fn prepare(&mut self, end: impl Fn(&List) -> Result<usize>) -> Result<Step> {
        let mut level = None;
        for list in &mut self.all[self.first_long..] {
            list.next = end(list)?;
            if list.next < list.postings.end {
                list.level = self.scoring.level(list.remainder, self.part.remainder(list.next)?);
                level = Some(list.level.max(level.unwrap_or(0.0)));
            }
        }
        let postings = self.all.iter().map(|list| (list.read..list.next).len()).sum();
        Ok(Step { postings, level })
    }

    /// Takes the step that was prepared last.
    pub fn read(&mut self, scores: &mut Scores) -> Result<()> {
        for list in &mut self.all {
            for postings in self.part.postings(list.read..list.next) {
                scores.add(postings?, list.weight, self.scoring)?;
            }
            list.read = list.next;
        }
        Ok(())
    }

    /// Leaves `scores` as they were before any reading.
    pub fn undo(self, scores: &mut Scores) -> Result<()> {
        let read = self.all.iter().map(|list| list.postings.start..list.read);
        let count = read.clone().map(|it| it.len()).sum();
        scores.clear(count, read.flat_map(|positions| self.part.postings(positions)))
    }
}
