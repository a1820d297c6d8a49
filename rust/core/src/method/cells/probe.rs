//! Answers a batch of queries from the buckets.
//!
//! Reading a bucket from memory costs several times more than scoring it, so each is read once for
//! all queries that want it. A query still meets its buckets in the same order in any batch: the
//! nearest first, to get a bound, and then the others by number.

use std::ops::Range;

use super::aim::{Aim, Margin};
use super::layout::{Bucket, Buckets, Run};
use super::scorer::{Scratch, Sieve};
use super::shortlist::Shortlist;
use super::{Cells, Setting};
use crate::Result;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::ranking::{Scored, least};
use crate::simd::{LANES, Lines, prefetch};

/// Bounds the visits, and so the memory, of one batch.
const VISITS: usize = 1 << 18;
const LARGEST_BATCH: usize = 1024;
/// So many of the nearest buckets are read before the others.
const FIRST: usize = 3;
const STOPS_A_PULSE: usize = 256;

pub struct Prober<'s> {
    pub cells: &'s Cells,
    pub segments: Vec<Buckets<'s>>,
    pub setting: Setting,
    pub goal: Goal,
    /// A search that has verified more rows than this is left to the scan.
    pub budget: u64,
}

/// One query's wish to read one bucket.
#[derive(Clone, Copy)]
struct Visit {
    bucket: u16,
    query: u16,
    /// That of the centroid.
    score: f32,
}

/// A part of a bucket, and the visits that it serves.
struct Stop<'s> {
    bucket: Bucket,
    run: Run<'s>,
    visits: Range<usize>,
}

impl Searcher for Prober<'_> {
    fn batch_size(&self) -> usize {
        (VISITS / self.probes()).clamp(16, LARGEST_BATCH)
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let queries: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
        let mut tours = [Vec::new(), Vec::new()];
        let mut states = Vec::with_capacity(searches.len());
        self.cells.aim(&queries, self.margin(), |aim, scores, keys| {
            let query = states.len() as u16;
            let visit = |bucket| Visit { bucket, query, score: scores[usize::from(bucket)] };
            for (visits, buckets) in tours.iter_mut().zip(self.route(keys)) {
                visits.extend(buckets.into_iter().map(visit));
            }
            let search = &searches[states.len()];
            states.push((Shortlist::new(search, self.goal, aim.ruler, self.setting.reach), aim));
            Ok(())
        })?;
        for visits in tours {
            self.tour(corpus, &self.by_bucket(visits), &mut states, searches)?;
        }
        for ((shortlist, _), search) in states.iter_mut().zip(searches) {
            if self.is_active(search) {
                shortlist.finish(corpus, search)?;
                search.guarantee = self.guarantee(search);
            }
        }
        Ok(())
    }
}

impl Prober<'_> {
    fn probes(&self) -> usize {
        self.setting.probes.unwrap_or(usize::MAX).clamp(1, self.cells.centroids.len())
    }

    fn margin(&self) -> Margin {
        let Setting { probes, margin, .. } = self.setting;
        if probes.is_some() { Margin::Measured(margin) } else { Margin::Proven(margin) }
    }

    fn is_active(&self, search: &Search) -> bool {
        search.wants_more()
            && (search.best.examined <= self.budget || !self.cells.layout.has_factors)
    }

    /// `None` if the buckets held too few rows.
    fn guarantee(&self, search: &Search) -> Option<Guarantee> {
        match (self.goal, self.setting.probes) {
            (Goal::Top { .. } | Goal::Nearest { .. }, _) if !search.best.is_full() => None,
            (_, Some(_)) => Some(Guarantee::Measured),
            (_, None) if self.cells.layout.has_factors => Some(Guarantee::Proven),
            (_, None) => Some(Guarantee::Exact),
        }
    }

    /// The buckets that a query reads first, and those that it reads later, given their `keys`.
    fn route(&self, keys: &[f32]) -> [Vec<u16>; 2] {
        let early = FIRST.min(self.probes());
        let ranked = if self.setting.probes.is_some() { self.probes() } else { early };
        let mut first: Vec<_> = least(keys, ranked).iter().map(|it| it.number() as u16).collect();
        let mut later = first.split_off(early.min(first.len()));
        if self.setting.probes.is_none() {
            later.extend((0..self.probes() as u16).filter(|bucket| !first.contains(bucket)));
        }
        [first, later]
    }

    /// Sorts `visits`, by counting if they are many.
    fn by_bucket(&self, mut visits: Vec<Visit>) -> Vec<Visit> {
        let buckets = self.cells.centroids.len();
        if visits.len() < buckets / 4 {
            visits.sort_unstable_by_key(|visit| visit.bucket);
            return visits;
        }
        let mut starts = vec![0_u32; buckets + 1];
        for visit in &visits {
            starts[usize::from(visit.bucket) + 1] += 1;
        }
        for bucket in 0..buckets {
            starts[bucket + 1] += starts[bucket];
        }
        let mut sorted = visits.clone();
        for visit in visits {
            let start = &mut starts[usize::from(visit.bucket)];
            sorted[*start as usize] = visit;
            *start += 1;
        }
        sorted
    }

    /// Pays `visits`, which are sorted by bucket.
    fn tour(
        &self,
        corpus: &Corpus,
        visits: &[Visit],
        states: &mut [(Shortlist, Aim)],
        searches: &mut [Search],
    ) -> Result<()> {
        let (stops, mut scratch) = (self.stops(visits, states)?, Scratch::new());
        for (position, stop) in stops.iter().enumerate() {
            if position % STOPS_A_PULSE == STOPS_A_PULSE - 1 {
                (searches[0].pulse)()?;
            }
            let next = stops.get(position + 1).map_or(&[][..], |next| next.run.groups);
            // The next stop is fetched a few lines at a time, along with each group of this one.
            let groups = stop.run.slots.end.div_ceil(LANES);
            let lines = Lines::count(next).div_ceil(groups * stop.visits.len());
            let (mut ahead, mut unfetched) = (Lines::of(next), Lines::count(next));
            for at in stop.visits.clone() {
                if let [visit, next, later, ..] = &visits[at..]
                    && visit.query != next.query
                {
                    states[usize::from(next.query)].1.prefetch();
                    prefetch(&states[usize::from(later.query)..][..1]);
                    prefetch(&searches[usize::from(later.query)..][..1]);
                }
                let visit = &visits[at];
                let (shortlist, aim) = &mut states[usize::from(visit.query)];
                let search = &mut searches[usize::from(visit.query)];
                let centroid = (visit.bucket.into(), visit.score);
                let (least, scorer) = self.cells.bounds(aim, centroid, &stop.bucket, self.margin());
                if least > shortlist.horizon || !self.is_active(search) {
                    continue;
                }
                let (run, bound, lines) = (&stop.run, shortlist.bound, lines.min(unfetched));
                let sieve = Sieve { run, bound, ahead, lines, scratch: &mut scratch };
                ahead.skip(lines * groups);
                unfetched = unfetched.saturating_sub(lines * groups);
                scorer.sift(sieve, |score, row| {
                    if corpus.is_eligible(row) {
                        shortlist.rows.push(Scored::new(score, row));
                    }
                });
                if self.cells.layout.has_factors {
                    shortlist.tighten(corpus, search)?;
                } else {
                    search.best.examined += run.slots.len() as u64;
                    shortlist.accept(search);
                }
            }
        }
        Ok(())
    }

    /// What `visits` will read, without the buckets that are already too far for all who want them.
    fn stops(&self, visits: &[Visit], states: &[(Shortlist, Aim)]) -> Result<Vec<Stop<'_>>> {
        let (mut stops, mut end) = (Vec::new(), 0);
        for visits in visits.chunk_by(|a, b| a.bucket == b.bucket) {
            end += visits.len();
            for segment in &self.segments {
                let bucket = segment.get(visits[0].bucket.into())?;
                let is_near = |visit: &Visit| {
                    let (shortlist, aim) = &states[usize::from(visit.query)];
                    let centroid = (visit.bucket.into(), visit.score);
                    self.cells.bounds(aim, centroid, &bucket, self.margin()).0 <= shortlist.horizon
                };
                if bucket.start < bucket.end && visits.iter().any(is_near) {
                    for run in segment.runs(bucket.slots()) {
                        stops.push(Stop { bucket, run: run?, visits: end - visits.len()..end });
                    }
                }
            }
        }
        Ok(stops)
    }
}
