//! Answers queries from the lists.
//!
//! A query lowers the level step by step. Once the level is below the similarity that it needs, only
//! rows that it has met can matter, and of those only the ones whose score is within the level of
//! that similarity. It reads on for as long as that is cheaper than measuring them.

use super::Inverted;
use super::lists::{Lists, Step};
use super::part::Part;
use super::scores::Scores;
use super::scoring::Scoring;
use crate::method::{Corpus, Guarantee, Search, Searcher};
use crate::metric::{Best, Hit};
use crate::runtime::Result;

/// A step lowers the level to this share.
const LOWERING: f64 = 0.6;
/// A search for the nearest few may end in a tie with a whole list. So it first reads only so many
/// more postings of each than it wants rows,
const FIRST_SPARE: usize = 64;
/// and in each later step so many times as many.
const GROWTH: usize = 8;
/// In postings: the cost of a step itself, and that of measuring a row, beside its tokens.
const STEP_COST: usize = 4000;
const ROW_COST: usize = 150;
/// So many rows are measured together.
const MEASURED: usize = 16;

pub struct InvertedSearcher<'s> {
    pub inverted: &'s Inverted,
    pub parts: Vec<Part<'s>>,
    /// Those of a row.
    pub mean_tokens: usize,
}

impl Searcher for InvertedSearcher<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let mut scores = self.inverted.spare_scores.lock().pop().unwrap_or_default();
        for search in searches.iter_mut().filter(|search| search.wants_more()) {
            if self.answer(corpus, search, &mut scores)? {
                search.guarantee = Some(Guarantee::Exact);
            }
        }
        self.inverted.spare_scores.lock().push(scores);
        Ok(())
    }
}

impl InvertedSearcher<'_> {
    /// Returns false if the search is left to the scan.
    fn answer(&self, corpus: &Corpus, search: &mut Search, scores: &mut Scores) -> Result<bool> {
        let scoring = self.inverted.scoring;
        let query = scoring.weighted(search.query.item());
        let (own, mean) = (query.tokens.len(), self.mean_tokens);
        let row_cost = ROW_COST + (own + mean).min(16 * own.min(mean));
        let (scale, budget) = (scoring.query_scale(query), corpus.len() * row_cost);
        let mut probe =
            Probe { corpus, search, scores, scoring, scale, row_cost, budget, first: 0 };
        for part in &self.parts {
            (probe.search.check_cancel)()?;
            if !probe.search.wants_more() {
                break;
            }
            let (mut lists, step) = Lists::new(part, scoring, query, scale)?;
            probe.first = part.rows.start;
            probe.scores.begin(part.rows.len());
            let is_answered = probe.read(&mut lists, step)?;
            if is_answered {
                probe.measure_unrelated(part.rows.len() as u32)?;
            }
            lists.undo(probe.scores)?;
            if !is_answered {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// One search, in one part after another.
struct Probe<'a, 'q> {
    corpus: &'a Corpus<'a>,
    search: &'a mut Search<'q>,
    scores: &'a mut Scores,
    scoring: Scoring,
    scale: f64,
    row_cost: usize,
    /// The postings that it may still read before a scan would have been cheaper.
    budget: usize,
    /// The first row of the part.
    first: u32,
}

impl Probe<'_, '_> {
    /// No row with a lower similarity can be a hit.
    fn needed(&self) -> f64 {
        self.scoring.similarities_around(self.search.best.bound(), self.scale).0
    }

    /// Whether a row of this `similarity` would be a hit, and no mere tie with the last one.
    fn matters(&self, similarity: f64) -> bool {
        let (below, above) = self.scoring.similarities_around(self.search.best.bound(), self.scale);
        let is_enough =
            if self.search.best.is_full() { similarity > above } else { similarity >= below };
        is_enough && self.search.wants_more()
    }

    /// Finds the hits of positive similarity. Returns false if the budget runs out.
    fn read(&mut self, lists: &mut Lists, mut step: Step) -> Result<bool> {
        let wanted = self.search.best.limit();
        let is_limited = wanted < self.corpus.len();
        let mut most = if is_limited { wanted + FIRST_SPARE } else { usize::MAX };
        loop {
            let Some(left) = self.budget.checked_sub(step.postings) else { return Ok(false) };
            self.budget = left;
            let level = step.level.unwrap_or(0.0);
            self.scores.raise_mark(self.needed() - level);
            self.scores.expect(step.postings);
            lists.read(self.scores)?;
            if is_limited {
                self.measure(wanted, level)?;
            }
            if step.level.is_none() || !self.search.wants_more() {
                return self.measure(usize::MAX, level).map(|()| true);
            }
            let lower = LOWERING * level;
            if self.matters(level) {
                step = lists.step_to(if is_limited { lower } else { self.needed() }, most)?;
                most = most.saturating_mul(GROWTH);
            } else {
                self.scores.raise_mark(self.needed() - level);
                step = lists.step_to(lower, usize::MAX)?;
                let affordable = (step.postings + STEP_COST) / self.row_cost;
                if !self.has_more_candidates_than(affordable) {
                    return self.measure(usize::MAX, level).map(|()| true);
                }
            }
            (self.search.check_cancel)()?;
        }
    }

    fn has_more_candidates_than(&self, most: usize) -> bool {
        let mut count = 0;
        self.scores.each(|row, _| {
            count += usize::from(self.corpus.is_eligible(self.first + row));
            if count > most { f32::INFINITY } else { 0.0 }
        });
        count > most
    }

    /// The `count` candidates with the highest scores, in that order.
    fn leaders(&self, count: usize) -> Vec<Hit> {
        let mut best = Best::new(count, f64::INFINITY);
        self.scores.each(|row, score| {
            if self.corpus.is_eligible(self.first + row) {
                best.push(Hit { distance: -f64::from(score), row });
            }
            -best.bound() as f32
        });
        best.into_sorted()
    }

    /// Measures up to `count` leaders, while they can be hits with `level` added to their scores.
    fn measure(&mut self, count: usize, level: f64) -> Result<()> {
        for some in self.leaders(count).chunks(MEASURED) {
            let least = self.needed() - level;
            let rows = some.iter().filter(|it| -it.distance >= least && self.scores.take(it.row));
            self.corpus.verify(rows.map(|it| self.first + it.row), self.search)?;
        }
        Ok(())
    }

    /// Rows that share nothing with the query are in none of its lists, and may still be hits. So may
    /// those of a negative similarity.
    fn measure_unrelated(&mut self, count: u32) -> Result<()> {
        let mut rows = 0..count;
        while !rows.is_empty() && self.matters(0.0) {
            let (needed, scores) = (self.needed(), &*self.scores);
            let is_open = |&row: &u32| !scores.is_taken(row) && scores.get(row) >= needed;
            let open = rows.by_ref().filter(is_open).map(|row| self.first + row);
            let eligible = open.filter(|&row| self.corpus.is_eligible(row));
            self.corpus.verify(eligible.take(MEASURED), self.search)?;
        }
        Ok(())
    }
}
