//! Turns rows into lists.

use std::cmp::Reverse;
use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast_slice};

use super::Inverted;
use super::part::{Posting, SHORT, STRIDE, Slot, WIDTHS, key, slot_bits, slot_of};
use super::scoring::Weighted;
use crate::method::parts::{PartWriter, RowRun};
use crate::runtime::{Result, Workers, memory};
use crate::store::{Column, RowReader, Writer};

/// About how many postings one task reads from the rows,
const TASK: usize = 1 << 18;
/// and how many it sorts.
const SORTED: usize = 1 << 15;
/// The memory that a posting may take meanwhile.
const BYTES_A_POSTING: usize = 32;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    /// At first the key. In a long list it then becomes the bits of the remainder.
    order: u64,
    posting: Posting,
}

/// The entries of a part, in groups by the first bits of their keys.
struct Gathered {
    entries: Vec<Entry>,
    group_sizes: Vec<usize>,
    /// For each row of the part.
    scales: Vec<f64>,
}

impl PartWriter<5> for Inverted {
    fn part_size(&self) -> usize {
        self.part_postings
    }

    fn size_of(&self, bytes: usize) -> usize {
        self.scoring.tokens_in(bytes)
    }

    fn write_part(
        &self,
        writer: &mut Writer,
        live: RowRun,
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<[Column; 5]> {
        memory::ensure(live.size, BYTES_A_POSTING)?;
        let gathered = self.gather(&writer.snapshot()?.stored_items(), live, rows, workers)?;
        self.store(writer, gathered, workers)
    }
}

impl Inverted {
    /// A counting sort: each task counts its entries of each group, and is then given their places.
    fn gather(
        &self,
        items: &RowReader,
        part: RowRun,
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Gathered> {
        let tasks = self.cut(items, part.rows, TASK)?;
        let bits = (part.size / SORTED).max(1).ilog2().min(9);
        let group_of = |key: u64| key.unbounded_shr(64 - bits) as usize;
        let each_item = |task: &RowRun, visit: &mut dyn FnMut(u32, Weighted)| {
            task.rows.iter().try_for_each(|&row| {
                items.get(row).map(|item| visit(row - rows.start, self.scoring.weighted(&item)))
            })
        };
        let counts = workers.map("counting", tasks.iter(), |task| {
            let mut counts = vec![0_usize; 1 << bits];
            each_item(task, &mut |_, item| {
                item.tokens.iter().for_each(|&token| counts[group_of(key(token))] += 1);
            })?;
            Ok(counts)
        })?;
        let group_sizes: Vec<usize> =
            (0..1 << bits).map(|group| counts.iter().map(|it| it[group]).sum()).collect();
        let mut entries = bytemuck::zeroed_vec::<Entry>(group_sizes.iter().sum());
        let mut places: Vec<Vec<_>> = tasks.iter().map(|_| Vec::new()).collect();
        let mut rest = &mut entries[..];
        for group in 0..1 << bits {
            for (places, counts) in places.iter_mut().zip(&counts) {
                places.push(rest.split_off_mut(..counts[group]).unwrap_or_default().iter_mut());
            }
        }
        let found = workers.map("listing", tasks.iter().zip(places), |(task, mut places)| {
            let mut scales = Vec::with_capacity(task.rows.len());
            each_item(task, &mut |row, item| {
                scales.push(self.scoring.row_scale(item));
                for (position, order) in item.tokens.iter().copied().map(key).enumerate() {
                    if let Some(place) = places[group_of(order)].next() {
                        let posting = Posting { row, weight: item.weight(position) };
                        *place = Entry { order, posting };
                    }
                }
            })?;
            Ok(scales)
        })?;
        let mut scales = vec![1.0; rows.len()];
        for (row, scale) in part.rows.iter().zip(found.into_iter().flatten()) {
            scales[(row - rows.start) as usize] = scale;
        }
        Ok(Gathered { entries, group_sizes, scales })
    }

    fn store(&self, writer: &mut Writer, part: Gathered, workers: Workers) -> Result<[Column; 5]> {
        let Gathered { mut entries, group_sizes, scales } = part;
        let mut rest = &mut entries[..];
        let groups = group_sizes.iter().map(|&size| rest.split_off_mut(..size).unwrap_or_default());
        let counts = workers.map("sorting", groups, |group| {
            group.sort_unstable_by_key(|entry| entry.order);
            Ok(group.chunk_by(|a, b| a.order == b.order).count())
        })?;
        let mut columns = WIDTHS.map(|width| writer.state.new_column(width));
        let long = store_directory(writer, &mut columns, &mut entries, counts.iter().sum())?;
        self.sort_by_remainder(long, &scales, workers)?;
        let [.., postings, fences] = &mut columns;
        let scaled = |&Entry { posting: Posting { row, weight }, .. }: &Entry| Posting {
            row,
            weight: (f64::from(weight) / scales[row as usize]) as f32,
        };
        for step in postings.steps(entries.len(), SORTED) {
            workers.report("storing", step.start, entries.len())?;
            let step: Vec<_> = entries[step].iter().map(scaled).collect();
            writer.append(postings, cast_slice(&step))?;
        }
        let remainders: Vec<_> = entries.iter().step_by(STRIDE).map(|entry| entry.order).collect();
        writer.append(fences, cast_slice(&remainders))?;
        Ok(columns)
    }

    /// `lists` are the long ones, in the order of their keys.
    fn sort_by_remainder(
        &self,
        mut lists: Vec<&mut [Entry]>,
        scales: &[f64],
        workers: Workers,
    ) -> Result<()> {
        lists.sort_by_key(|list| list.len());
        let (mut squares, count) = (vec![0.0; scales.len()], lists.len());
        for (done, list) in lists.iter_mut().rev().enumerate() {
            workers.report("ordering", done, count)?;
            for Entry { order, posting: Posting { row, weight } } in list.iter_mut() {
                let row = *row as usize;
                squares[row] += f64::from(*weight) * f64::from(*weight);
                *order = self.scoring.remainder(squares[row], scales[row]).to_bits();
            }
        }
        // The longest come first, and few postings are not worth a thread.
        let is_large = lists.iter().map(|list| list.len()).sum::<usize>() > SORTED;
        let tasks = lists.rchunks_mut(if is_large { 16 } else { usize::MAX });
        workers.map_long("sorting", tasks, |lists, check_cancel| {
            lists.iter_mut().try_for_each(|list| {
                list.sort_unstable_by_key(|it| {
                    Reverse(u128::from(it.order) << 32 | u128::from(!it.posting.row))
                });
                check_cancel()
            })
        })?;
        Ok(())
    }
}

/// Writes the slots, keys and ends of sorted `entries` with so many keys. Returns the long lists, and
/// gives the entries of the others the remainder 0.
fn store_directory<'e>(
    writer: &mut Writer,
    [slots_column, keys_column, ends_column, ..]: &mut [Column; 5],
    entries: &'e mut [Entry],
    count: usize,
) -> Result<Vec<&'e mut [Entry]>> {
    let (bits, mut long, mut end) = (slot_bits(count), Vec::new(), 0);
    let mut slots = vec![Slot::default(); (1 << bits) + 1];
    let mut lists = entries.chunk_by_mut(|a, b| a.order == b.order);
    let (mut keys, mut ends) = (Vec::new(), Vec::new());
    for step in ends_column.steps(count, SORTED) {
        for list in lists.by_ref().take(step.len()) {
            let (slot, mark) = slot_of(list[0].order, bits);
            slots[slot].marks |= mark;
            slots[slot + 1].first += 1;
            end += list.len() as u32;
            keys.push(list[0].order);
            ends.push(end);
            if list.len() > SHORT {
                long.push(list);
            } else {
                for entry in list {
                    entry.order = 0;
                }
            }
        }
        writer.append(keys_column, cast_slice(&keys))?;
        writer.append(ends_column, cast_slice(&ends))?;
        keys.clear();
        ends.clear();
    }
    for slot in 1..slots.len() {
        slots[slot].first += slots[slot - 1].first;
    }
    writer.append(slots_column, cast_slice(&slots))?;
    Ok(long)
}
