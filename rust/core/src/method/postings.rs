//! A segment of sorted tables. Its columns hold, table after table and sorted by key within each:
//!
//! | Column | Record | Meaning                                     |
//! | ------ | ------ | ------------------------------------------- |
//! | keys   | `u64`  | a key under which a row is posted           |
//! | rows   | `u32`  | that row                                    |
//! | fences | `u64`  | every 64th key of the first column          |
//! | ends   | `u64`  | for each table, the position after its last |

use std::hint::select_unpredictable;
use std::iter::repeat_n;
use std::ops::Range;

use bytemuck::cast_slice;

use super::segments::next_units;
use crate::runtime::{Result, Workers, corrupt, memory, pieces};
use crate::simd;
use crate::store::{Column, ColumnReader, Merge, Segment, Snapshot, Writer};

const STRIDE: usize = 64;
/// Keys held at once while writing. With more, the rows are read again for each group of tables.
const KEYS_IN_MEMORY: usize = 16 << 20;
/// The most rows, and about the most bytes of items and keys, of one task.
const TASK: (usize, usize) = (256, 4 << 20);

/// Says under which keys an item is posted.
pub trait PostingKeys: Send + Sync {
    fn tables(&self) -> usize;

    /// About how many keys an item of so many bytes has in one table.
    fn keys_each(&self, _item_bytes: usize) -> usize {
        1
    }

    /// The keys of `items` in each of `tables`.
    fn post(&self, items: &[&[u8]], tables: Range<usize>) -> Vec<Posted>;
}

/// The keys of some items in one table, item after item.
#[derive(Clone, Default)]
pub struct Posted {
    keys: Vec<u64>,
    /// Where the keys of each item end. It is empty if each has one.
    ends: Vec<usize>,
}

impl Posted {
    pub fn one_each(keys: Vec<u64>) -> Self {
        Self { keys, ends: Vec::new() }
    }

    /// Gives the current item a key.
    pub fn push(&mut self, key: u64) {
        self.keys.push(key);
    }

    pub fn end_item(&mut self) {
        self.ends.push(self.keys.len());
    }

    fn with_rows<'a>(&'a self, rows: &'a [u32]) -> impl Iterator<Item = (u64, u32)> {
        let end = |at: usize| self.ends.get(at).copied().unwrap_or(at + 1);
        let count = move |at: usize| end(at) - at.checked_sub(1).map_or(0, end);
        let rows = rows.iter().enumerate().flat_map(move |(at, &row)| repeat_n(row, count(at)));
        self.keys.iter().copied().zip(rows)
    }
}

pub struct Postings<'s> {
    pub keys: ColumnReader<'s>,
    pub rows: ColumnReader<'s>,
    fences: ColumnReader<'s>,
    ends: ColumnReader<'s>,
}

impl<'s> Postings<'s> {
    /// All segments of `snapshot`.
    pub fn all(snapshot: &'s Snapshot<'s>, tables: usize) -> Result<Vec<Self>> {
        snapshot
            .state()
            .buckets
            .segments
            .iter()
            .map(|it| Self::open(snapshot, it, tables))
            .collect()
    }

    fn open(snapshot: &'s Snapshot<'s>, segment: &Segment, tables: usize) -> Result<Self> {
        let total = segment.columns.first().map_or(0, Column::len);
        let expected = [(8, total), (4, total), (8, total.div_ceil(STRIDE)), (8, tables)];
        if !segment.columns.iter().map(|column| (column.width(), column.len())).eq(expected) {
            return Err(corrupt!("a segment does not fit its plan"));
        }
        let column = |position: usize| ColumnReader::new(snapshot, segment.columns[position]);
        Ok(Self { keys: column(0), rows: column(1), fences: column(2), ends: column(3) })
    }

    /// The positions of a table.
    pub fn table(&self, table: usize) -> Result<Range<usize>> {
        let end = |table| self.ends.number::<u64>(table).map(|&end| end as usize);
        let (start, end) = (table.checked_sub(1).map_or(Ok(0), end)?, end(table)?);
        let is_sound = start <= end && end <= self.keys.len();
        is_sound.then_some(start..end).ok_or_else(|| corrupt!("a table lies outside its segment"))
    }

    /// The key and the row of each posting of `table`.
    pub fn of_table(&self, table: usize) -> Result<impl Iterator<Item = (u64, u32)> + use<>> {
        let all = self.table(table)?;
        Ok(self.keys.to_vec::<u64>(all.clone())?.into_iter().zip(self.rows.to_vec::<u32>(all)?))
    }

    /// Those of `all`, a part of one table, that hold the keys from `low` to `high`, and up to a
    /// stride more at either end. Testing those is often cheaper than searching on.
    pub fn around(&self, all: Range<usize>, low: u64, high: u64) -> Result<Range<usize>> {
        let fences = all.start.div_ceil(STRIDE)..all.end.div_ceil(STRIDE);
        let first = first_where(&self.fences, fences.clone(), |key| key >= low)?;
        // Most buckets are short: look for their end close by.
        let mut reach = 1;
        while first + reach < fences.end && *self.fences.number::<u64>(first + reach)? <= high {
            reach *= 4;
        }
        let last = first..fences.end.min(first + reach);
        let last = first_where(&self.fences, last, |key| key > high)?;
        Ok(all.start.max(first.saturating_sub(1) * STRIDE)..all.end.min(last * STRIDE))
    }

    /// Starts loading what [`Self::narrow`] will read.
    pub fn prefetch(&self, Range { start, end }: Range<usize>) -> Result<()> {
        let middle = end.min(start + STRIDE);
        for strides in [start..middle, middle.max(end.saturating_sub(STRIDE))..end] {
            self.keys
                .runs(strides)
                .try_for_each(|run| run.map(|(_, keys)| simd::prefetch(keys)))?;
        }
        Ok(())
    }

    /// Cuts what [`Self::around`] gave down to just the keys from `low` to `high`.
    pub fn narrow(
        &self,
        Range { start, end }: Range<usize>,
        low: u64,
        high: u64,
    ) -> Result<Range<usize>> {
        let start = first_where(&self.keys, start..end.min(start + STRIDE), |key| key >= low)?;
        let last = start.max(end.saturating_sub(STRIDE))..end;
        Ok(start..first_where(&self.keys, last, |key| key > high)?)
    }
}

/// The first of `positions` whose key `holds`, as all later ones do, or else their end.
pub fn first_where(
    keys: &ColumnReader,
    mut positions: Range<usize>,
    holds: impl Fn(u64) -> bool,
) -> Result<usize> {
    while let Some((first, run)) = keys.runs(positions.clone()).next().transpose()? {
        if run.len() == 8 * positions.len() {
            return Ok(first + bisect(cast_slice(run), holds));
        }
        let middle = positions.start.midpoint(positions.end);
        let holds = holds(*keys.number(middle)?);
        positions = if holds { positions.start..middle } else { middle + 1..positions.end };
    }
    Ok(positions.start)
}

/// The same within one block. Both keys that may be read next are fetched meanwhile.
fn bisect(keys: &[u64], holds: impl Fn(u64) -> bool) -> usize {
    let (mut start, mut len) = (0, keys.len());
    while len > 1 {
        let half = len / 2;
        len -= half;
        simd::prefetch(&keys[start + len / 2..][..1]);
        simd::prefetch(&keys[start + half + len / 2..][..1]);
        start += select_unpredictable(holds(keys[start + half]), 0, half);
    }
    start + usize::from(keys.get(start).is_some_and(|&key| !holds(key)))
}

/// A bucket with very many postings may be a crowd of copies. If so, these are the `positions` that a
/// query tries first, in the hope of finding the few rows that are `wanted` without reading on.
pub fn head_of_crowd(positions: &Range<usize>, wanted: usize) -> Option<Range<usize>> {
    const CROWD: usize = 2048;
    const SPARE: usize = 256;
    let len = wanted.saturating_add(SPARE);
    (positions.len() > CROWD.max(len)).then(|| positions.start..positions.start + len)
}

/// A mask of the first `bits` bits of a key.
pub fn leading(bits: u32) -> u64 {
    !u64::MAX.unbounded_shr(bits)
}

/// Writes one segment with the live rows of `older` and of `rows`.
pub fn write(
    poster: &dyn PostingKeys,
    writer: &mut Writer,
    older: &[Segment],
    rows: Range<u32>,
    workers: Workers,
) -> Result<Segment> {
    let (rows, mut segment) = (writer.snapshot()?.live_rows(rows)?, Segment::default());
    write_tables(poster, writer, (older, &rows), 0..poster.tables(), &mut segment, workers)?;
    segment.rows = rows.len() as u32 + older.iter().map(|it| it.rows).sum::<u32>();
    Ok(segment)
}

/// [`super::Method::merge_step`], table by table.
pub fn merge_step(
    poster: &dyn PostingKeys,
    writer: &mut Writer,
    inputs: &[Segment],
    merge: &mut Merge,
    share: f64,
    workers: Workers,
) -> Result<bool> {
    let tables = next_units(merge, poster.tables(), share);
    write_tables(poster, writer, (inputs, &[]), tables.clone(), &mut merge.output, workers)?;
    // It has about as large a share of the rows as of the postings.
    let postings = |segment: &Segment| segment.columns.first().map_or(0, Column::len) as u64;
    let rows: u64 = inputs.iter().map(|it| u64::from(it.rows)).sum();
    let share =
        postings(&merge.output) as f64 / inputs.iter().map(postings).sum::<u64>().max(1) as f64;
    merge.output.rows = (rows as f64 * share).round() as u32;
    Ok(tables.end == poster.tables())
}

/// Adds some tables to `segment`, with the live rows of `older` and with `rows`.
fn write_tables(
    poster: &dyn PostingKeys,
    writer: &mut Writer,
    (older, rows): (&[Segment], &[u32]),
    tables: Range<usize>,
    segment: &mut Segment,
    workers: Workers,
) -> Result<()> {
    let count = poster.tables();
    let item_bytes = writer.snapshot()?.items().mean_bytes();
    let each = poster.keys_each(item_bytes);
    let passes = (count * each * rows.len()).div_ceil(KEYS_IN_MEMORY).max(1);
    let together = count.div_ceil(passes);
    let task = (TASK.1 / (item_bytes + 8 * each * together)).clamp(1, TASK.0);
    // The keys of a pass, and those of one table on each thread as they are sorted.
    let table = each * (rows.len() + older.iter().map(|old| old.rows as usize).sum::<usize>());
    memory::ensure(
        8 * each * rows.len() * together + 48 * table * workers.threads().min(together),
        1,
    )?;
    if segment.columns.is_empty() {
        segment.columns.extend([8, 4, 8, 8].map(|width| writer.state.new_column(width)));
    }
    let columns =
        segment.columns.as_mut_array().ok_or_else(|| corrupt!("a merge lacks a column"))?;
    for group in pieces(tables, together) {
        let posted = {
            let snapshot = writer.snapshot()?;
            let items = snapshot.items();
            workers.map("hashing", rows.chunks(task), |rows| {
                items.with_all(rows.iter().copied(), |items| poster.post(items, group.clone()))
            })?
        };
        for tables in pieces(group.clone(), workers.threads()) {
            workers.report("sorting", tables.start, count)?;
            let sorted = {
                let snapshot = writer.snapshot()?;
                let older = older.iter().map(|segment| Postings::open(&snapshot, segment, count));
                let older = older.collect::<Result<Vec<_>>>()?;
                Workers::new(workers.threads(), &|_| Ok(())).map("", tables, |table| {
                    let tasks = posted.iter().zip(rows.chunks(task));
                    let new = tasks.flat_map(|(it, rows)| it[table - group.start].with_rows(rows));
                    merged(&snapshot, &older, table, new)
                })?
            };
            for (keys, rows) in sorted {
                append(writer, columns, &keys, &rows)?;
            }
        }
    }
    Ok(())
}

fn append(
    writer: &mut Writer,
    columns: &mut [Column; 4],
    keys: &[u64],
    rows: &[u32],
) -> Result<()> {
    let start = columns[0].len();
    let fenced = keys.iter().skip(start.next_multiple_of(STRIDE) - start).step_by(STRIDE);
    writer.append(&mut columns[0], cast_slice(keys))?;
    writer.append(&mut columns[1], cast_slice(rows))?;
    writer.append(&mut columns[2], cast_slice(&fenced.copied().collect::<Vec<_>>()))?;
    writer.append(&mut columns[3], &((start + keys.len()) as u64).to_le_bytes())
}

/// One table's keys and rows in order: the `new` postings, and the live ones of `older`.
fn merged(
    snapshot: &Snapshot,
    older: &[Postings],
    table: usize,
    new: impl Iterator<Item = (u64, u32)>,
) -> Result<(Vec<u64>, Vec<u32>)> {
    let pack = |(key, row): (u64, u32)| u128::from(key) << 64 | u128::from(row);
    let mut postings: Vec<u128> = new.map(pack).collect();
    postings.sort_unstable();
    if !older.is_empty() {
        let removed = snapshot.removed()?;
        for segment in older {
            let old = segment.of_table(table)?;
            postings.extend(old.filter(|&(_, row)| !removed.contains(row)).map(pack));
        }
        // The stable sort finds the sorted runs and only merges them.
        #[expect(clippy::stable_sort_primitive)]
        postings.sort();
    }
    Ok(postings.into_iter().map(|posting| ((posting >> 64) as u64, posting as u32)).unzip())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn bisecting_finds_the_first_key_that_holds(
            mut keys in proptest::collection::vec(0..50_u64, 0..200),
            least in 0..52_u64,
        ) {
            keys.sort_unstable();
            let below = keys.iter().filter(|&&key| key < least).count();
            prop_assert_eq!(bisect(&keys, |key| key >= least), below);
        }
    }
}
