//! The terms of a query, and what each adds to the score of a document.
//!
//! Scores are added up as integers, so that the order of the terms changes no bit of a sum. A row then
//! has the same score however it was found, and equal texts tie.

use std::borrow::Cow;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::live::Keywords;
use super::segment::{Damping, List, Peak, Segment, WINDOW, upper};
use crate::runtime::{Result, mendable};
use crate::simd::Lines;
use crate::text::Tokenizer;

/// The sum of the weights of a query's terms. A float holds any score below it exactly.
const FULL_SCORE: f64 = (1_u64 << 52) as f64;
/// Covers the rounding in a bound.
const SLACK: f64 = 1.0 + 1e-9;

pub struct KeywordQuery<'s> {
    pub(super) keywords: &'s Keywords<'s>,
    /// The rarest first.
    pub(super) terms: Vec<Term>,
    /// What one of its integer scores is worth.
    pub(super) unit: f64,
}

pub(super) struct Term {
    weight: f64,
    /// One for each segment.
    lists: Vec<Option<List>>,
    pub postings: usize,
}

impl<'s> KeywordQuery<'s> {
    /// A term that `text` repeats counts as often.
    pub fn new(keywords: &'s Keywords<'s>, text: &[u8]) -> Result<Self> {
        let mut hashes = Tokenizer::new(keywords.settings.language.as_deref())?.of_query(text);
        hashes.sort_unstable();
        let mut terms = Vec::new();
        for repeats in hashes.chunk_by(u64::eq) {
            let lists = keywords.segments.iter().map(|segment| segment.list(repeats[0]));
            let lists = lists.collect::<Result<Vec<_>>>().map_err(mendable)?;
            if let Some(idf) = keywords.idf(repeats[0], &lists).map_err(mendable)? {
                let postings = lists.iter().flatten().map(|it| it.count).sum();
                terms.push(Term { weight: idf * repeats.len() as f64, lists, postings });
            }
        }
        let unit = terms.iter().map(|it| it.weight).sum::<f64>().max(1e-30) / FULL_SCORE;
        for term in &mut terms {
            term.weight /= unit;
        }
        terms.sort_by_key(|term| term.postings);
        Ok(Self { keywords, terms, unit })
    }

    /// The score of each of `rows`, which ascend.
    pub fn scores(&self, rows: &[u32]) -> Result<Vec<f64>> {
        let mut scores = vec![0.0; rows.len()];
        for at in 0..self.keywords.segments.len() {
            self.score_in(at, rows, &mut scores).map_err(mendable)?;
        }
        Ok(scores)
    }

    fn score_in(&self, at: usize, rows: &[u32], scores: &mut [f64]) -> Result<()> {
        let (segment, outdated) = (&self.keywords.segments[at], self.keywords.outdated(at));
        let [first, end] = [segment.counts.least_row, segment.counts.end]
            .map(|bound| rows.partition_point(|&row| row < bound));
        let mut cursors = self.cursors(at, if first < end { &self.terms } else { &[] })?;
        for (&row, score) in rows.iter().zip(scores).take(end).skip(first) {
            let is_live = |&it: &usize| outdated.is_none_or(|all| !all.contains(it as u32));
            let Some(document) = segment.document_of(row)?.filter(is_live) else { continue };
            let (length, mut sum) = (segment.lengths(document..document + 1)?[0], 0_i64);
            for cursor in &mut cursors {
                cursor.enter(document / WINDOW);
                let count = count_in(&cursor.postings()?, document);
                sum = sum.wrapping_add(cursor.scorer.score(count, length));
            }
            *score = sum as f64 * self.unit;
        }
        Ok(())
    }

    /// Those of the `terms` that the segment at a position has.
    pub(super) fn cursors(&self, at: usize, terms: &[Term]) -> Result<Vec<Cursor<'s>>> {
        let (segment, damping) = (&self.keywords.segments[at], self.keywords.damping);
        let least_share = segment.header.damping().least_share_in(damping);
        let cursor = |Term { weight, lists, .. }: &Term| {
            let scorer = Scorer { weight: *weight, damping, least_share };
            lists[at].map(|list| Cursor::new(segment, list, scorer))
        };
        terms.iter().filter_map(cursor).collect()
    }
}

/// How often `document` has the term of `postings`.
#[inline(always)]
pub(super) fn count_in(postings: &[u32], document: usize) -> u16 {
    let found = postings.get(postings.partition_point(|&it| upper(it) < document));
    found.map_or(0, |&it| select_unpredictable(upper(it) == document, it as u16, 0))
}

/// For one term in one segment.
#[derive(Clone, Copy)]
pub(super) struct Scorer {
    weight: f64,
    damping: Damping,
    /// The mean length has moved since the segment's peaks were stored.
    least_share: f64,
}

impl Scorer {
    #[inline(always)]
    pub fn score(self, count: u16, length: u32) -> i64 {
        let count = f64::from(count);
        (self.weight * count / (count + self.damping.at(length))) as i64
    }

    #[inline(always)]
    fn bound(self, peak: Peak) -> i64 {
        (SLACK * self.weight / (1.0 + self.least_share * peak.damping())) as i64 + 1
    }
}

/// Goes through the windows of one list, in order.
pub(super) struct Cursor<'s> {
    segment: &'s Segment<'s>,
    list: List,
    pub scorer: Scorer,
    /// No posting of the list scores higher.
    pub bound: i64,
    /// Those of a long list,
    windows: Cow<'s, [u32]>,
    /// or all postings of a short one.
    short: Cow<'s, [u32]>,
    /// The positions of the postings in the present window.
    present: Range<usize>,
}

impl<'s> Cursor<'s> {
    fn new(segment: &'s Segment<'s>, list: List, scorer: Scorer) -> Result<Self> {
        let windows = segment.windows(list)?;
        let short = segment.postings(list, 0..if windows.is_empty() { list.count } else { 0 })?;
        let bound = scorer.bound(list.peak);
        Ok(Self { segment, list, scorer, bound, windows, short, present: 0..0 })
    }

    /// The first window from `window` on in which it may have a posting.
    #[inline(always)]
    pub fn next_window(&self, window: usize) -> Option<usize> {
        if !self.windows.is_empty() {
            return (window < self.windows.len()).then_some(window);
        }
        let later = self.short[self.present.end..].iter().map(|&it| upper(it) / WINDOW);
        later.into_iter().find(|&own| own >= window)
    }

    /// Goes on to `window`, and returns a bound on the scores of its postings.
    #[inline(always)]
    pub fn enter(&mut self, window: usize) -> i64 {
        let bound = if let Some(&word) = self.windows.get(window) {
            let start = window.checked_sub(1).map_or(0, |before| upper(self.windows[before]));
            self.present = start..upper(word);
            self.scorer.bound(Peak(word as u16))
        } else {
            let passed = |from: usize, window: usize| {
                let later = self.short.iter().skip(from);
                from + later.take_while(|&&it| upper(it) / WINDOW < window).count()
            };
            let start = passed(self.present.start.min(self.short.len()), window);
            self.present = start..passed(start, window + 1);
            self.bound
        };
        if self.present.is_empty() { 0 } else { bound }
    }

    /// Those of the present window.
    #[inline(always)]
    pub fn postings(&self) -> Result<Cow<'_, [u32]>> {
        if let Some(postings) = self.short.get(self.present.clone()) {
            return Ok(postings.into());
        }
        let postings = self.segment.postings(self.list, self.present.clone())?;
        // Those of the next window follow, and are about as many.
        Lines::at(postings.as_ptr_range().end).prefetch(Lines::count(&postings).min(16) + 1);
        Ok(postings)
    }
}
