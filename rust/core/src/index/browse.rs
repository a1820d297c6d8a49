//! Lists and counts what is stored.

use super::Reader;
use super::export::Exported;
use crate::filter::{self, Filter};
use crate::runtime::{Result, Workers, input};

/// Where a page begins. A row keeps its number until all are numbered anew.
#[derive(Clone, Copy)]
pub struct Bookmark {
    pub renumberings: u32,
    pub row: u32,
}

impl Reader<'_> {
    /// Up to `limit` items that pass `filter`, after so many from `start` on. With them comes where
    /// the next page begins, if there is one.
    pub fn page(
        &self,
        filter: Option<&Filter>,
        start: Option<Bookmark>,
        (offset, limit): (usize, usize),
        workers: Workers,
    ) -> Result<(Exported, Option<Bookmark>)> {
        let (snapshot, state) = (self.snapshot, self.snapshot.state());
        let renumberings = state.renumberings;
        if start.is_some_and(|it| it.renumberings != renumberings) {
            return Err(input!(
                "after is outdated: the rows have been numbered anew since, as optimize() does; begin \
                 again at the first page"
            ));
        }
        let numbers = state.numbers().start.max(start.map_or(0, |it| it.row))..state.len();
        let (passing, removed) = (filter.map(|it| it.rows(snapshot, workers)), snapshot.removed()?);
        let some = |rows: &mut dyn Iterator<Item = u32>| -> Vec<_> {
            rows.skip(offset).take(limit.saturating_add(1)).collect()
        };
        let mut rows = match passing.transpose()? {
            Some(passing) => some(&mut passing.within(numbers)),
            None => some(&mut numbers.filter(|&row| !removed.contains(row))),
        };
        let next = rows.split_off(limit.min(rows.len())).pop();
        Ok((self.exported(&rows)?, next.map(|row| Bookmark { renumberings, row })))
    }

    /// Each value of the field `name` as JSON, with how many of the items that pass `filter` have it.
    /// The commonest come first.
    pub fn count_by(
        &self,
        name: &[u8],
        filter: Option<&Filter>,
        workers: Workers,
    ) -> Result<Vec<(Vec<u8>, usize)>> {
        let rows = filter.unwrap_or(&Filter::All([].into())).rows(self.snapshot, workers)?;
        let counts = filter::count_by(self.snapshot, name, rows, workers)?;
        counts.into_iter().map(|(value, count)| Ok((value.to_json()?, count))).collect()
    }
}
