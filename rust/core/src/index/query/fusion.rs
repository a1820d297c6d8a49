//! Joins the best rows by distance and the best by keywords into one order.
//!
//! Each candidate of either side gets its true value on the other. Its score is a weighted sum of the
//! two, each scaled so that the best candidate has 1, and a row that has nothing to do with the query
//! has 0. A sum of scores does better than one of ranks (Bruch, Gai and Ingber, 2023).

use super::Answer;
use super::ranking::{Asked, Ranked, Ranker, ScoredHit};
use crate::keywords::KeywordQuery;
use crate::method::{Corpus, Goal, Search};
use crate::metric::Hit;
use crate::runtime::Result;

/// Each side proposes at least so many rows, so that a smaller k gives the start of the same order.
const FEWEST_CANDIDATES: usize = 100;
const SAMPLED_ROWS: usize = 64;

pub fn candidates(k: usize) -> usize {
    k.max(FEWEST_CANDIDATES)
}

#[derive(Clone, Copy)]
pub struct Scale {
    nearest: f64,
    /// A row that is so far away counts as having nothing to do with the query.
    unrelated: f64,
    best_score: f64,
}

impl Scale {
    fn score(self, distance: f64, score: f64, keyword_weight: f64) -> f64 {
        let span = (self.unrelated - self.nearest).max(f64::MIN_POSITIVE);
        let closeness = (1.0 - (distance - self.nearest) / span).clamp(0.0, 1.0);
        let relevance = if self.best_score > 0.0 { score / self.best_score } else { 0.0 };
        keyword_weight * relevance + (1.0 - keyword_weight) * closeness
    }
}

impl Ranker<'_> {
    /// `worded` are the best rows for the `query`, with their scores.
    pub(super) fn fused(
        &self,
        asked: &Asked,
        Answer { mut hits, examined, guarantee }: Answer,
        (query, worded): (&KeywordQuery, Vec<(u32, f64)>),
        corpus: &Corpus,
    ) -> Result<Ranked> {
        hits.sort_unstable_by_key(|hit| hit.row);
        let is_new = |row: &u32| hits.binary_search_by_key(row, |hit| hit.row).is_err();
        let others = self.measured(asked, corpus, worded.iter().map(|it| it.0).filter(is_new))?;
        let last = hits.iter().map(|hit| hit.distance).fold(f64::NEG_INFINITY, f64::max);
        hits.extend(&others);
        hits.sort_unstable_by_key(|hit| hit.row);
        let scores = query.scores(&hits.iter().map(|hit| hit.row).collect::<Vec<_>>())?;
        let scale = match asked.scale {
            Some(scale) => scale,
            None => Scale {
                nearest: hits.iter().map(|hit| hit.distance).fold(f64::INFINITY, f64::min),
                unrelated: self.usual_distance(asked, corpus)?.max(last),
                best_score: worded.first().map_or(0.0, |it| it.1),
            },
        };
        let scored = |(&Hit { distance, row }, score)| ScoredHit {
            row,
            distance,
            score: scale.score(distance, score, self.queries.keyword_weight),
        };
        let mut hits: Vec<_> = hits.iter().zip(scores).map(scored).collect();
        hits.sort_unstable_by(ScoredHit::order);
        Ok(Ranked { hits, examined: examined + others.len() as u64, guarantee, scale: Some(scale) })
    }

    /// The mean distance of some rows from all over the index. Without any, it is not a number.
    fn usual_distance(&self, asked: &Asked, corpus: &Corpus) -> Result<f64> {
        let (numbers, removed) =
            (self.reader.snapshot.state().numbers(), self.reader.snapshot.removed()?);
        let rows = numbers.clone().step_by(numbers.len().div_ceil(SAMPLED_ROWS).max(1));
        let hits = self.measured(asked, corpus, rows.filter(|&row| !removed.contains(row)))?;
        Ok(hits.iter().map(|hit| hit.distance).sum::<f64>() / hits.len() as f64)
    }

    fn measured(
        &self,
        asked: &Asked,
        corpus: &Corpus,
        rows: impl Iterator<Item = u32>,
    ) -> Result<Vec<Hit>> {
        let all = Goal::Within { radius: f64::INFINITY, limit: usize::MAX };
        let mut search = Search::new(self.reader.metric(), asked.item, all, &|| Ok(()));
        corpus.verify(rows, &mut search)?;
        Ok(search.best.into_sorted())
    }
}
