//! Answers a batch of queries.
//!
//! The queries that have the same selection are answered together. [`ranking`] orders the eligible
//! rows for them, by distance ([`nearest`]), by keywords, or by both ([`fusion`]).

mod answers;
mod exclusion;
mod fusion;
mod grouping;
mod nearest;
mod ranking;
mod runner;
mod selection;

pub use answers::Answers;
pub use grouping::Grouping;
pub(super) use runner::Answer;
pub use selection::Selection;

use self::ranking::{Asked, Ranked, Ranker};
use self::selection::Class;
use super::Reader;
use crate::item::{Items, Keys};
use crate::keywords::Keywords;
use crate::method::{Advisor, Request};
use crate::runtime::{Error, Result, Workers};

/// A class of so many queries gets all threads. Smaller ones get one each.
const LARGE_CLASS: usize = 64;

/// What the hits are to be near.
#[derive(Clone, Copy)]
pub enum Targets<'a> {
    Items(Items<'a>),
    /// The items with these keys, none of which is a hit of its own query.
    Stored(&'a Keys),
    /// Only the keywords count.
    None,
}

#[derive(Clone, Copy)]
pub struct Queries<'a> {
    pub targets: Targets<'a>,
    /// A text for each query.
    pub keywords: Option<&'a [Vec<u8>]>,
    /// Their share in a score by both.
    pub keyword_weight: f64,
    pub request: Request,
    pub selection: Selection<'a>,
    pub grouping: Option<Grouping<'a>>,
    pub with_payloads: bool,
}

impl<'a> Queries<'a> {
    /// For the nearest of all items.
    pub fn plain(items: Items<'a>, request: Request) -> Self {
        Self {
            targets: Targets::Items(items),
            keywords: None,
            keyword_weight: 0.0,
            request,
            selection: Selection::default(),
            grouping: None,
            with_payloads: false,
        }
    }
}

impl Reader<'_> {
    pub fn query(&self, queries: &Queries, workers: Workers, advisor: Advisor) -> Result<Answers> {
        let snapshot = self.snapshot;
        snapshot.watch_disk(|| {
            let (items, mut stored) = (snapshot.items(), Vec::new());
            let mut asked: Vec<_> = match queries.targets {
                Targets::Items(items) => {
                    self.check_items(items, workers)?;
                    (0..items.len()).map(|at| Asked::near(items.row(at), None)).collect()
                }
                Targets::Stored(keys) => {
                    for (at, row) in snapshot.rows_at(keys, 0..keys.len()).enumerate() {
                        let row = row?.ok_or(Error::MissingKey(at))?;
                        stored.push((items.get(row)?, row));
                    }
                    stored.iter().map(|(item, row)| Asked::near(item, Some(*row))).collect()
                }
                Targets::None => vec![Asked::default(); queries.keywords.map_or(0, <[_]>::len)],
            };
            for (asked, text) in asked.iter_mut().zip(queries.keywords.unwrap_or_default()) {
                asked.text = text;
            }
            let keywords =
                queries.keywords.map(|_| Keywords::open(snapshot, workers)).transpose()?;
            let ranker = Ranker { reader: self, queries, keywords: keywords.as_ref(), advisor };
            Answers::of(snapshot, &ranker.answer_all(&asked, workers)?, queries)
        })
    }
}

impl Ranker<'_> {
    fn answer_all(&self, asked: &[Asked], workers: Workers) -> Result<Vec<Ranked>> {
        let selection = self.queries.selection;
        let excluded = selection.excluded_rows(self.reader.snapshot, asked.len())?;
        let classes = selection.classes(asked, excluded.as_ref());
        if let [only] = &classes[..] {
            return self.answer_class(only, workers);
        }
        let (large, small): (Vec<_>, Vec<_>) =
            classes.iter().partition(|class| class.asked.len() >= LARGE_CLASS);
        let mut answers = workers.map_each("searching", small.iter(), |class, workers| {
            self.answer_class(class, workers)
        })?;
        for class in &large {
            answers.push(self.answer_class(class, workers)?);
        }
        let positions = small.iter().chain(&large).flat_map(|class| &class.positions);
        let mut answers: Vec<_> = positions.zip(answers.into_iter().flatten()).collect();
        answers.sort_unstable_by_key(|&(position, _)| position);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }

    fn answer_class(&self, class: &Class, workers: Workers) -> Result<Vec<Ranked>> {
        let corpus = class.corpus(self.reader.snapshot, workers)?;
        match self.queries.grouping {
            Some(grouping) => self.grouped(&class.asked, grouping, &corpus, workers),
            None => self.rank(&class.asked, self.queries.request, &corpus, workers),
        }
    }
}

#[cfg(test)]
mod tests;
