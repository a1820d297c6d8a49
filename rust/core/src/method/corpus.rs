//! The rows that a call may return, and the two ways to measure them: by list and by scan.

use std::borrow::Cow;
use std::ops::Range;

use super::Search;
use crate::Result;
use crate::bitset::Bitset;
use crate::simd::prefetch;
use crate::store::{Snapshot, ValuesReader};
use crate::workers::pieces;

/// Rows measured between two looks at whether a search wants more.
const BATCH: usize = 128;
/// How many bytes of listed rows are on their way from memory while one is measured.
const IN_FLIGHT: usize = 2048;

pub struct Corpus<'s> {
    items: ValuesReader<'s>,
    excluded: Cow<'s, Bitset>,
    /// The eligible rows in order, if the caller named them.
    among: Option<Vec<u32>>,
    eligible: usize,
}

impl<'s> Corpus<'s> {
    /// The live rows of `snapshot`, or those of them in `among`.
    pub fn new(snapshot: &'s Snapshot<'s>, mut among: Option<Vec<u32>>) -> Result<Self> {
        let (excluded, eligible) = if let Some(rows) = &mut among {
            rows.sort_unstable();
            rows.dedup();
            (Cow::Owned(Bitset::all_but(snapshot.state().len() as usize, rows)), rows.len())
        } else {
            (Cow::Borrowed(snapshot.removed()?), snapshot.state().live() as usize)
        };
        Ok(Self { items: snapshot.items()?, excluded, among, eligible })
    }

    /// How many rows a scan would measure.
    pub fn len(&self) -> usize {
        self.eligible
    }

    #[inline(always)]
    pub fn is_eligible(&self, row: u32) -> bool {
        !self.excluded.contains(row)
    }

    /// Measures `rows`, which are eligible and new to `search`.
    pub fn verify(&self, rows: &[u32], search: &mut Search) -> Result<()> {
        let ahead = (IN_FLIGHT / self.items.mean_bytes()).clamp(1, 16);
        let fetch = |item: &[u8]| prefetch(&item[..item.len().min(IN_FLIGHT)]);
        for rows in rows.chunks(BATCH) {
            if !search.wants_more() {
                break;
            }
            let items = self.items.get_all(rows.iter().copied())?;
            items.iter().take(ahead).for_each(|item| fetch(item));
            let listed = rows.iter().zip(&items).enumerate().map(|(position, (&row, item))| {
                items.get(position + ahead).inspect(|next| fetch(next));
                (row, &**item)
            });
            search.query.measure(listed, &mut search.best);
        }
        Ok(())
    }

    /// Measures every eligible row of `rows` for the searches that want more. Each block of rows
    /// serves all searches while it is in the cache.
    pub fn scan(&self, rows: Range<u32>, searches: &mut [Search]) -> Result<()> {
        let range = rows.start as usize..rows.end as usize;
        if let Some(among) = &self.among {
            let among = &among[among.partition_point(|&row| row < rows.start)..];
            for rows in among[..among.partition_point(|&row| row < rows.end)].chunks(BATCH) {
                searches.iter_mut().try_for_each(|search| self.verify(rows, search))?;
            }
        } else if let Some(column) = self.items.fixed() {
            for run in column.runs(range) {
                let (first, items) = run?;
                for search in searches.iter_mut().filter(|search| search.wants_more()) {
                    let rows = (first as u32..).zip(items.chunks_exact(column.width()));
                    search
                        .query
                        .measure(rows.filter(|row| self.is_eligible(row.0)), &mut search.best);
                }
            }
        } else {
            for rows in pieces(range, 16) {
                let rows: Vec<_> =
                    rows.map(|row| row as u32).filter(|&row| self.is_eligible(row)).collect();
                searches.iter_mut().try_for_each(|search| self.verify(&rows, search))?;
            }
        }
        Ok(())
    }
}
