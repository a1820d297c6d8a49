//! Finds the matching pairs among the stored rows. Of identical rows only the first takes part.

mod clusters;
mod crowds;
mod groups;
mod pairs;

use std::ops::Range;

pub use clusters::Clusters;
use groups::Groups;
pub use pairs::Pairs;

use super::Reader;
use super::query::Answer;
use super::reader::Loaded;
use crate::math::Bitset;
use crate::method::{Advisor, Corpus, Guarantee, Join, Links, MatchRule};
use crate::runtime::{Result, Workers, corrupt};

/// The most rows that are asked together. Their matches, which may be many, are held at once.
const GROUP: usize = 64;

/// A join under way. What the method does not join by itself is asked as queries.
struct Joiner<'a> {
    reader: &'a Reader<'a>,
    method: Loaded,
    rule: MatchRule,
    links: &'a dyn Links,
    workers: Workers<'a>,
    advisor: Advisor<'a>,
    span: Range<u32>,
    /// The rows that may have matches that `links` needs, in order,
    open: Vec<u32>,
    /// and those of them that are yet to be asked, in the method's order.
    waiting: Vec<u32>,
    guarantee: Guarantee,
}

impl<'a> Joiner<'a> {
    /// Begins to give `links` the matches among the first rows of `copies`.
    fn begin(
        reader: &'a Reader<'a>,
        copies: &Groups,
        rule: MatchRule,
        links: &'a dyn Links,
        workers: Workers<'a>,
        advisor: Advisor<'a>,
    ) -> Result<Self> {
        let mut joiner = Self {
            reader,
            method: reader.method_in_use()?,
            rule,
            links,
            workers,
            advisor,
            span: copies.span.clone(),
            open: copies.iter().map(|group| group[0]).collect(),
            waiting: Vec::new(),
            guarantee: Guarantee::Exact,
        };
        let rows = &joiner.open;
        if rows.len() > 1 {
            let corpus = joiner.corpus(rows)?;
            let join = Join { metric: reader.metric(), rule, rows, corpus: &corpus, links };
            joiner.waiting = match &joiner.method {
                Some(method) => method.join(reader.snapshot, &join, advisor, workers)?,
                None => rows.clone(),
            };
            if joiner.waiting.len() < rows.len() {
                joiner.guarantee = Guarantee::Proven;
            }
        }
        Ok(joiner)
    }

    /// Asks the rows that still wait.
    fn finish(self) -> Result<Guarantee> {
        let is_all_asked = self.waiting.len() == self.open.len();
        let asked = self.set_of(&self.waiting);
        let first =
            |group: &[u32]| group.iter().copied().min().filter(|_| is_all_asked).unwrap_or(0);
        let links = self.links;
        let guarantees =
            self.ask(&self.waiting, &self.open, usize::MAX, first, |row, mut answer| {
                // If both rows of a pair are asked, the earlier one answers for it.
                answer.hits.retain(|hit| hit.row > row || !asked.contains(hit.row));
                links.link(row, &answer.hits).map(|()| answer.guarantee)
            })?;
        Ok(guarantees.into_iter().fold(self.guarantee, Guarantee::min))
    }

    /// What `take` makes of the answer of each of `rows`, with up to `limit` matches `among` some
    /// rows. Those before the `first` for a group of `rows` may be left out.
    fn ask<T: Send>(
        &self,
        rows: &[u32],
        among: &[u32],
        limit: usize,
        first: impl Fn(&[u32]) -> u32 + Sync,
        take: impl Fn(u32, Answer) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if rows.is_empty() || among.is_empty() {
            return Ok(Vec::new());
        }
        let (corpus, request, span) = (self.corpus(among)?, self.rule.request(limit), &self.span);
        let runner = self.reader.runner(&corpus, self.method.as_deref(), &request, self.advisor)?;
        let groups = runner.groups(rows, GROUP, self.workers);
        let taken = self.workers.map_long("joining", groups, |group, check_cancel| {
            let items = group.iter().map(|&row| corpus.item(row)).collect::<Result<Vec<_>>>()?;
            let answers = runner.answer(&items, first(group), check_cancel)?;
            if answers.iter().flat_map(|it| &it.hits).any(|hit| !span.contains(&hit.row)) {
                return Err(corrupt!("a bucket leads to no row"));
            }
            group.iter().zip(answers).map(|(&row, it)| take(row, it)).collect::<Result<Vec<_>>>()
        })?;
        Ok(taken.into_iter().flatten().collect())
    }

    fn corpus(&self, rows: &[u32]) -> Result<Corpus<'a>> {
        Corpus::new(self.reader.snapshot, Some(self.set_of(rows)))
    }

    fn set_of(&self, rows: &[u32]) -> Bitset {
        Bitset::of(self.reader.snapshot.state().numbers(), rows)
    }
}

#[cfg(test)]
mod tests;
