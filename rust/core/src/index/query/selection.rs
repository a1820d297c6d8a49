//! Which items a call is about.

use crate::filter::Filter;
use crate::item::Keys;
use crate::math::Bitset;
use crate::method::Eligible;
use crate::runtime::{Result, Workers};
use crate::store::Snapshot;

/// The items that meet all that is given.
#[derive(Default)]
pub struct Selection {
    pub filter: Option<Filter>,
    pub among: Option<Keys>,
    /// Keys to leave out, as if they were removed.
    pub without: Option<Keys>,
}

impl Selection {
    pub(super) fn eligible(&self, snapshot: &Snapshot, workers: Workers) -> Result<Eligible> {
        let numbers = || snapshot.state().numbers();
        let mut rows = self.filter.as_ref().map(|it| it.rows(snapshot, workers)).transpose()?;
        if let Some(keys) = &self.among {
            keys.check_kind("the keys in among", snapshot.state().key_kind)?;
            let mut listed = Bitset::of(numbers(), &snapshot.rows_of(keys)?);
            if let Some(passing) = &rows {
                listed.intersect(passing);
            }
            rows = Some(listed);
        }
        let left_out = self.without.as_ref().map(|keys| snapshot.rows_of(keys)).transpose()?;
        Ok(match (rows, left_out.map(|rows| Bitset::of(numbers(), &rows))) {
            (None, None) => Eligible::All,
            (None, Some(left_out)) => Eligible::Without(left_out),
            (Some(rows), None) => Eligible::Only(rows),
            (Some(mut rows), Some(left_out)) => {
                rows.subtract(&left_out);
                Eligible::Only(rows)
            }
        })
    }
}

/// The live rows that pass `filter`, or without one all, in order.
pub fn rows_where(
    snapshot: &Snapshot,
    filter: Option<&Filter>,
    workers: Workers,
) -> Result<Vec<u32>> {
    let all = snapshot.state().numbers();
    match filter {
        None => snapshot.live_rows(all),
        Some(filter) => Ok(filter.rows(snapshot, workers)?.within(all).collect()),
    }
}
