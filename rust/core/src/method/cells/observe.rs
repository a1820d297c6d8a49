//! Records what it would take to find the true neighbours of some queries. From that the host can
//! tell the recall of any setting, for any `k`, without running it.

use super::Cells;
use super::prepared::{Margin, PreparedQuery};
use super::route::{Gap, Ranked, Ranker, effort_share, later_rounds};
use super::scorer::Scorer;
use crate::math::Bitset;
use crate::method::{Corpus, EFFORTS, Neighbour, Observation, Truth};
use crate::runtime::{Result, Workers, corrupt};
use crate::simd::LANES;
use crate::store::Snapshot;

/// Queries of one task.
const TASK: usize = 16;
/// The rows that an effort reads are counted for the top so many.
const USUAL_K: usize = 10;

/// Where a slot of a row is.
struct Place {
    row: u32,
    segment: u16,
    bucket: u16,
    slot: usize,
}

struct Observer<'s> {
    ranker: Ranker<'s>,
    removed: &'s Bitset,
    /// In the order of their rows.
    places: Vec<Place>,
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
        let share = Corpus::new(snapshot, None)?.share();
        let ranker = Ranker::new(self, snapshot, share as f32)?;
        let wanted: Vec<_> = truths.iter().flat_map(|it| &it.hits).map(|hit| hit.row).collect();
        let wanted = Bitset::of(state.numbers(), &wanted);
        let (mut places, mut sizes) = (Vec::new(), vec![0.0; self.centres.len()]);
        for (segment, buckets) in ranker.segments.iter().enumerate() {
            for (bucket, size) in sizes.iter_mut().enumerate() {
                *size += buckets.get(bucket)?.slots().len() as f32;
                buckets.each_row(bucket, |slot, row| {
                    if wanted.contains(row) {
                        places.push(Place {
                            row,
                            segment: segment as u16,
                            bucket: bucket as u16,
                            slot,
                        });
                    }
                })?;
            }
        }
        places.sort_by_key(|place| place.row);
        let observer = Observer { ranker, removed: snapshot.removed()?, places, sizes };
        let parts = workers.map("calibrating", truths.chunks(TASK), |truths| {
            let queries: Vec<_> = truths.iter().map(|truth| truth.query).collect();
            let mut part = Vec::with_capacity(truths.len());
            self.prepare_measured(&queries, |prepared, keys| {
                part.push(observer.observe(&truths[part.len()], &prepared, keys)?);
                Ok(())
            })?;
            Ok(part)
        })?;
        Ok(parts.into_iter().flatten().collect())
    }
}

impl Observer<'_> {
    fn observe(
        &self,
        truth: &Truth,
        prepared: &PreparedQuery,
        keys: &mut [f32],
    ) -> Result<Observation> {
        let is_eligible = |row| !self.removed.contains(row) && !truth.left_out.contains(&row);
        let first = self.ranker.first_round(prepared, keys, Some(&is_eligible))?;
        let gaps = self.gaps(&first, self.ranker.within(prepared, keys, f32::MAX));
        let mut neighbours = Vec::with_capacity(truth.hits.len());
        for hit in &truth.hits {
            let score = prepared.to_score.score(hit.distance);
            // Of a row's slots, the one that is read at the lesser effort stands for it.
            let effort =
                |place: &&Place| self.ranker.effort(gaps[usize::from(place.bucket)].0, score);
            let from = &self.places[self.places.partition_point(|place| place.row < hit.row)..];
            let own = from.iter().take_while(|place| place.row == hit.row);
            let place = own.min_by(|a, b| effort(a).total_cmp(&effort(b)));
            let place = place.ok_or_else(|| corrupt!("a row is in no bucket"))?;
            let (Gap { gap, width }, centroid) = gaps[usize::from(place.bucket)];
            let [estimate, unit] = self.estimate(prepared, centroid, place)?;
            let nearer = truth.hits.partition_point(|other| other.distance < hit.distance) as f32;
            neighbours.push(Neighbour { nearer, score, gap, width, estimate, unit });
        }
        let bound = neighbours.iter().take(USUAL_K + 1).next_back().map_or(0.0, |it| it.score);
        let mut rows_by_effort = vec![0.0; EFFORTS.len()];
        for ((gap, _), size) in gaps.into_iter().zip(&self.sizes) {
            let needed = self.ranker.effort(gap, bound);
            if let Some(rows) = rows_by_effort.get_mut(EFFORTS.partition_point(|&it| it < needed)) {
                *rows += size;
            }
        }
        Ok(Observation {
            nearest: first.first().map_or(0.0, |it| it.score),
            neighbours,
            rows_by_effort,
            walk: None,
        })
    }

    /// The gap of each bucket and its centroid's score, given those of the `first` round and the
    /// `others` that can be read.
    fn gaps(&self, first: &[Ranked], mut others: Vec<Ranked>) -> Vec<(Gap, f32)> {
        let mut gaps = vec![(Gap { gap: f32::INFINITY, width: 0.0 }, 0.0); self.sizes.len()];
        for bucket in first {
            gaps[bucket.number()] = (Gap { gap: f32::MIN, width: 1.0 }, bucket.score);
        }
        let least = first.first().map_or(0.0, |it| it.key.score());
        let rounds: Vec<_> = later_rounds(others.len()).collect();
        for (number, round) in rounds.into_iter().enumerate().rev() {
            others[..round.end].select_nth_unstable_by_key(round.start, |bucket| bucket.key);
            let share = effort_share(number as u32 + 1);
            for bucket in &others[round] {
                let Gap { gap, width } = self.ranker.gap(bucket.key, least);
                gaps[bucket.number()] = (Gap { gap, width: share * width }, bucket.score);
            }
        }
        gaps
    }

    /// A slot's score without a margin, and what a margin of one takes off it. Its centroid has the
    /// given `score`.
    fn estimate(&self, prepared: &PreparedQuery, score: f32, place: &Place) -> Result<[f32; 2]> {
        let (cells, number) = (self.ranker.cells, usize::from(place.bucket));
        let segment = &self.ranker.segments[usize::from(place.segment)];
        let (bucket, (group, lane)) = (segment.get(number)?, segment.slot(place.slot)?);
        let slack = cells.centres.slack(prepared.size, (number, score), bucket.radius);
        let (centroid, margin) = ((number, score, slack), Margin::Measured(1.0));
        let [bare, lowered] = cells.with_scorer(prepared, centroid, &bucket, margin, |scorer| {
            [Scorer { margin: 0.0, ..scorer }, scorer].map(|scorer| {
                let mut scores = [[0.0; LANES]];
                scorer.score(group, &mut scores);
                scores[0][lane]
            })
        });
        Ok([bare, bare - lowered])
    }
}
