//! Which items each query of a batch is about.

use foldhash::HashMap;

use super::exclusion::Excluded;
use super::ranking::Asked;
use crate::filter::Filter;
use crate::item::Keys;
use crate::math::Bitset;
use crate::method::Corpus;
use crate::runtime::{Result, Workers};
use crate::store::Snapshot;

/// The items that meet all that is given. A part has no entry, one for all queries, or one for each.
#[derive(Clone, Copy, Default)]
pub struct Selection<'a> {
    pub filters: &'a [Option<&'a Filter>],
    pub among: &'a [Option<&'a Keys>],
    pub excluded: &'a [Option<&'a Keys>],
    /// In place of all those: keys that count as removed, so that their items can serve as new queries.
    pub absent: Option<&'a Keys>,
}

/// Queries that are among the same rows, but for those that each excludes.
pub struct Class<'a> {
    filter: Option<&'a Filter>,
    among: Option<&'a Keys>,
    absent: Option<&'a Keys>,
    /// Where they are in the batch.
    pub positions: Vec<usize>,
    pub asked: Vec<Asked<'a>>,
}

/// A part of a selection, as the entry for all of so many `queries` and that for each.
fn parts<'a, T>(
    part: &'a [Option<&'a T>],
    queries: usize,
) -> (Option<&'a T>, impl Fn(usize) -> Option<&'a T>) {
    let is_shared = part.len() != queries;
    let shared = part.first().copied().flatten().filter(|_| is_shared);
    (shared, move |at: usize| if is_shared { None } else { part[at] })
}

impl<'a> Selection<'a> {
    /// Checks its keys, and returns the rows that all of so many `queries` exclude, if they share them.
    pub(super) fn excluded_rows(
        self,
        snapshot: &Snapshot,
        queries: usize,
    ) -> Result<Option<Bitset>> {
        let state = snapshot.state();
        for (argument, all) in
            [("the keys in among", self.among), ("the keys in exclude", self.excluded)]
        {
            all.iter().flatten().try_for_each(|keys| keys.check_kind(argument, state.key_kind))?;
        }
        let rows =
            parts(self.excluded, queries).0.map(|keys| snapshot.rows_of(keys)).transpose()?;
        Ok(rows.map(|rows| Bitset::of(state.numbers(), &rows)))
    }

    pub(super) fn classes(
        self,
        asked: &[Asked<'a>],
        excluded: Option<&'a Bitset>,
    ) -> Vec<Class<'a>> {
        let (filter, own_filter) = parts(self.filters, asked.len());
        let (among, own_among) = parts(self.among, asked.len());
        let (own_excluded, is_alone) = (parts(self.excluded, asked.len()).1, asked.len() == 1);
        let (mut classes, mut numbers) = (Vec::new(), HashMap::default());
        for (at, &asked) in asked.iter().enumerate() {
            let own = (own_filter(at), own_among(at));
            let number = if is_alone { 0 } else { *numbers.entry(own).or_insert(classes.len()) };
            if number == classes.len() {
                let (filter, among, absent) = (own.0.or(filter), own.1.or(among), self.absent);
                classes.push(Class {
                    filter,
                    among,
                    absent,
                    positions: Vec::new(),
                    asked: Vec::new(),
                });
            }
            let excluded = own_excluded(at).map(Excluded::Keys).or(excluded.map(Excluded::Rows));
            classes[number].positions.push(at);
            classes[number].asked.push(Asked { excluded, ..asked });
        }
        classes
    }
}

impl Class<'_> {
    pub fn corpus<'s>(&self, snapshot: &'s Snapshot<'s>, workers: Workers) -> Result<Corpus<'s>> {
        if let Some(keys) = self.absent {
            return Corpus::lacking(snapshot, &snapshot.rows_of(keys)?);
        }
        let mut rows = self.filter.map(|it| it.rows(snapshot, workers)).transpose()?;
        if let Some(keys) = self.among {
            let mut listed = Bitset::of(snapshot.state().numbers(), &snapshot.rows_of(keys)?);
            rows.inspect(|passing| listed.intersect(passing));
            rows = Some(listed);
        }
        Corpus::new(snapshot, rows)
    }
}
