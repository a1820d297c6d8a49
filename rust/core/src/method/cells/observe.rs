//! Records what it would take to find the true neighbours of some queries. From that the host can
//! tell the recall of any setting, for any `k`, without running it.

use std::collections::HashMap;

use super::Cells;
use super::aim::{Aim, Margin};
use super::route::{FIRST, Ranker, Ranking, fading, round_of};
use super::scorer::Scorer;
use crate::bitset::Bitset;
use crate::error::corrupt;
use crate::method::{EFFORTS, Neighbour, Observation, Truth};
use crate::ranking::least;
use crate::store::Snapshot;
use crate::{Result, Workers};

/// Queries of one task.
const TASK: usize = 16;
/// The rows that an effort reads are counted for the top so many.
const USUAL_K: usize = 10;

/// Where a row is.
struct Place {
    segment: usize,
    bucket: usize,
    slot: usize,
}

struct Observer<'s> {
    ranker: Ranker<'s>,
    removed: &'s Bitset,
    places: HashMap<u32, Place>,
    /// The slots of each bucket.
    sizes: Vec<f32>,
}

impl Cells {
    pub(super) fn observations(
        &self,
        snapshot: &Snapshot,
        truths: &[Truth],
        workers: Workers,
    ) -> Result<Vec<Observation>> {
        let state = snapshot.state();
        let share = f64::from(state.live()) / f64::from(state.len());
        let ranker = Ranker::new(self, self.open(snapshot, &state.segments)?, share as f32)?;
        let wanted: Vec<_> = truths.iter().flat_map(|it| &it.hits).map(|hit| hit.row).collect();
        let unwanted = Bitset::all_but(state.len() as usize, &wanted);
        let mut places = HashMap::with_capacity(wanted.len());
        let mut sizes = vec![0.0; self.centres.len()];
        for (segment, buckets) in ranker.segments.iter().enumerate() {
            for (bucket, size) in sizes.iter_mut().enumerate() {
                buckets.each_row(bucket, |slot, row| {
                    *size += 1.0;
                    if !unwanted.contains(row) {
                        places.insert(row, Place { segment, bucket, slot });
                    }
                })?;
            }
        }
        let observer = Observer { ranker, removed: snapshot.removed()?, places, sizes };
        let parts = workers.map("calibrating", truths.chunks(TASK), |truths| {
            let queries: Vec<_> = truths.iter().map(|truth| truth.query).collect();
            let mut part = Vec::with_capacity(truths.len());
            self.aim(&queries, Some(Margin::Measured(0.0)), |aim, scores| {
                part.push(observer.observe(&truths[part.len()], &aim, scores)?);
                Ok(())
            })?;
            Ok(part)
        })?;
        Ok(parts.into_iter().flatten().collect())
    }
}

impl Observer<'_> {
    fn observe(&self, truth: &Truth, aim: &Aim, scores: &[f32]) -> Result<Observation> {
        let is_eligible = |row| !self.removed.contains(row) && !truth.left_out.contains(&row);
        let Ranking { keys, first } = self.ranker.rank(scores, Some(&is_eligible))?;
        let nearest = first.first().map_or(0.0, |bucket| scores[bucket.number() as usize]);
        // For each bucket, the numerator and the denominator of the effort that it takes.
        let mut ways = vec![(f32::INFINITY, 0.0); keys.len()];
        for bucket in &first {
            ways[bucket.number() as usize] = (f32::MIN, 1.0);
        }
        for (rank, bucket) in least(&keys, keys.len()).into_iter().enumerate().skip(FIRST) {
            let (number, round) = (bucket.number() as usize, round_of(rank));
            ways[number] = match self.ranker.radii.get(number) {
                _ if bucket.score() == f32::INFINITY => break,
                Some(radius) => (bucket.score(), fading(round) * radius),
                None => (bucket.score() - first[0].score(), fading(round)),
            };
        }
        let mut neighbours = Vec::with_capacity(truth.hits.len());
        for hit in &truth.hits {
            let place =
                self.places.get(&hit.row).ok_or_else(|| corrupt!("a row is in no bucket"))?;
            let [estimate, unit] = self.estimate(aim, scores, place)?;
            let nearer = truth.hits.partition_point(|other| other.distance < hit.distance) as f32;
            let ((gap, width), score) = (ways[place.bucket], aim.ruler.score(hit.distance));
            neighbours.push(Neighbour { nearer, score, gap, width, estimate, unit });
        }
        let bound = neighbours.iter().take(USUAL_K + 1).next_back().map_or(0.0, |it| it.score);
        let mut rows_by_effort = vec![0.0; EFFORTS.len()];
        for ((gap, width), size) in ways.into_iter().zip(&self.sizes) {
            let is_dot = !self.ranker.radii.is_empty();
            let needed = if is_dot { (gap - bound) / width } else { gap / (width * bound) };
            if let Some(rows) = rows_by_effort.get_mut(EFFORTS.partition_point(|&it| it < needed)) {
                *rows += size;
            }
        }
        Ok(Observation { nearest, neighbours, rows_by_effort })
    }

    /// A slot's score without a margin, and what a margin of one takes off it.
    fn estimate(&self, aim: &Aim, scores: &[f32], place: &Place) -> Result<[f32; 2]> {
        let (cells, segment) = (self.ranker.cells, &self.ranker.segments[place.segment]);
        let (bucket, score) = (segment.get(place.bucket)?, scores[place.bucket]);
        let slack = cells.centres.slack(aim.size, (place.bucket, score), bucket.radius);
        let (group, lane) = segment.slot(place.slot)?;
        let (centroid, margin) = ((place.bucket, score, slack), Margin::Measured(1.0));
        let [bare, lowered] = cells.with_scorer(aim, centroid, &bucket, margin, |scorer| {
            [Scorer { margin: 0.0, ..scorer }, scorer].map(|it| it.of_group(group)[lane])
        });
        Ok([bare, bare - lowered])
    }
}
