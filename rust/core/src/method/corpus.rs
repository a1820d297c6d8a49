//! The rows that a call may return, and the two ways to measure them: by list and by scan.

use std::borrow::Cow;
use std::ops::Range;

use super::Search;
use super::screen::Screen;
use crate::Result;
use crate::bitset::Bitset;
use crate::simd::prefetch;
use crate::store::{Snapshot, Value, ValuesReader};
use crate::workers::pieces;

/// Rows measured between two looks at whether a search wants more.
const BATCH: usize = 128;
/// How many bytes of rows are on their way from memory while one is measured.
const IN_FLIGHT: usize = 4096;
/// Bytes of rows that several searches share while they are in the nearest cache.
const FIRST_LEVEL_CACHE: usize = 16 << 10;
/// A scan of more bytes than this is left to the system's read-ahead.
const SWEEP: usize = 4 << 20;

/// Which of the live items a call may return. `T` lists their rows or their keys.
pub enum Eligible<T = Vec<u32>> {
    All,
    Among(T),
    Without(T),
}

pub struct Corpus<'s> {
    snapshot: &'s Snapshot<'s>,
    items: ValuesReader<'s>,
    excluded: Cow<'s, Bitset>,
    /// The eligible rows in order, if the caller named them.
    among: Option<Vec<u32>>,
    eligible: usize,
    rows: u32,
}

impl<'s> Corpus<'s> {
    pub fn new(snapshot: &'s Snapshot<'s>, eligible: Eligible) -> Result<Self> {
        let (state, removed) = (snapshot.state(), snapshot.removed()?);
        let distinct = |mut rows: Vec<u32>| {
            rows.sort_unstable();
            rows.dedup();
            rows
        };
        let (excluded, eligible, among) = match eligible {
            Eligible::All => (Cow::Borrowed(removed), state.live() as usize, None),
            Eligible::Among(rows) => {
                let rows = distinct(rows);
                (Cow::Owned(Bitset::all_but(state.len() as usize, &rows)), rows.len(), Some(rows))
            }
            Eligible::Without(rows) => {
                let rows = distinct(rows);
                (Cow::Owned(removed.with(&rows)), state.live() as usize - rows.len(), None)
            }
        };
        Ok(Self { snapshot, items: snapshot.items(), excluded, among, eligible, rows: state.len() })
    }

    /// [`Self::new`] for live `rows`, which a scan picks out only if they are few.
    pub fn of_rows(snapshot: &'s Snapshot<'s>, rows: &[u32]) -> Result<Self> {
        let mut corpus = Self::new(snapshot, Eligible::Among(rows.to_vec()))?;
        corpus.among.take_if(|_| 2 * rows.len() > snapshot.state().len() as usize);
        Ok(corpus)
    }

    pub fn item(&self, row: u32) -> Result<Value<'s>> {
        self.items.get(row)
    }

    /// How many rows a scan would measure.
    pub fn len(&self) -> usize {
        self.eligible
    }

    /// Their share of all rows, the removed ones included.
    pub fn share(&self) -> f64 {
        self.eligible as f64 / f64::from(self.rows)
    }

    /// How many bytes a scan would read.
    pub fn bytes(&self) -> usize {
        self.eligible * self.items.mean_bytes()
    }

    /// Whether the caller named the eligible rows.
    pub fn is_listed(&self) -> bool {
        self.among.is_some()
    }

    #[inline(always)]
    pub fn is_eligible(&self, row: u32) -> bool {
        !self.excluded.contains(row)
    }

    #[inline(always)]
    fn eligible_at(&self, row: usize) -> Option<u32> {
        Some(row as u32).filter(|&row| self.is_eligible(row))
    }

    /// Measures `rows`, which are eligible and new to `search`.
    pub fn verify(&self, rows: impl IntoIterator<Item = u32>, search: &mut Search) -> Result<()> {
        let ahead = (IN_FLIGHT / self.items.mean_bytes()).clamp(1, 16);
        let fetch = |item: &[u8]| prefetch(&item[..item.len().min(IN_FLIGHT)]);
        let mut rows = rows.into_iter().peekable();
        let mut batch = Vec::with_capacity(rows.size_hint().0.min(BATCH));
        while search.wants_more() && rows.peek().is_some() {
            (search.check_cancel)()?;
            batch.clear();
            for row in rows.by_ref().take(BATCH) {
                batch
                    .push((row, self.items.get(row).inspect(|item| self.snapshot.announce(item))?));
            }
            // Each row is on a page of its own, and so all of those are looked up at once.
            batch.iter().skip(ahead).for_each(|(_, item)| prefetch(&item[..item.len().min(128)]));
            batch.iter().take(ahead).for_each(|(_, item)| fetch(item));
            let listed = batch.iter().enumerate().map(|(position, (_, item))| {
                batch.get(position + ahead).inspect(|(_, next)| fetch(next));
                &**item
            });
            search.query.measure(listed, |position| Some(batch[position].0), &mut search.best);
        }
        Ok(())
    }

    /// Measures every eligible row of `rows` for the searches that want more. Each block of rows
    /// serves all searches while it is in the cache.
    pub fn scan(&self, rows: Range<u32>, searches: &mut [Search]) -> Result<()> {
        let range = rows.start as usize..rows.end as usize;
        if self.among.is_none() && range.len() * self.items.mean_bytes() > SWEEP {
            self.snapshot.begin_sweep();
        }
        if let Some(among) = &self.among {
            let among = &among[among.partition_point(|&row| row < rows.start)..];
            for rows in among[..among.partition_point(|&row| row < rows.end)].chunks(BATCH) {
                if !self.verify_for_all(rows, searches)? {
                    break;
                }
            }
        } else if let Some(column) = self.items.fixed() {
            let mut screen = if range.len() >= BATCH { Screen::new(searches) } else { None };
            for run in column.runs(range) {
                let Some(search) = searches.iter().find(|search| search.wants_more()) else {
                    break;
                };
                (search.check_cancel)()?;
                let (first, items) = run?;
                match &mut screen {
                    Some(screen) => {
                        let last = first + items.len() / column.width() == rows.end as usize;
                        screen.push((first, items), last, |row| self.eligible_at(row), searches);
                    }
                    None => self.scan_run(first, items, column.width(), searches),
                }
            }
        } else {
            for rows in pieces(range, 16) {
                let rows: Vec<_> =
                    rows.map(|row| row as u32).filter(|&row| self.is_eligible(row)).collect();
                if !self.verify_for_all(&rows, searches)? {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Returns whether any search wants more.
    fn verify_for_all(&self, rows: &[u32], searches: &mut [Search]) -> Result<bool> {
        searches.iter_mut().try_for_each(|search| self.verify(rows.iter().copied(), search))?;
        Ok(searches.iter().any(Search::wants_more))
    }

    /// Measures contiguous `items` of `width` bytes, of which the first is row `first`.
    fn scan_run(&self, first: usize, items: &[u8], width: usize, searches: &mut [Search]) {
        let step = if searches.len() == 1 { IN_FLIGHT } else { FIRST_LEVEL_CACHE }.div_ceil(width);
        for (number, piece) in items.chunks(step * width).enumerate() {
            let next = &items[number * step * width + piece.len()..];
            prefetch(&next[..next.len().min(IN_FLIGHT)]);
            let first = first + number * step;
            let row = |position| self.eligible_at(first + position);
            for search in searches.iter_mut().filter(|search| search.wants_more()) {
                search.query.measure(piece.chunks_exact(width), row, &mut search.best);
            }
        }
    }
}
