//! The best few items of each of the best groups.
//!
//! The first search is for [more](Request::widened) items than groups. But one group may hold all the best
//! items, so the search is then repeated among the groups that it has not met, until it has met enough.
//! At last each of those is searched by itself. These later searches are proven.

use std::slice;

use foldhash::HashSet;

use super::ranking::{Asked, Ranked, Ranker, ScoredHit};
use crate::filter::Filter;
use crate::method::{Corpus, Goal, Request};
use crate::payload::json::{self, Json, Kind, Scalar};
use crate::runtime::{Result, Workers, input};

/// A search for groups asks for so many items for each.
const ITEMS_A_GROUP: usize = 5;

#[derive(Clone, Copy)]
pub struct Grouping<'a> {
    /// The items of a group have one value there. An item without one is a group by itself.
    pub field: &'a [u8],
    pub size: usize,
}

/// The groups that a query has met.
#[derive(Default)]
struct Groups<'s> {
    /// The best item of each, and its value.
    leaders: Vec<(ScoredHit, Option<Json<'s>>)>,
    scalars: HashSet<Scalar>,
}

impl<'s> Groups<'s> {
    fn meet(&mut self, hit: ScoredHit, value: Option<Json<'s>>) -> Result<()> {
        let is_new = match (value, value.map(Json::scalar).transpose()?.flatten()) {
            (_, Some(scalar)) => self.scalars.insert(scalar),
            (Some(value), None) => !json::any(self.values(), |it| it.equals(value))?,
            (None, None) => true,
        };
        self.leaders.extend(is_new.then_some((hit, value)));
        Ok(())
    }

    fn values(&self) -> impl Iterator<Item = Json<'s>> {
        self.leaders.iter().filter_map(|it| it.1)
    }
}

impl Ranker<'_> {
    pub(super) fn grouped(
        &self,
        asked: &[Asked],
        grouping: Grouping,
        corpus: &Corpus,
        workers: Workers,
    ) -> Result<Vec<Ranked>> {
        let Goal::Top { k } = self.queries.request.goal else {
            return Err(input!("only a search for the top k has groups"));
        };
        let (request, goal) = (self.queries.request, Goal::Top { k: ITEMS_A_GROUP * k });
        let request =
            request.widened(ITEMS_A_GROUP).unwrap_or(Request { goal, ..request.proven() });
        let first = self.rank(asked, request, corpus, workers)?;
        workers.map_each("searching", asked.iter().zip(first), |(asked, first), workers| {
            let asked = Asked { scale: first.scale, ..*asked };
            GroupSearch { ranker: self, asked, grouping, corpus, workers, answer: first }.run(k)
        })
    }
}

struct GroupSearch<'a> {
    ranker: &'a Ranker<'a>,
    asked: Asked<'a>,
    grouping: Grouping<'a>,
    corpus: &'a Corpus<'a>,
    workers: Workers<'a>,
    /// It begins as that of the first search.
    answer: Ranked,
}

impl<'a> GroupSearch<'a> {
    fn run(mut self, k: usize) -> Result<Ranked> {
        let (mut groups, size) = (Vec::new(), self.grouping.size);
        for (leader, value) in self.best_groups(k)? {
            let mut members = vec![leader];
            if let Some(value) = value.filter(|_| size > 1) {
                let others = self.among(&self.with_any([value])?)?.without([leader.row])?;
                members.append(&mut self.search(size - 1, &others)?);
                members.sort_unstable_by(ScoredHit::order);
            }
            groups.push(members);
        }
        groups.sort_unstable_by(|a, b| a[0].order(&b[0]));
        Ok(Ranked { hits: groups.concat(), ..self.answer })
    }

    fn best_groups(&mut self, k: usize) -> Result<Vec<(ScoredHit, Option<Json<'a>>)>> {
        let (snapshot, field) = (self.ranker.reader.snapshot, self.grouping.field);
        let (mut groups, mut hits) = (Groups::default(), std::mem::take(&mut self.answer.hits));
        loop {
            let rows: Vec<_> = hits.iter().map(|hit| hit.row).collect();
            let met = groups.leaders.len();
            for (&hit, payload) in hits.iter().zip(snapshot.payloads_of(&rows)?) {
                let value = payload.map_or(Ok(None), |it| Json::parse(it)?.field(field))?;
                groups.meet(hit, value.filter(|it| it.kind() != Kind::Null))?;
            }
            // Only damaged terms could make a search meet no new group.
            let is_last = hits.len() < ITEMS_A_GROUP * k || groups.leaders.len() == met;
            if is_last || groups.leaders.len() >= k {
                groups.leaders.sort_unstable_by(|a, b| a.0.order(&b.0));
                groups.leaders.truncate(k);
                return Ok(groups.leaders);
            }
            let others = Filter::Not(self.with_any(groups.values())?.into());
            let rest = self.among(&others)?.without(groups.leaders.iter().map(|it| it.0.row))?;
            hits = self.search(ITEMS_A_GROUP * k, &rest)?;
        }
    }

    fn with_any<'j>(&self, values: impl IntoIterator<Item = Json<'j>>) -> Result<Filter> {
        let operands: Vec<_> = values.into_iter().map(|it| it.as_str().to_owned()).collect();
        Filter::one_of(self.grouping.field, &operands)
    }

    fn among(&self, filter: &Filter) -> Result<Corpus<'a>> {
        self.corpus.among(filter.rows(self.ranker.reader.snapshot, self.workers)?)
    }

    fn search(&mut self, k: usize, corpus: &Corpus) -> Result<Vec<ScoredHit>> {
        let request = Request { goal: Goal::Top { k }, ..self.ranker.queries.request.proven() };
        let found = self
            .ranker
            .rank(slice::from_ref(&self.asked), request, corpus, self.workers)?
            .remove(0);
        self.answer.examined += found.examined;
        self.answer.guarantee = self.answer.guarantee.min(found.guarantee);
        Ok(found.hits)
    }
}
