//! The rows that a call may return, and the two ways to measure them: by list and by scan.

use std::borrow::Cow;
use std::ops::Range;

use super::Search;
use super::screen::{Screen, TILE};
use crate::item::ElementType;
use crate::math::Bitset;
use crate::runtime::{Result, pieces};
use crate::simd::prefetch;
use crate::store::{ColumnReader, RowReader, Snapshot, Value, ValuesReader};

/// Rows measured between two looks at whether a search wants more.
const BATCH: usize = 128;
/// How many bytes of rows are on their way from memory while one is measured.
const IN_FLIGHT: usize = 4096;
/// Bytes of rows that several searches share while they are in the nearest cache.
const FIRST_LEVEL_CACHE: usize = 16 << 10;
/// A scan of more bytes than this is left to the system's read-ahead.
const SWEEP: usize = 4 << 20;

pub struct Corpus<'s> {
    snapshot: &'s Snapshot<'s>,
    /// As they are stored,
    items: RowReader<'s>,
    /// with coordinates of this type.
    element: ElementType,
    removed: Cow<'s, Bitset>,
    /// The eligible rows, if the caller chose them.
    chosen: Option<Bitset>,
    eligible: usize,
}

impl<'s> Corpus<'s> {
    /// Of the `chosen` rows, which are live, or else of all.
    pub fn new(snapshot: &'s Snapshot<'s>, mut chosen: Option<Bitset>) -> Result<Self> {
        let (live, removed) =
            (snapshot.state().live() as usize, Cow::Borrowed(snapshot.removed()?));
        let eligible = chosen.as_ref().map_or(live, Bitset::count);
        chosen.take_if(|_| eligible == live);
        let (items, element) = (snapshot.stored_items(), snapshot.element_type());
        Ok(Self { snapshot, items, element, removed, chosen, eligible })
    }

    /// Of those of its rows that are `chosen`.
    pub fn among(&self, mut chosen: Bitset) -> Result<Self> {
        chosen.subtract(&self.removed);
        self.chosen.as_ref().inspect(|own| chosen.intersect(own));
        Self::new(self.snapshot, Some(chosen))
    }

    /// Of its rows but for some. Like any choice, this one may be of all that are near a query.
    pub fn without(&self, rows: impl IntoIterator<Item = u32>) -> Result<Self> {
        let numbers = self.snapshot.state().numbers();
        let mut others = Bitset::none(numbers.clone()).inverted(numbers);
        rows.into_iter().for_each(|row| others.set(row, false));
        self.among(others)
    }

    /// Of all live rows, as if some of them were removed.
    pub fn lacking(snapshot: &'s Snapshot<'s>, rows: &[u32]) -> Result<Self> {
        let mut corpus = Self::new(snapshot, None)?;
        for &row in rows {
            corpus.eligible -= usize::from(corpus.is_eligible(row));
            corpus.removed.to_mut().insert(row);
        }
        Ok(corpus)
    }

    /// The rows in order, if the caller chose at most so `many`.
    pub fn few_rows(&self, many: usize) -> Option<Vec<u32>> {
        let chosen = self.chosen.as_ref().filter(|_| self.eligible <= many)?;
        Some(chosen.within(self.snapshot.state().numbers()).collect())
    }

    /// As a query would be.
    pub fn item(&self, row: u32) -> Result<Value<'s>> {
        self.items.get(row).map(|item| item.widened(self.element))
    }

    /// How many rows a scan would measure.
    pub fn len(&self) -> usize {
        self.eligible
    }

    /// The share of the rows in buckets that are eligible.
    pub fn share(&self) -> f64 {
        let state = self.snapshot.state();
        self.eligible as f64 / (f64::from(state.live()) + f64::from(state.buckets.dead))
    }

    /// Whether the caller chose some of the live rows.
    pub fn is_chosen(&self) -> bool {
        self.chosen.is_some()
    }

    /// How many bytes a scan would read.
    pub fn bytes(&self) -> usize {
        self.eligible * self.items.mean_bytes()
    }

    /// The eligible rows, if they are so few that a scan picks them out.
    fn picked(&self) -> Option<&Bitset> {
        self.chosen
            .as_ref()
            .filter(|_| 2 * self.eligible <= self.snapshot.state().stored() as usize)
    }

    #[inline(always)]
    pub fn is_eligible(&self, row: u32) -> bool {
        self.chosen
            .as_ref()
            .map_or_else(|| !self.removed.contains(row), |chosen| chosen.contains(row))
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
            let row = |position: usize| Some(batch[position].0);
            search.query.measure_stored(self.element, listed, row, &mut search.best);
        }
        Ok(())
    }

    /// Measures every eligible row of `rows` for the searches that want more. Each block of rows
    /// serves all searches while it is in the cache.
    pub fn scan(&self, rows: Range<u32>, searches: &mut [Search]) -> Result<()> {
        if let Some(picked) = self.picked() {
            return self.scan_picked(picked.within(rows), searches);
        }
        for (places, values) in self.items.stretches() {
            let positions = places.positions(rows.clone())?;
            if positions.len() * self.items.mean_bytes() > SWEEP {
                self.snapshot.begin_sweep();
            }
            let row = |position| places.row_at(position).filter(|&row| self.is_eligible(row));
            match values.fixed() {
                Some(column) => self.scan_column(column, positions, row, searches)?,
                None => self.scan_ragged(values, positions, row, searches)?,
            }
        }
        Ok(())
    }

    /// [`Self::scan_column`] for items of differing sizes.
    fn scan_ragged(
        &self,
        values: &ValuesReader,
        positions: Range<usize>,
        row: impl Fn(usize) -> Option<u32>,
        searches: &mut [Search],
    ) -> Result<()> {
        let mut items = Vec::new();
        for piece in pieces(positions, (FIRST_LEVEL_CACHE / self.items.mean_bytes()).max(16)) {
            if !searches.iter().any(Search::wants_more) {
                break;
            }
            items.clear();
            values.get_run(piece.clone(), &mut items)?;
            for search in searches.iter_mut().filter(|search| search.wants_more()) {
                (search.check_cancel)()?;
                let row = |at| row(piece.start + at);
                search.query.measure(items.iter().map(|item| &**item), row, &mut search.best);
            }
        }
        Ok(())
    }

    /// Measures the items at some `positions`. `row` gives the number of each that is eligible.
    fn scan_column(
        &self,
        column: &ColumnReader,
        positions: Range<usize>,
        row: impl Fn(usize) -> Option<u32>,
        searches: &mut [Search],
    ) -> Result<()> {
        let mut screen = if positions.len() >= BATCH { Screen::new(searches) } else { None };
        let (end, mut widened) = (positions.end, Vec::new());
        for run in column.runs(positions) {
            let Some(search) = searches.iter().find(|search| search.wants_more()) else { break };
            (search.check_cancel)()?;
            let (first, items) = run?;
            match &mut screen {
                Some(screen) => {
                    let last = first + items.len() / column.width() == end;
                    screen.push(
                        (first, self.element.as_f32(items, &mut widened)),
                        last,
                        &row,
                        searches,
                    );
                }
                None => self.scan_run(items, column.width(), |at| row(first + at), searches),
            }
        }
        Ok(())
    }

    /// Measures scattered `rows`. For many searches they are gathered, and screened together.
    fn scan_picked(
        &self,
        mut rows: impl Iterator<Item = u32>,
        searches: &mut [Search],
    ) -> Result<()> {
        let mut screen = if self.items.is_fixed() { Screen::new(searches) } else { None };
        let (mut batch, mut vectors) = (Vec::new(), Vec::new());
        loop {
            batch.clear();
            batch.extend(rows.by_ref().take(if screen.is_some() { TILE } else { BATCH }));
            let Some(search) = searches.iter().find(|it| it.wants_more() && !batch.is_empty())
            else {
                return Ok(());
            };
            let Some(screen) = screen.as_mut().filter(|_| batch.len() >= BATCH) else {
                searches.iter_mut().try_for_each(|it| self.verify(batch.iter().copied(), it))?;
                continue;
            };
            (search.check_cancel)()?;
            let dim = self.items.mean_bytes() / self.element.bytes();
            vectors.resize(batch.len() * dim, 0.0);
            let items = self.items.get_all(batch.iter().copied())?;
            for item in &items {
                self.snapshot.announce(item);
            }
            for (item, vector) in items.iter().zip(vectors.chunks_exact_mut(dim)) {
                self.element.widen(item, vector);
            }
            screen.scan(bytemuck::cast_slice(&vectors), |at| Some(batch[at]), searches);
        }
    }

    /// Measures contiguous `items` of `width` bytes.
    fn scan_run(
        &self,
        items: &[u8],
        width: usize,
        row: impl Fn(usize) -> Option<u32>,
        searches: &mut [Search],
    ) {
        let step = if searches.len() == 1 { IN_FLIGHT } else { FIRST_LEVEL_CACHE }.div_ceil(width);
        for (number, piece) in items.chunks(step * width).enumerate() {
            let next = &items[number * step * width + piece.len()..];
            prefetch(&next[..next.len().min(IN_FLIGHT)]);
            let row = |position| row(number * step + position);
            for search in searches.iter_mut().filter(|search| search.wants_more()) {
                let items = piece.chunks_exact(width);
                search.query.measure_stored(self.element, items, row, &mut search.best);
            }
        }
    }
}
