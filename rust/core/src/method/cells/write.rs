//! Writes a segment of cells, some buckets at a time, so that it is never held in memory as a whole.

use std::ops::Range;

use super::Cells;
use super::encode::{Encoded, Member};
use super::layout::{BUCKET_BYTES, Bucket, Buckets, Layout, Slots};
use super::packer::Packer;
use crate::math::Bitset;
use crate::runtime::{Result, Workers, corrupt, input, pieces};
use crate::simd::LANES;
use crate::store::{Column, Segment, Snapshot, Writer};

/// Rows that share one matrix product, and that make one task.
pub const TILE: usize = 192;
/// About so many bytes of slots are held at once.
const WAVE: usize = 4 << 20;
/// The standard deviations by which a bucket's size may fall by chance.
const CHANCE: f64 = 1.5;

/// The slots that some rows are to get, by [`Slots`].
#[derive(Default)]
pub struct Members {
    pub main: Vec<Member>,
    pub fast: Vec<Member>,
}

/// The columns for one kind of slot, as far as they are in memory.
struct Packers {
    directory: Vec<u8>,
    groups: Packer,
    projections: Option<Packer>,
}

impl Packers {
    fn each(&mut self) -> impl Iterator<Item = &mut Packer> {
        [&mut self.groups].into_iter().chain(&mut self.projections)
    }

    /// Adds the slots that `segment` has in a bucket for the rows to `keep`, and returns their bounds.
    fn copy(
        &mut self,
        segment: &Buckets,
        number: usize,
        mut keep: impl FnMut(u32) -> bool,
    ) -> Result<[f32; 2]> {
        let bucket = segment.get(number)?;
        for first in (bucket.slots().start / LANES * LANES..bucket.slots().end).step_by(LANES) {
            let (group, projections) = (segment.slot(first)?.0, segment.projection_group(first)?);
            let lanes =
                bucket.slots().start.saturating_sub(first)..LANES.min(bucket.slots().end - first);
            for lane in lanes.filter(|&lane| keep(Layout::row(group, lane))) {
                self.groups.push_lane(group, lane);
                self.projections.iter_mut().for_each(|packer| packer.push_lane(projections, lane));
            }
        }
        Ok([bucket.radius, bucket.sine])
    }

    /// Adds the slot at a `position` of `new`, and returns its bounds.
    fn add(&mut self, new: &Encoded, position: usize) -> [f32; 2] {
        for (packer, bytes) in self.each().zip([&new.slots, &new.projections]) {
            let width = packer.group_bytes() / LANES;
            packer.push(&bytes[position * width..][..width]);
        }
        new.bounds[position]
    }
}

impl Cells {
    /// Finds the buckets for `rows`.
    pub(super) fn assign(
        &self,
        snapshot: &Snapshot,
        rows: &[u32],
        members: &mut Members,
        workers: Workers,
    ) -> Result<()> {
        let (items, centroids) = (snapshot.items(), &self.centres.centroids);
        let has_fast = self.measured_slots() == Slots::Fast;
        let buckets = workers.map("assigning", rows.chunks(TILE), |rows| {
            let points = items.with_all(rows.iter().copied(), |items| self.space.points(items))?;
            Ok(if has_fast {
                centroids.nearest_and_second(&points)
            } else {
                centroids.nearest(&points).into_iter().map(|it| [it; 2]).collect()
            })
        })?;
        members.main.reserve_exact(rows.len());
        members.fast.reserve_exact(if has_fast { 2 * rows.len() } else { 0 });
        for ([first, second], &row) in buckets.into_iter().flatten().zip(rows) {
            members.main.push(Member::new(first, row));
            if has_fast {
                members.fast.push(Member::new(first, row));
                members.fast.extend((second != first).then(|| Member::new(second, row)));
            }
        }
        Ok(())
    }

    /// Writes one segment with the live slots of `older`, and with new ones for `members`.
    pub(super) fn write(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        members: Members,
        workers: Workers,
    ) -> Result<Segment> {
        let mut segment = Segment::default();
        self.write_buckets(writer, (older, members), 0..self.centres.len(), &mut segment, workers)?;
        Ok(segment)
    }

    /// Adds the next `buckets` to such a segment.
    pub(super) fn write_buckets(
        &self,
        writer: &mut Writer,
        (older, Members { main, fast }): (&[Segment], Members),
        buckets: Range<usize>,
        segment: &mut Segment,
        workers: Workers,
    ) -> Result<()> {
        for (&slots, mut members) in self.slots().iter().zip([main, fast]) {
            members.sort_unstable();
            let mut packers = Packers {
                directory: Vec::new(),
                groups: Packer::new(self.layout.shape()),
                projections: self.axes(slots).map(|axes| Packer::new(axes.shape())),
            };
            if buckets.start == 0 {
                let widths =
                    [BUCKET_BYTES].into_iter().chain(packers.each().map(|it| it.group_bytes()));
                segment.columns.extend(widths.map(|width| writer.state.new_column(width)));
            }
            let Some([directory, columns @ ..]) = segment.columns.get_mut(self.columns(slots))
            else {
                return Err(corrupt!("a merge lacks a column"));
            };
            // The slots that the last step left free in its last group stay so.
            let first = LANES * columns[0].len();
            packers.each().for_each(|packer| packer.slots = first);
            let sources = (older, &members[..], slots);
            self.write_slots(writer, sources, buckets.clone(), &mut packers, columns, workers)?;
            writer.append(directory, &packers.directory)?;
            if u32::try_from(packers.groups.slots).is_err() {
                return Err(input!("an index of vectors holds at most {} rows", u32::MAX / 2));
            } else if slots == Slots::Main {
                segment.rows += (packers.groups.slots - first) as u32;
            }
        }
        Ok(())
    }

    /// Appends one kind of slot of some `buckets` to its `columns`.
    fn write_slots(
        &self,
        writer: &mut Writer,
        (older, mut members, slots): (&[Segment], &[Member], Slots),
        buckets: Range<usize>,
        packers: &mut Packers,
        columns: &mut [Column],
        workers: Workers,
    ) -> Result<()> {
        let total = members.len() + older.iter().map(|old| old.rows as usize).sum::<usize>();
        let (count, bytes) = (self.centres.len(), total * self.layout.slot_bytes());
        for wave in pieces(buckets, count.div_ceil(bytes.div_ceil(WAVE).max(1))) {
            let (own, rest) =
                members.split_at(members.partition_point(|it| it.bucket() < wave.end));
            self.pack(&writer.snapshot()?, older, slots, (wave, own), packers, workers)?;
            for (packer, column) in packers.each().zip(&mut *columns) {
                packer.take_full(|groups| writer.append(column, groups))?;
            }
            members = rest;
        }
        for (packer, column) in packers.each().zip(&mut *columns) {
            writer.append(column, packer.groups())?;
        }
        Ok(())
    }

    /// Adds some `buckets`: in each the live slots of `older`, and then new ones for its `members`.
    fn pack(
        &self,
        snapshot: &Snapshot,
        older: &[Segment],
        slots: Slots,
        (buckets, members): (Range<usize>, &[Member]),
        packers: &mut Packers,
        workers: Workers,
    ) -> Result<()> {
        workers.report("sketching", buckets.start, self.centres.len())?;
        let live = f64::from(snapshot.state().live());
        let lasting = older.first().map_or(0.0, |it| (live / f64::from(it.rows)).min(1.0));
        let (items, older) = (snapshot.items(), self.open(snapshot, older, slots)?);
        let encoded = workers.map("sketching", members.chunks(TILE), |tile| {
            let rows = tile.iter().map(|member| member.row());
            items.with_all(rows, |items| self.encode(slots, tile, items))
        })?;
        let (removed, mut next) = (snapshot.removed()?, 0);
        for number in buckets {
            let start = packers.groups.slots as u32;
            let mut bucket = Bucket { start, ..Bucket::default() };
            let mut widen = |&[radius, sine]: &[f32; 2]| {
                (bucket.radius, bucket.sine) = (bucket.radius.max(radius), bucket.sine.max(sine));
            };
            let new = members[next..].iter().take_while(|it| it.bucket() == number).count();
            let mut vacant = 0;
            if slots == self.measured_slots() && snapshot.state().lost_rows() > 0 {
                vacant = vacant_slots(&older, number, removed, new, lasting)?;
            }
            let mut keep = |row| {
                !removed.contains(row) || vacant.checked_sub(1).map(|left| vacant = left).is_some()
            };
            for segment in &older {
                widen(&packers.copy(segment, number, &mut keep)?);
            }
            for at in next..next + new {
                widen(&packers.add(&encoded[at / TILE], at % TILE));
            }
            next += new;
            packers
                .directory
                .extend(Bucket { end: packers.groups.slots as u32, ..bucket }.encode());
        }
        Ok(())
    }
}

/// How many slots of removed rows a bucket keeps, when `older` segments are merged with so many `new`
/// slots. Only by those can a query tell that the bucket is [depleted](super::route).
///
/// The bucket should still have the share `lasting` of its slots in the oldest segment. If it has
/// fewer than chance explains, but any, it is filled up to that.
fn vacant_slots(
    older: &[Buckets],
    number: usize,
    removed: &Bitset,
    new: usize,
    lasting: f64,
) -> Result<usize> {
    let Some(oldest) = older.first() else { return Ok(0) };
    let (expected, mut live) = (lasting * oldest.get(number)?.slots().len() as f64, new);
    for segment in older {
        segment.each_row(number, |_, row| live += usize::from(!removed.contains(row)))?;
    }
    let lost = expected - live as f64;
    Ok(if live > 0 && lost > CHANCE * expected.sqrt() { lost as usize } else { 0 })
}
