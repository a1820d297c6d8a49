//! The exact top k, by MaxScore with a bound for each window (Turtle and Flood, 1995).
//!
//! The lists with the lowest bounds cannot by themselves lift a document to the k-th score so far. Only
//! the other lists, the *essential* ones, are read in full. The documents that those propose are then
//! looked up in the rest, for as long as they can still get there.

use super::scoring::{Cursor, KeywordQuery, Term, count_in};
use super::segment::{NO_TEXT, WINDOW, upper};
use crate::metric::{Best, Hit};
use crate::runtime::{CancelCheck, Result, mendable};
use crate::simd::ones;

/// The rarest terms are searched by themselves first, if they have at most one posting in so many.
const POSTINGS_A_RARE: usize = 16;
/// Searching a list for one candidate takes as long as reading so many of its postings.
const POSTINGS_A_SEARCH: usize = 12;

/// Adds to the score of each candidate. Moves those that then have `least` to the front, and counts them.
/// Which do cannot be foreseen, so there is no branch.
#[inline(always)]
fn raise(candidates: &mut [(usize, i64)], least: i64, added: impl Fn(usize) -> i64) -> usize {
    let mut kept = 0;
    for at in 0..candidates.len() {
        let (document, score) = candidates[at];
        let score = score.wrapping_add(added(document));
        candidates[kept] = (document, score);
        kept += usize::from(score >= least);
    }
    kept
}

/// One search under way.
struct Run<'a, IsEligible> {
    query: &'a KeywordQuery<'a>,
    is_eligible: IsEligible,
    /// Its distances are negated scores.
    best: Best,
    /// For each document of a window, its score so far and whether it has one. Both are zero between
    /// two windows.
    sums: Box<[i64; WINDOW]>,
    is_proposed: [u64; WINDOW / 64],
    /// Documents with their scores so far.
    candidates: Box<[(usize, i64); WINDOW]>,
    /// How often each candidate has one term.
    counts: Box<[u16; WINDOW]>,
    /// For each cursor, the sum of its bound in the window and those before it.
    bounds: Vec<i64>,
}

impl KeywordQuery<'_> {
    /// How many postings its terms have.
    pub fn postings(&self) -> usize {
        self.terms.iter().map(|term| term.postings).sum()
    }

    /// Up to `k` eligible rows that have any of its terms, with their scores, the best first.
    pub fn top(
        &self,
        k: usize,
        is_eligible: impl Fn(u32) -> bool,
        check_cancel: CancelCheck,
    ) -> Result<Vec<(u32, f64)>> {
        let mut run = Run {
            query: self,
            is_eligible,
            best: Best::new(k, 0.0),
            sums: bytemuck::zeroed_box(),
            is_proposed: [0; _],
            candidates: Box::new([(0, 0); _]),
            counts: bytemuck::zeroed_box(),
            bounds: Vec::new(),
        };
        // A score on some terms is at most that on all. So their k-th best lets the search on all pass
        // over most windows from the start.
        let (mut postings, most) = (0, self.postings() / POSTINGS_A_RARE);
        let rare = self.terms.iter().take_while(|term| {
            postings += term.postings;
            postings <= most
        });
        for terms in [&self.terms[..rare.count()], &self.terms] {
            run.best.restart();
            for at in 0..self.keywords.segments.len() {
                check_cancel()?;
                run.search_segment(at, terms).map_err(mendable)?;
            }
        }
        let scored = |Hit { distance, row }| (row, -distance * self.unit);
        Ok(run.best.into_sorted().into_iter().map(scored).collect())
    }
}

impl<IsEligible: Fn(u32) -> bool> Run<'_, IsEligible> {
    /// No lower score is of use.
    #[inline(always)]
    fn floor(&self) -> i64 {
        (-self.best.bound() as i64).max(1)
    }

    fn search_segment(&mut self, at: usize, terms: &[Term]) -> Result<()> {
        let mut cursors = self.query.cursors(at, terms)?;
        cursors.sort_unstable_by_key(|cursor| cursor.bound);
        let (mut window, mut essential, mut below) = (0, 0, 0_i64);
        loop {
            while let Some(cursor) = cursors.get(essential)
                && below.wrapping_add(cursor.bound) < self.floor()
            {
                (essential, below) = (essential + 1, below.wrapping_add(cursor.bound));
            }
            let next = cursors[essential..].iter().filter_map(|it| it.next_window(window)).min();
            let Some(next) = next else { return Ok(()) };
            let mut sum = 0_i64;
            self.bounds.clear();
            self.bounds.extend(cursors.iter_mut().map(|cursor| {
                sum = sum.wrapping_add(cursor.enter(next));
                sum
            }));
            if sum >= self.floor() {
                self.search_window(at, next, &cursors)?;
            }
            window = next + 1;
        }
    }

    fn search_window(&mut self, at: usize, window: usize, cursors: &[Cursor]) -> Result<()> {
        let (keywords, floor, first) = (self.query.keywords, self.floor(), window * WINDOW);
        let segment = &keywords.segments[at];
        let lengths = segment.lengths(first..segment.header.documents.min(first + WINDOW))?;
        let length = |document: usize| lengths.get(document % WINDOW).copied().unwrap_or(NO_TEXT);
        let essential = self.bounds.iter().take_while(|&&bound| bound < floor).count();
        for cursor in &cursors[essential..] {
            for &posting in cursor.postings()?.iter() {
                let own = upper(posting) % WINDOW;
                let score = cursor.scorer.score(posting as u16, length(own));
                self.sums[own] = self.sums[own].wrapping_add(score);
                self.is_proposed[own / 64] |= 1 << (own % 64);
            }
        }
        // What a document must have before it is looked up in so many lists.
        let least =
            |lists: usize| floor - lists.checked_sub(1).map_or(0, |it| self.bounds[it].max(0));
        let mut len = 0;
        for (word, bits) in self.is_proposed.iter_mut().enumerate() {
            for own in ones(std::mem::take(bits)).map(|bit| 64 * word + bit) {
                let score = std::mem::take(&mut self.sums[own % WINDOW]);
                self.candidates[len % WINDOW] = (first + own, score);
                len += usize::from(score >= least(essential));
            }
        }
        for (left, cursor) in cursors[..essential].iter().enumerate().rev() {
            if len == 0 {
                break;
            }
            let (postings, least) = (cursor.postings()?, least(left));
            let candidates = &mut self.candidates[..len];
            let score = |document, count| cursor.scorer.score(count, length(document));
            if postings.len() > POSTINGS_A_SEARCH * len {
                len = raise(candidates, least, |it| score(it, count_in(&postings, it)));
                continue;
            }
            let counts = &mut *self.counts;
            for &(document, _) in &*candidates {
                counts[document % WINDOW] = 0;
            }
            for &posting in postings.iter() {
                counts[upper(posting) % WINDOW] = posting as u16;
            }
            len = raise(candidates, least, |it| score(it, counts[it % WINDOW]));
        }
        for &(document, score) in &self.candidates[..len] {
            let distance = -(score as f64);
            if distance <= self.best.bound()
                && keywords.outdated(at).is_none_or(|all| !all.contains(document as u32))
                && let row = segment.row(document)?
                && (self.is_eligible)(row)
            {
                self.best.push(Hit { distance, row });
            }
        }
        Ok(())
    }
}
