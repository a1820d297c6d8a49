//! A segment of tables. Its three columns hold, table after table and sorted by key within each:
//!
//! | Column | Record | Meaning                            |
//! | ------ | ------ | ---------------------------------- |
//! | keys   | `u64`  | a row's key                        |
//! | rows   | `u32`  | that row                           |
//! | fences | `u64`  | every 64th key of the first column |

use std::ops::Range;

use bytemuck::cast_slice;

use super::keyer::Keyer;
use crate::error::corrupt;
use crate::store::{ColumnReader, Segment, Snapshot, Writer};
use crate::workers::pieces;
use crate::{Result, Workers};

const STRIDE: usize = 64;
/// Keys held at once while writing. With more, the rows are read again for each group of tables.
const KEYS_IN_MEMORY: usize = 16 << 20;
/// The most rows, and about the most bytes, that one task hashes.
const TASK: (usize, usize) = (256, 4 << 20);

pub struct Postings<'s> {
    /// Postings in each table.
    len: usize,
    pub keys: ColumnReader<'s>,
    pub rows: ColumnReader<'s>,
    fences: ColumnReader<'s>,
}

impl<'s> Postings<'s> {
    pub fn open(snapshot: &'s Snapshot<'s>, segment: &Segment, tables: usize) -> Result<Self> {
        let (len, total) = (segment.rows as usize, segment.rows as usize * tables);
        let expected = [(8, total), (4, total), (8, total.div_ceil(STRIDE))];
        if !segment.columns.iter().map(|column| (column.width(), column.len())).eq(expected) {
            return Err(corrupt!("a segment does not fit its plan"));
        }
        let column = |position: usize| ColumnReader::new(snapshot, segment.columns[position]);
        Ok(Self { len, keys: column(0)?, rows: column(1)?, fences: column(2)? })
    }

    fn table(&self, table: usize) -> Range<usize> {
        table * self.len..(table + 1) * self.len
    }

    /// The key and the row of each posting of `table`.
    pub fn of_table(&self, table: usize) -> Result<impl Iterator<Item = (u64, u32)> + use<>> {
        let keys = self.keys.to_vec::<u64>(self.table(table))?;
        Ok(keys.into_iter().zip(self.rows.to_vec::<u32>(self.table(table))?))
    }

    /// Positions that hold all keys of `table` from `low` to `high`, and up to a stride more at
    /// either end. Testing those is cheaper than searching on.
    pub fn around(&self, table: usize, low: u64, high: u64) -> Result<Range<usize>> {
        let all = self.table(table);
        let fences = all.start.div_ceil(STRIDE)..all.end.div_ceil(STRIDE);
        let first = self.first_fence(fences.clone(), |key| key >= low)?;
        // Most buckets are short: look for their end close by.
        let mut reach = 1;
        while first + reach < fences.end && *self.fences.number::<u64>(first + reach)? <= high {
            reach *= 4;
        }
        let last = self.first_fence(first..fences.end.min(first + reach), |key| key > high)?;
        Ok(all.start.max(first.saturating_sub(1) * STRIDE)..all.end.min(last * STRIDE))
    }

    fn first_fence(&self, mut fences: Range<usize>, holds: impl Fn(u64) -> bool) -> Result<usize> {
        while !fences.is_empty() {
            let middle = fences.start.midpoint(fences.end);
            let holds = holds(*self.fences.number(middle)?);
            fences = if holds { fences.start..middle } else { middle + 1..fences.end };
        }
        Ok(fences.start)
    }
}

/// Writes one segment with the live rows of `older` and of `rows`.
pub fn write(
    keyer: &Keyer,
    writer: &mut Writer,
    older: &[Segment],
    rows: Range<u32>,
    workers: Workers,
) -> Result<Segment> {
    let rows = writer.snapshot().live_rows(rows)?;
    let mut columns = [8, 4, 8].map(|width| writer.state.new_column(width));
    let passes = (keyer.tables() * rows.len()).div_ceil(KEYS_IN_MEMORY).max(1);
    for group in pieces(0..keyer.tables(), keyer.tables().div_ceil(passes)) {
        let hashed = hash(keyer, &writer.snapshot(), &rows, group.clone(), workers)?;
        for tables in pieces(group.clone(), workers.threads()) {
            workers.report("sorting", tables.start, keyer.tables())?;
            let snapshot = writer.snapshot();
            let older =
                older.iter().map(|segment| Postings::open(&snapshot, segment, keyer.tables()));
            let older = older.collect::<Result<Vec<_>>>()?;
            let sorted = Workers::new(workers.threads(), &|_| Ok(())).map("", tables, |table| {
                let keys = hashed.iter().filter_map(|task| {
                    task.chunks(task.len() / group.len()).nth(table - group.start)
                });
                let new = keys.flatten().copied().zip(rows.iter().copied());
                merge(&snapshot, &older, table, new)
            })?;
            drop(older);
            drop(snapshot);
            for (keys, rows) in sorted {
                let first_fence = columns[0].len().next_multiple_of(STRIDE) - columns[0].len();
                let fences: Vec<_> =
                    keys.iter().copied().skip(first_fence).step_by(STRIDE).collect();
                writer.append(&mut columns[0], cast_slice(&keys))?;
                writer.append(&mut columns[1], cast_slice(&rows))?;
                writer.append(&mut columns[2], cast_slice(&fences))?;
            }
        }
    }
    Ok(Segment { rows: (columns[0].len() / keyer.tables()) as u32, columns: columns.into() })
}

/// The keys of `rows` in `tables`, in one vector for each task, table after table.
fn hash(
    keyer: &Keyer,
    snapshot: &Snapshot,
    rows: &[u32],
    tables: Range<usize>,
    workers: Workers,
) -> Result<Vec<Vec<u64>>> {
    let items = snapshot.items()?;
    workers.map("hashing", rows.chunks((TASK.1 / items.mean_bytes()).clamp(1, TASK.0)), |rows| {
        items.with_all(rows.iter().copied(), |items| keyer.keys(items, tables.clone()))
    })
}

/// One table's keys and rows in order: the `new` postings, and the live ones of `older`.
fn merge(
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
