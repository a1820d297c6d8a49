//! Writes a segment of cells, bucket after bucket, so that it is never held in memory as a whole.

use std::ops::Range;

use super::Cells;
use super::layout::{BUCKET_BYTES, Bucket, Buckets, Layout};
use crate::metric::{exact_sum, squared_norm};
use crate::simd::{self, LANES};
use crate::store::{Column, Segment, Snapshot, Writer};
use crate::workers::pieces;
use crate::{Metric, Result, Workers};

/// Rows that share one matrix product.
const TILE: usize = 192;
/// Rows that one task encodes, on average.
const TASK: usize = 1024;
/// Tasks whose results are held at once.
const WAVE: usize = 128;

/// The slots of one bucket end to end, and its bounds.
#[derive(Clone, Default)]
struct Filled {
    slots: Vec<u8>,
    shadows: Vec<u8>,
    radius: f32,
    sine: f32,
}

/// Lays slots out in groups.
struct Packer {
    column: Column,
    /// The groups that are not in the column yet.
    pending: Vec<u8>,
    slots: usize,
}

impl Packer {
    fn new(writer: &mut Writer, slot_bytes: usize) -> Self {
        Self { column: writer.state.new_column(LANES * slot_bytes), pending: Vec::new(), slots: 0 }
    }

    /// `places` says where in a group the bytes of a lane go.
    fn pack<Places: Iterator<Item = usize>>(
        &mut self,
        slots: &[u8],
        places: impl Fn(usize) -> Places,
    ) {
        let width = self.column.width();
        for slot in slots.chunks_exact(width / LANES) {
            if self.slots.is_multiple_of(LANES) {
                self.pending.resize(self.pending.len() + width, 0);
            }
            let (group, mut bytes) = (self.pending.len() - width, slot.iter().copied());
            places(self.slots % LANES).for_each(|place| {
                self.pending[group + place] = bytes.next().unwrap_or(0);
            });
            self.slots += 1;
        }
    }

    fn write_full(&mut self, writer: &mut Writer) -> Result<()> {
        let full = (self.slots / LANES - self.column.len()) * self.column.width();
        writer.append(&mut self.column, self.pending.drain(..full).as_slice())
    }
}

impl Cells {
    pub(super) fn write(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment> {
        let (layout, count) = (self.layout, self.centres.len());
        let members = self.assign(&writer.snapshot(), rows, workers)?;
        let total = members.len() + older.iter().map(|old| old.rows as usize).sum::<usize>();
        let mut directory = writer.state.new_column(BUCKET_BYTES);
        let mut groups = Packer::new(writer, layout.slot_bytes());
        let mut shadows = self.axes.as_ref().map(|axes| Packer::new(writer, axes.slot_bytes()));
        let mut records = Vec::new();
        let each = (TASK * count / total.max(1)).clamp(1, count);
        for wave in pieces(0..count, WAVE * each) {
            let filled = {
                let snapshot = writer.snapshot();
                let older = self.open(&snapshot, older)?;
                workers.map("sketching", pieces(wave, each), |buckets| {
                    self.fill(&snapshot, &older, &members, buckets)
                })?
            };
            for Filled { slots, shadows: bytes, radius, sine } in filled.into_iter().flatten() {
                let start = groups.slots as u32;
                groups.pack(&slots, |lane| layout.places(lane));
                if let Some((shadows, axes)) = shadows.as_mut().zip(self.axes.as_ref()) {
                    shadows.pack(&bytes, |lane| axes.places(lane));
                }
                records.extend(Bucket { start, end: groups.slots as u32, radius, sine }.encode());
            }
            shadows.iter_mut().chain([&mut groups]).try_for_each(|it| it.write_full(writer))?;
        }
        writer.append(&mut directory, &records)?;
        let (rows, mut columns) = (groups.slots as u32, vec![directory]);
        for Packer { mut column, pending, .. } in [groups].into_iter().chain(shadows) {
            writer.append(&mut column, &pending)?;
            columns.push(column);
        }
        Ok(Segment { rows, columns })
    }

    /// The bucket and the number of each live row of `rows`, in order.
    fn assign(
        &self,
        snapshot: &Snapshot,
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Vec<(u32, u32)>> {
        let (items, rows) = (snapshot.items(), snapshot.live_rows(rows)?);
        let buckets = workers.map("assigning", rows.chunks(4 * TILE), |rows| {
            let points = items.with_all(rows.iter().copied(), |items| self.space.points(items))?;
            Ok(self.centres.centroids.nearest(&points))
        })?;
        let mut members: Vec<_> = buckets.into_iter().flatten().zip(rows).collect();
        members.sort_unstable_by_key(|&(bucket, row)| u64::from(bucket) << 32 | u64::from(row));
        Ok(members)
    }

    /// The contents of `buckets`: the live slots of `older`, and then new ones for `members`.
    fn fill(
        &self,
        snapshot: &Snapshot,
        older: &[Buckets],
        members: &[(u32, u32)],
        buckets: Range<usize>,
    ) -> Result<Vec<Filled>> {
        let (items, removed) = (snapshot.items(), snapshot.removed()?);
        let mut filled = vec![Filled::default(); buckets.len()];
        for (bucket, filled) in buckets.clone().zip(&mut filled) {
            for segment in older {
                let old = segment.get(bucket)?;
                filled.radius = filled.radius.max(old.radius);
                filled.sine = filled.sine.max(old.sine);
                for slot in old.slots() {
                    let (group, lane) = segment.slot(slot)?;
                    if !removed.contains(Layout::row(group, lane)) {
                        self.layout.places(lane).for_each(|place| filled.slots.push(group[place]));
                        let shadows = segment.shadow_group(slot)?;
                        let places = self.axes.iter().flat_map(|axes| axes.places(lane));
                        places.for_each(|place| filled.shadows.push(shadows[place]));
                    }
                }
            }
        }
        let before = |end: usize| members.partition_point(|&(bucket, _)| (bucket as usize) < end);
        for tile in members[before(buckets.start)..before(buckets.end)].chunks(TILE) {
            items.with_all(tile.iter().map(|&(_, row)| row), |items| {
                self.encode(tile, items, &mut filled, buckets.start);
            })?;
        }
        Ok(filled)
    }

    /// Adds a slot for each of `members` to `filled`, which begins with the bucket `first`.
    fn encode(&self, members: &[(u32, u32)], items: &[&[u8]], filled: &mut [Filled], first: usize) {
        let (dim, bits) = (self.space.dim(), 8 * self.layout.code_bytes);
        let mut residuals = self.space.points(items);
        for (residual, &(bucket, _)) in residuals.chunks_exact_mut(dim).zip(members) {
            let centroid = self.centres.centroids.get(bucket as usize);
            residual.iter_mut().zip(centroid).for_each(|(value, centre)| *value -= centre);
        }
        let rotated = self.rotation.as_ref().map(|rotation| {
            let centroids = || rotation.of_points(self.centres.centroids.values());
            (rotation.of_points(&residuals), self.rotated_centroids.get_or_init(centroids))
        });
        let projected = self.axes.as_ref().map(|axes| (axes, axes.of_residuals(&residuals)));
        for (at, &(bucket, row)) in members.iter().enumerate() {
            let filled = &mut filled[bucket as usize - first];
            let squared = squared_norm(&residuals[at * dim..][..dim]);
            filled.radius = filled.radius.max(squared.sqrt() as f32);
            if let Some((images, centroids)) = &rotated {
                let image = &images[at * bits..][..bits];
                let centroid = Some(&centroids[bucket as usize * bits..][..bits])
                    .filter(|_| !self.centres.is_origin(bucket as usize));
                simd::vectorised(
                    #[inline(always)]
                    || self.sketch(squared, image, centroid, filled),
                );
            } else {
                let padding = std::iter::repeat(&0);
                filled.slots.extend(items[at].iter().chain(padding).take(self.layout.code_bytes));
            }
            filled.slots.extend(row.to_le_bytes());
            if let Some((axes, images)) = &projected {
                let centroid = axes.of_centroid(&self.centres.centroids, bucket as usize);
                let centroid = Some(centroid).filter(|_| self.metric != Metric::Dot);
                let image = &images[at * axes.len()..][..axes.len()];
                axes.encode(squared, image, centroid, &mut filled.shadows);
                filled.shadows.extend(row.to_le_bytes());
            }
        }
    }

    /// Appends the code and the factors for a residual with this squared norm and this `image`,
    /// whose centroid has the image `centroid` unless it is the origin. The module's comment says
    /// what they are.
    #[inline(always)]
    fn sketch(&self, squared: f64, image: &[f32], centroid: Option<&[f32]>, filled: &mut Filled) {
        let signs =
            |values: &[f32; 8]| (0..8).map(|at| u8::from(values[at] > 0.0) << (7 - at)).sum();
        filled.slots.extend(image.as_chunks().0.iter().map::<u8, _>(signs));
        let signed = |values| exact_sum(image, values, |sign, x| if sign > 0.0 { x } else { -x });
        let (mut constant, mut slope) = (0.0, 0.0);
        // A shorter residual is lost in the rounding that every score allows for.
        if squared > 1e-30 {
            let sum = signed(image);
            slope = 2.0 * squared / sum;
            if self.metric != Metric::Dot {
                constant = squared + slope * centroid.map_or(0.0, signed);
            }
            let cosine_squared = sum * sum / (squared * image.len() as f64);
            filled.sine = filled.sine.max((1.0 - cosine_squared).max(0.0).sqrt() as f32);
        }
        filled.slots.extend([constant, slope].into_iter().flat_map(|x| (x as f32).to_le_bytes()));
    }
}
