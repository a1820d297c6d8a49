//! Orders the rows of a corpus for some queries: by distance, by keywords, or by both.

use std::cmp::Ordering;

use super::exclusion::Excluded;
use super::fusion::{Scale, candidates};
use super::nearest::make_room;
use super::{Answer, Queries, Targets};
use crate::index::Reader;
use crate::keywords::{KeywordQuery, Keywords};
use crate::method::{Advisor, Corpus, Goal, Guarantee, Request};
use crate::runtime::{Result, Workers};

/// Scoring a row by itself costs about as much as passing so many postings.
const POSTINGS_A_ROW: usize = 256;

/// One query.
#[derive(Clone, Copy, Default)]
pub struct Asked<'a> {
    pub item: &'a [u8],
    pub text: &'a [u8],
    /// That of the item, if it is a stored one.
    pub own_row: Option<u32>,
    pub excluded: Option<Excluded<'a>>,
    /// That of an earlier answer, whose scores this one's are to be compared with.
    pub scale: Option<Scale>,
}

impl<'a> Asked<'a> {
    pub fn near(item: &'a [u8], own_row: Option<u32>) -> Self {
        Self { item, own_row, ..Self::default() }
    }
}

#[derive(Clone, Copy)]
pub struct ScoredHit {
    pub row: u32,
    pub distance: f64,
    /// It is zero without keywords.
    pub score: f64,
}

impl ScoredHit {
    /// The better comes first.
    pub fn order(&self, other: &Self) -> Ordering {
        let nearer = || self.distance.total_cmp(&other.distance);
        other.score.total_cmp(&self.score).then_with(nearer).then(self.row.cmp(&other.row))
    }
}

/// The answer to one query.
pub struct Ranked {
    pub hits: Vec<ScoredHit>,
    pub examined: u64,
    pub guarantee: Guarantee,
    pub scale: Option<Scale>,
}

impl From<Answer> for Ranked {
    fn from(Answer { hits, examined, guarantee }: Answer) -> Self {
        let hits =
            hits.iter().map(|it| ScoredHit { row: it.row, distance: it.distance, score: 0.0 });
        Self { hits: hits.collect(), examined, guarantee, scale: None }
    }
}

/// What all queries of a call share.
pub struct Ranker<'a> {
    pub reader: &'a Reader<'a>,
    pub queries: &'a Queries<'a>,
    pub keywords: Option<&'a Keywords<'a>>,
    pub advisor: Advisor<'a>,
}

impl Ranker<'_> {
    /// Keywords count only for the top k.
    pub fn rank(
        &self,
        asked: &[Asked],
        request: Request,
        corpus: &Corpus,
        workers: Workers,
    ) -> Result<Vec<Ranked>> {
        let (Some(keywords), Goal::Top { k }) = (self.keywords, request.goal) else {
            let answers = self.nearest(asked, request, corpus, workers)?;
            return Ok(answers.into_iter().map(Ranked::from).collect());
        };
        let best_rows = |asked: &Asked, query: &KeywordQuery, k, workers: Workers| {
            let left = asked.left_of(corpus, self.reader.snapshot)?;
            top_rows(query, k, left.as_ref().unwrap_or(corpus), workers)
        };
        if let Targets::None = self.queries.targets {
            make_room(k.min(corpus.len()) * asked.len())?;
            return workers.map_each("searching", asked.iter(), |asked, workers| {
                let top = best_rows(asked, &KeywordQuery::new(keywords, asked.text)?, k, workers)?;
                let hit = |(row, score)| ScoredHit { row, distance: f64::NAN, score };
                let hits = top.into_iter().map(hit).collect();
                Ok(Ranked { hits, examined: 0, guarantee: Guarantee::Exact, scale: None })
            });
        }
        let request = Request { goal: Goal::Top { k: candidates(k) }, ..request };
        let both = asked.iter().zip(self.nearest(asked, request, corpus, workers)?);
        workers.map_each("searching", both, |(asked, near), workers| {
            let query = KeywordQuery::new(keywords, asked.text)?;
            let worded = best_rows(asked, &query, candidates(k), workers)?;
            let mut fused = self.fused(asked, near, (&query, worded), corpus)?;
            fused.hits.truncate(k);
            Ok(fused)
        })
    }
}

/// With their scores, the best first.
fn top_rows(
    query: &KeywordQuery,
    k: usize,
    corpus: &Corpus,
    workers: Workers,
) -> Result<Vec<(u32, f64)>> {
    let Some(rows) = corpus.few_rows(query.postings() / POSTINGS_A_ROW) else {
        return query.top(k, |row| corpus.is_eligible(row), &|| workers.report("searching", 0, 1));
    };
    let scores = query.scores(&rows)?;
    let mut top: Vec<_> = rows.into_iter().zip(scores).filter(|&(_, score)| score > 0.0).collect();
    top.sort_by(|a, b| b.1.total_cmp(&a.1));
    top.truncate(k);
    Ok(top)
}
