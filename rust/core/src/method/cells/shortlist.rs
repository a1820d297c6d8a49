//! The rows that have passed the sketches for one search, and wait to be verified.
//!
//! A row is dropped only if its score exceeds that of the search's bound, and the bound falls only
//! by true distances. So a true neighbour is verified whenever its score is low enough, whatever
//! the order of the rows. Both guarantees rest on that.

use std::cmp::Reverse;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::math::ranking::Scored;
use crate::method::{Corpus, Goal, Search};
use crate::metric::{DistanceToScore, Hit};
use crate::runtime::Result;

/// The fewest rows among which the best are picked, to lower the bound.
const FEWEST: usize = 96;
/// So many rows are verified without waiting for better ones.
const MOST: usize = 8192;
/// Rows verified between two looks at the bound.
const CHUNK: usize = 16;

pub struct Shortlist {
    pub rows: Vec<Scored>,
    /// A row needs this score or less.
    pub bound: f32,
    /// No point with a higher true score is of use.
    pub horizon: f32,
    goal: Goal,
    to_score: DistanceToScore,
    score_share: f32,
    /// The length at which the best rows are next verified.
    due: usize,
    /// Kept only if a row may be offered twice.
    verified: Option<FxHashSet<u32>>,
}

/// Notes that a row is being verified, and returns whether it is for the first time.
#[inline]
fn is_new(verified: &mut Option<FxHashSet<u32>>, row: u32) -> bool {
    verified.as_mut().is_none_or(|verified| verified.insert(row))
}

impl Shortlist {
    /// Rows must score within `score_share` times the horizon. With `repeats`, one may be offered twice.
    pub fn new(
        search: &Search,
        goal: Goal,
        to_score: DistanceToScore,
        score_share: f32,
        repeats: bool,
    ) -> Self {
        let verified = repeats.then(|| FxHashSet::with_capacity_and_hasher(FEWEST, FxBuildHasher));
        let rows = Vec::with_capacity(2 * FEWEST);
        let mut list =
            Self { rows, bound: 0.0, horizon: 0.0, goal, to_score, score_share, due: 0, verified };
        list.follow(search);
        list
    }

    fn follow(&mut self, search: &Search) {
        self.horizon = self.to_score.score(match self.goal {
            Goal::Top { .. } => search.best.bound(),
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
            Goal::Nearest { c } => search.best.bound() / c,
        });
        self.bound = self.score_share * self.horizon;
    }

    #[inline(always)]
    pub fn offer(&mut self, corpus: &Corpus, score: f32, row: u32) {
        if corpus.is_eligible(row) {
            self.rows.push(Scored::new(score, row));
        }
    }

    /// Verifies the most promising rows if enough have gathered.
    #[inline]
    pub fn tighten(&mut self, corpus: &Corpus, search: &mut Search) -> Result<()> {
        let wanted = search.best.limit().min(MOST);
        if self.rows.len() < self.due.max(2 * wanted).min(MOST) {
            return Ok(());
        }
        self.verify_best(corpus, search)
    }

    /// Verifies as many of the most promising rows as the search wants, to lower the bound.
    pub fn verify_best(&mut self, corpus: &Corpus, search: &mut Search) -> Result<()> {
        let wanted = search.best.limit();
        if self.rows.len() <= wanted || self.rows.len() >= MOST {
            return self.finish(corpus, search);
        }
        let mut best = Vec::with_capacity(wanted);
        while best.len() < wanted && !self.rows.is_empty() {
            let count = (wanted - best.len()).min(self.rows.len());
            let rest = self.rows.len() - count;
            self.rows.select_nth_unstable_by_key(rest, |&row| Reverse(row));
            let rows = self.rows.drain(rest..).map(Scored::number);
            best.extend(rows.filter(|&row| is_new(&mut self.verified, row)));
        }
        corpus.verify(best, search)?;
        self.follow(search);
        self.rows.retain(|row| row.score() <= self.bound);
        self.due = FEWEST.max(2 * self.rows.len());
        Ok(())
    }

    /// Verifies rows from the most promising on, as long as they pass.
    pub fn finish(&mut self, corpus: &Corpus, search: &mut Search) -> Result<()> {
        self.rows.sort_unstable();
        let mut done = 0;
        while search.wants_more() {
            let chunk = self.rows[done..].iter().take(CHUNK);
            let passing = chunk.take_while(|row| row.score() <= self.bound).count();
            if passing == 0 {
                break;
            }
            let rows = self.rows[done..][..passing].iter().map(|row| row.number());
            corpus.verify(rows.filter(|&row| is_new(&mut self.verified, row)), search)?;
            self.follow(search);
            done += passing;
        }
        self.rows.clear();
        Ok(())
    }

    /// Takes the scores of so many `slots` for what they are with bit codes: true distances.
    pub fn accept(&mut self, slots: usize, search: &mut Search) {
        search.best.examined += slots as u64;
        for row in self.rows.drain(..) {
            if f64::from(row.score()) <= search.best.bound() {
                search.best.push(Hit { distance: row.score().into(), row: row.number() });
            }
        }
        self.follow(search);
    }
}
