//! Records what it would take to find the true neighbours of some queries. From that the host can
//! tell the recall of any setting, for any `k`, without running it.

use std::collections::HashMap;

use super::Cells;
use super::aim::{Aim, Margin};
use super::layout::Buckets;
use super::scorer::Scorer;
use crate::bitset::Bitset;
use crate::error::corrupt;
use crate::method::Observations;
use crate::metric::Hit;
use crate::ranking::least;
use crate::store::Snapshot;
use crate::{Result, Workers};

/// Queries of one task.
const TASK: usize = 16;

/// Where a row is.
struct Place {
    segment: usize,
    bucket: usize,
    slot: usize,
}

impl Cells {
    pub(super) fn observations(
        &self,
        snapshot: &Snapshot,
        queries: &[&[u8]],
        neighbours: &[Vec<Hit>],
        workers: Workers,
    ) -> Result<Observations> {
        let (segments, count) =
            (self.open(snapshot, &snapshot.state().segments)?, self.centroids.len());
        let wanted: Vec<_> = neighbours.iter().flatten().map(|hit| hit.row).collect();
        let unwanted = Bitset::all_but(snapshot.state().len() as usize, &wanted);
        let (mut places, mut sizes) = (HashMap::with_capacity(wanted.len()), vec![0.0; count]);
        for (segment, buckets) in segments.iter().enumerate() {
            for (bucket, size) in sizes.iter_mut().enumerate() {
                buckets.each_row(bucket, |slot, row| {
                    *size += 1.0;
                    if !unwanted.contains(row) {
                        places.insert(row, Place { segment, bucket, slot });
                    }
                })?;
            }
        }
        let tasks = queries.chunks(TASK).zip(neighbours.chunks(TASK));
        let parts = workers.map("calibrating", tasks, |(queries, neighbours)| {
            let mut part = Observations { neighbours: Vec::new(), bucket_rows: vec![0.0; count] };
            let (mut neighbours, mut ranks) = (neighbours.iter(), vec![0; count]);
            self.aim(queries, Margin::Measured(0.0), |aim, scores, keys| {
                for (rank, bucket) in least(keys, count).into_iter().enumerate() {
                    ranks[bucket.number() as usize] = rank;
                    part.bucket_rows[rank] += sizes[bucket.number() as usize];
                }
                let hits = neighbours.next().map_or(&[][..], Vec::as_slice);
                for hit in hits {
                    let place =
                        places.get(&hit.row).ok_or_else(|| corrupt!("a row is in no bucket"))?;
                    let [estimate, unit] = self.estimate(&aim, scores, &segments, place)?;
                    let nearer = hits.partition_point(|other| other.distance < hit.distance);
                    let (probe, score) =
                        (ranks[place.bucket] as f32, aim.ruler.score(hit.distance));
                    part.neighbours.push([nearer as f32, probe, score, estimate, unit]);
                }
                Ok(())
            })?;
            Ok(part)
        })?;
        let mean = |rank: usize| {
            parts.iter().map(|part| part.bucket_rows[rank]).sum::<f64>() / queries.len() as f64
        };
        let bucket_rows = (0..count).map(mean).collect();
        let neighbours = parts.into_iter().flat_map(|part| part.neighbours).collect();
        Ok(Observations { neighbours, bucket_rows })
    }

    /// A slot's score without a margin, and what a margin of one takes off it.
    fn estimate(
        &self,
        aim: &Aim,
        scores: &[f32],
        segments: &[Buckets],
        place: &Place,
    ) -> Result<[f32; 2]> {
        let (segment, centroid) = (&segments[place.segment], (place.bucket, scores[place.bucket]));
        let (_, scorer) =
            self.bounds(aim, centroid, &segment.get(place.bucket)?, Margin::Measured(1.0));
        let (group, lane) = segment.slot(place.slot)?;
        let [bare, lowered] =
            [Scorer { margin: 0.0, ..scorer }, scorer].map(|it| it.of_group(group)[lane]);
        Ok([bare, bare - lowered])
    }
}
