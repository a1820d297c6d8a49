//! Splits the largest buckets, and leaves the others as they are.
//!
//! The parts of a bucket take its number and new ones. It is emptied in the directories of all
//! segments, and its rows go into a new segment, each to its nearest centroid as a new row would.
//! A second fast slot only chooses among the parts.
//!
//! No other row moves, which is why each centroid has a birth. Rows of a new kind that are scattered over
//! old buckets get a further fast slot in the nearest part. Otherwise a measured search would have to
//! read far beyond the parts to find them, until there is a new plan.

use std::collections::{BinaryHeap, HashSet};
use std::ops::Range;

use super::encode::Member;
use super::layout::{BUCKET_BYTES, Buckets, Slots};
use super::write::{Members, TILE};
use super::{Cells, Plan};
use crate::math::kmeans::lloyd;
use crate::math::random::Arrays;
use crate::method::{DataShape, add_segment, is_held_out};
use crate::runtime::{Result, Workers, parse};
use crate::store::{ColumnReader, Snapshot, Writer};

/// The most rows that each part's centroid is fitted to.
const ROWS_A_PART: usize = 128;

/// A bucket that is split.
struct Parent {
    /// Those of its parts. The first is its own.
    numbers: Vec<usize>,
    /// The rows of its main slots, and those that have their second fast slot in it.
    rows: Vec<u32>,
    guests: Vec<u32>,
}

impl Cells {
    pub(super) fn split(
        &self,
        writer: &mut Writer,
        plan: &str,
        misfits: Range<u32>,
        merged_bytes: usize,
        workers: Workers,
    ) -> Result<()> {
        let mut plan: serde_json::Value = parse("plan", plan.as_bytes())?;
        let wanted = plan["buckets"].as_u64().unwrap_or(0).min(u16::MAX.into()) as usize;
        let (mut parents, mut centroids, mut count) = (Vec::new(), Vec::new(), self.centres.len());
        for (mut parent, parts) in
            self.divided(&writer.snapshot()?, wanted.saturating_sub(count), workers)?
        {
            parent.numbers.extend(count..count + parts.len() - 1);
            count += parts.len() - 1;
            centroids.extend(parent.numbers.iter().copied().zip(parts));
            parents.push(parent);
        }
        plan["buckets"] = count.into();
        let (plan, mut arrays) = (plan.to_string(), Arrays::fresh(0));
        self.centres.amend(&centroids, &self.space, &mut arrays)?;
        writer.amend_plan(&plan, &arrays.into_made())?;
        self.empty(writer, &parents, count, workers)?;
        let (cells, members) = {
            let snapshot = writer.snapshot()?;
            let data = DataShape { metric: self.metric, dim: self.space.dim(), sample: &[] };
            let mut arrays =
                Arrays::Stored(&|name| snapshot.array(&snapshot.state().buckets, name));
            let cells =
                Self::new(&parse::<Plan>("plan", plan.as_bytes())?, data, &mut arrays, workers)?;
            let members = cells.members(&snapshot, &parents, misfits, workers)?;
            (cells, members)
        };
        let rows = (members.main.len(), writer.state.len());
        add_segment(writer, rows, merged_bytes, workers, |writer, older| {
            cells.write(writer, older, members, workers)
        })
    }

    /// The buckets to split for up to so many `more`, each with the centroids of its parts.
    fn divided(
        &self,
        snapshot: &Snapshot,
        more: usize,
        workers: Workers,
    ) -> Result<Vec<(Parent, Vec<Vec<f32>>)>> {
        let (segments, items) = (&snapshot.state().buckets.segments, snapshot.items());
        let main = self.open(snapshot, segments, Slots::Main)?;
        let measured = self.open(snapshot, segments, self.measured_slots())?;
        let divide = |(number, parts): (usize, usize)| {
            let rows = live_rows(snapshot, &main, number)?;
            let training: Vec<_> = rows.iter().copied().filter(|&row| !is_held_out(row)).collect();
            let sample =
                training.iter().step_by(training.len().div_ceil(ROWS_A_PART * parts).max(1));
            let points = items.with_all(sample.copied(), |items| {
                // Copies stay together, and each try to part them would move them all.
                let is_varied = 2 * items.iter().collect::<HashSet<_>>().len() > items.len();
                self.space.points(if is_varied { items } else { &[] })
            })?;
            let points: Vec<_> = points.chunks(self.space.dim()).collect();
            let parts = lloyd::divide(&points, parts);
            let mut guests = live_rows(snapshot, &measured, number)?;
            let mut own = rows.iter().peekable();
            guests.retain(|row| own.next_if_eq(&row).is_none());
            Ok((Parent { numbers: vec![number], rows, guests }, parts))
        };
        let mut sizes = vec![0; self.centres.len()];
        for segment in &main {
            for (number, size) in sizes.iter_mut().enumerate() {
                *size += segment.get(number)?.slots().len();
            }
        }
        // A second try passes on the share of the buckets that could not be split.
        let (mut divided, mut left) = (Vec::new(), more);
        for _ in 0..2 {
            let chosen = shares(&sizes, left);
            for &(number, _) in &chosen {
                sizes[number] = 0;
            }
            let tried = workers.map("splitting", chosen.into_iter(), divide)?;
            for (parent, parts) in tried.into_iter().filter(|(_, parts)| parts.len() > 1) {
                left -= parts.len() - 1;
                divided.push((parent, parts));
            }
        }
        Ok(divided)
    }

    /// Rewrites the directories for `count` buckets, of which the parts of `parents` are empty.
    fn empty(
        &self,
        writer: &mut Writer,
        parents: &[Parent],
        count: usize,
        workers: Workers,
    ) -> Result<()> {
        for segment in 0..writer.state.buckets.segments.len() {
            for position in self.slots().iter().map(|&slots| self.columns(slots).start) {
                let old = writer.state.buckets.segments[segment].columns[position];
                let mut records: Vec<[u8; BUCKET_BYTES]> = {
                    let snapshot = writer.snapshot()?;
                    snapshot.verify_inputs([old], workers)?;
                    ColumnReader::new(&snapshot, old).to_vec(0..old.len())?
                };
                records.resize(count, [0; BUCKET_BYTES]);
                for parent in parents {
                    records[parent.numbers[0]] = [0; BUCKET_BYTES];
                }
                let mut new = writer.state.new_column(BUCKET_BYTES);
                writer.append(&mut new, records.as_flattened())?;
                writer.drop_column(old)?;
                writer.state.buckets.segments[segment].columns[position] = new;
            }
        }
        Ok(())
    }

    /// The slots for the tail, for the rows of `parents`, whose parts these cells have, and for `misfits`.
    fn members(
        &self,
        snapshot: &Snapshot,
        parents: &[Parent],
        misfits: Range<u32>,
        workers: Workers,
    ) -> Result<Members> {
        let (state, items, centroids) =
            (snapshot.state(), snapshot.items(), &self.centres.centroids);
        let mut members = Members::default();
        self.assign(
            snapshot,
            &snapshot.live_rows(state.buckets.indexed..state.len())?,
            &mut members,
            workers,
        )?;
        let points =
            |rows: &[u32]| items.with_all(rows.iter().copied(), |it| self.space.points(it));
        let to_nearest = |tiles: Vec<&[u32]>| {
            workers.map("assigning", tiles.into_iter(), |rows| {
                let nearest = centroids.nearest(&points(rows)?).into_iter().zip(rows);
                Ok(nearest.map(|(bucket, &row)| Member::new(bucket, row)).collect::<Vec<_>>())
            })
        };
        let moved = to_nearest(parents.iter().flat_map(|it| it.rows.chunks(TILE)).collect())?;
        members.main.extend(moved.iter().flatten());
        if self.measured_slots() == Slots::Fast {
            let guests: Vec<_> = parents
                .iter()
                .flat_map(|it| it.guests.chunks(TILE).map(|rows| (rows, &it.numbers)))
                .collect();
            let guests = workers.map("assigning", guests.into_iter(), |(rows, numbers)| {
                let points = points(rows)?;
                let nearest =
                    points.chunks(centroids.dim()).map(|it| centroids.nearest_of(it, numbers));
                Ok(nearest
                    .zip(rows)
                    .map(|(bucket, &row)| Member::new(bucket, row))
                    .collect::<Vec<_>>())
            })?;
            members.fast.extend(moved.iter().chain(&guests).flatten());
            let parts: HashSet<_> = parents.iter().flat_map(|it| &it.numbers).collect();
            let misfits =
                snapshot.live_rows(misfits.start..misfits.end.min(state.buckets.indexed))?;
            let misfits = to_nearest(misfits.chunks(TILE).collect())?.into_iter().flatten();
            members.fast.sort_unstable();
            let is_new = |it: &Member| members.fast.binary_search(it).is_err();
            let further: Vec<_> =
                misfits.filter(|it| parts.contains(&it.bucket()) && is_new(it)).collect();
            members.fast.extend(further);
        }
        Ok(members)
    }
}

/// The live rows of a bucket in order, each as often as it has a slot there.
fn live_rows(snapshot: &Snapshot, segments: &[Buckets], number: usize) -> Result<Vec<u32>> {
    let (removed, mut rows) = (snapshot.removed()?, Vec::new());
    for segment in segments {
        segment.each_row(number, |_, row| rows.push(row))?;
    }
    rows.retain(|&row| !removed.contains(row));
    rows.sort_unstable();
    Ok(rows)
}

/// Gives out `more` buckets, each to the bucket whose parts are largest then. Returns the number of
/// each that got any, and how many parts it has.
fn shares(sizes: &[usize], more: usize) -> Vec<(usize, usize)> {
    let mut parts = vec![1; sizes.len()];
    let mut largest: BinaryHeap<_> = sizes.iter().copied().zip(0..).collect();
    for _ in 0..more {
        let Some((2.., number)) = largest.pop() else { break };
        parts[number] += 1;
        largest.push((sizes[number] / parts[number], number));
    }
    parts.into_iter().enumerate().filter(|&(_, parts)| parts > 1).collect()
}
