//! Answers a batch of queries for a measured recall.
//!
//! Reading a bucket from memory costs several times more than scoring it, so in each round it is
//! read once for all queries that want it. A query still meets its buckets in the same order in any
//! batch: those of the first round by rank, and those of each later one by number.

use std::ops::Range;

use serde::Deserialize;

use super::aim::{Aim, Margin};
use super::layout::{Bucket, Run, Slots};
use super::route::{Ranked, Ranker, Route};
use super::scorer::{Scratch, Sieve};
use super::shortlist::Shortlist;
use crate::Result;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::simd::{LANES, Lines, prefetch};

/// Bounds the visits, and so the memory, of one batch.
const VISITS: usize = 1 << 22;
const LARGEST_BATCH: usize = 1024;
const STOPS_A_PULSE: usize = 256;
/// A stop of so many bytes is read too soon to hide the wait for the next. So that much is fetched of
/// the one that comes this many later.
const SHORT_STOP: usize = 1024;
const STOPS_AHEAD: usize = 4;

/// What a calibration chose.
#[derive(Clone, Copy, Deserialize)]
pub struct Setting {
    /// See [`super::route`].
    effort: f32,
    /// Few calibrated queries score higher for their nearest centroid. One that does is of a kind
    /// that the buckets were not made for, and its effort grows with that score.
    usual: Option<f32>,
    /// See [`Margin::Measured`].
    margin: f32,
    /// The share of the highest useful score within which a row is verified. It is below one only
    /// under a norm that ℓ2 bounds loosely.
    reach: f32,
}

pub struct Prober<'s> {
    pub ranker: Ranker<'s>,
    pub setting: Setting,
    pub goal: Goal,
    /// A search that has verified more rows than this is left to the scan.
    pub budget: u64,
}

/// How far one query has come.
struct State {
    shortlist: Shortlist,
    aim: Aim,
    route: Route,
}

/// One query's wish to read one bucket.
#[derive(Clone, Copy)]
struct Visit {
    bucket: u16,
    query: u16,
    /// That of the centroid.
    score: f32,
    floor: f32,
}

/// A part of a bucket, and the visits that it serves.
struct Stop<'s> {
    bucket: Bucket,
    run: Run<'s>,
    visits: Range<usize>,
}

impl Searcher for Prober<'_> {
    fn batch_size(&self) -> usize {
        (VISITS / self.ranker.cells.centres.len()).clamp(16, LARGEST_BATCH)
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let (cells, mut states) = (self.ranker.cells, Vec::with_capacity(searches.len()));
        let queries: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
        cells.aim_measured(&queries, |aim, keys| {
            states.push(self.begin(corpus, aim, keys, &mut searches[states.len()])?);
            Ok(())
        })?;
        while states.iter().any(|state| !state.route.is_finished()) {
            let mut visits = Vec::new();
            for (query, State { shortlist, route, .. }) in (0..).zip(&mut states) {
                route.next_round(&self.ranker, shortlist.horizon, |it, floor| {
                    visits.push(Visit {
                        bucket: it.number() as u16,
                        query,
                        score: it.score,
                        floor,
                    });
                });
            }
            self.tour(corpus, &self.by_bucket(visits), &mut states, searches)?;
            for (state, search) in states.iter_mut().zip(&mut *searches) {
                if !self.is_active(search) {
                    state.route = Route::default();
                } else if !state.route.is_finished() {
                    state.shortlist.verify_best(corpus, search)?;
                }
            }
        }
        for (state, search) in states.iter_mut().zip(searches) {
            if self.is_active(search) {
                state.shortlist.finish(corpus, search)?;
                // Otherwise the buckets held too few rows.
                search.guarantee = search.best.is_full().then_some(Guarantee::Measured);
            }
        }
        Ok(())
    }
}

impl Prober<'_> {
    fn is_active(&self, search: &Search) -> bool {
        search.wants_more() && search.best.examined <= self.budget
    }

    /// Reads the first round of one query, and lays out the others.
    fn begin(
        &self,
        corpus: &Corpus,
        aim: Aim,
        keys: &mut [f32],
        search: &mut Search,
    ) -> Result<State> {
        let Setting { effort, usual, reach, .. } = self.setting;
        let is_eligible = (corpus.share() < 1.0).then_some(|row| corpus.is_eligible(row));
        let first = self.ranker.first_round(&aim, keys, is_eligible.as_ref())?;
        let visit = |bucket: &Ranked| Visit {
            bucket: bucket.number() as u16,
            query: 0,
            score: bucket.score,
            floor: f32::NEG_INFINITY,
        };
        let visits: Vec<_> = first.iter().map(visit).collect();
        let repeats = self.ranker.cells.measured_slots() == Slots::Fast;
        let shortlist = Shortlist::new(search, self.goal, aim.ruler, reach, repeats);
        let mut states = [State { shortlist, aim, route: Route::default() }];
        self.tour(corpus, &visits, &mut states, std::slice::from_mut(search))?;
        let [mut state] = states;
        state.shortlist.verify_best(corpus, search)?;
        let strangeness = usual.zip(visits.first()).map_or(1.0, |(usual, it)| it.score / usual);
        let effort = effort * strangeness.max(1.0);
        let (least, horizon) =
            (first.first().map_or(0.0, |it| it.key.score()), state.shortlist.horizon);
        state.route = Route::new(&self.ranker, (&state.aim, keys), least, effort, horizon);
        Ok(state)
    }

    /// Sorts `visits`, by counting if they are many.
    fn by_bucket(&self, mut visits: Vec<Visit>) -> Vec<Visit> {
        let buckets = self.ranker.cells.centres.len();
        if visits.len() < buckets / 4 || visits.is_sorted_by_key(|visit| visit.bucket) {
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

    /// The slack of the centroid's score, unless the bucket is too far for the query by now.
    #[inline]
    fn admit(&self, visit: &Visit, bucket: &Bucket, state: &State) -> Option<f32> {
        let (centres, horizon) = (&self.ranker.cells.centres, state.shortlist.horizon);
        let slack =
            centres.slack(state.aim.size, (visit.bucket.into(), visit.score), bucket.radius);
        let least = visit.floor.max(centres.least_in_ball(visit.score - slack, bucket.radius));
        (least <= horizon).then_some(slack)
    }

    /// Pays `visits`, in which those to one bucket stand together.
    fn tour(
        &self,
        corpus: &Corpus,
        visits: &[Visit],
        states: &mut [State],
        searches: &mut [Search],
    ) -> Result<()> {
        let (cells, margin) = (self.ranker.cells, Margin::Measured(self.setting.margin));
        let (stops, mut scratch) = (self.stops(visits, states)?, Scratch::new());
        for (position, stop) in stops.iter().enumerate() {
            if position % STOPS_A_PULSE == STOPS_A_PULSE - 1 {
                (searches[0].pulse)()?;
            }
            let next = stops.get(position + 1).map_or(&[][..], |next| next.run.groups);
            if let Some(Stop { run, .. }) = stops.get(position + STOPS_AHEAD) {
                prefetch(&run.groups[..run.groups.len().min(SHORT_STOP)]);
            }
            // The next stop is fetched a few lines at a time, along with each group of this one.
            let groups = stop.run.slots.end.div_ceil(LANES);
            let lines = Lines::count(next).div_ceil(groups * stop.visits.len());
            let (mut ahead, mut unfetched) = (Lines::of(next), Lines::count(next));
            for at in stop.visits.clone() {
                if let [visit, next, later, ..] = &visits[at..]
                    && visit.query != next.query
                {
                    states[usize::from(next.query)].aim.prefetch();
                    prefetch(&states[usize::from(later.query)..][..1]);
                    prefetch(&searches[usize::from(later.query)..][..1]);
                }
                let visit = &visits[at];
                let state = &mut states[usize::from(visit.query)];
                let search = &mut searches[usize::from(visit.query)];
                let slack = self.admit(visit, &stop.bucket, state);
                let Some(slack) = slack.filter(|_| self.is_active(search)) else { continue };
                let State { shortlist, aim, .. } = state;
                let (run, bound, lines) = (&stop.run, shortlist.bound, lines.min(unfetched));
                let sieve = Sieve { run, bound, ahead, lines, scratch: &mut scratch };
                ahead.skip(lines * groups);
                unfetched = unfetched.saturating_sub(lines * groups);
                let centroid = (visit.bucket.into(), visit.score, slack);
                cells.with_scorer(aim, centroid, &stop.bucket, margin, |scorer| {
                    scorer.sift(sieve, |score, row| shortlist.offer(corpus, score, row));
                });
                if cells.layout.has_factors {
                    shortlist.tighten(corpus, search)?;
                } else {
                    shortlist.accept(run.slots.len(), search);
                }
            }
        }
        Ok(())
    }

    /// What `visits` will read, without the buckets that are already too far for all who want them.
    /// Each segment is read in one go, since a stop is fetched during one of about its size.
    fn stops(&self, visits: &[Visit], states: &[State]) -> Result<Vec<Stop<'_>>> {
        let mut stops = Vec::with_capacity((visits.len() * self.ranker.segments.len()).min(1024));
        for segment in &self.ranker.segments {
            let mut end = 0;
            for visits in visits.chunk_by(|a, b| a.bucket == b.bucket) {
                end += visits.len();
                let bucket = segment.get(visits[0].bucket.into())?;
                let is_near =
                    |it: &Visit| self.admit(it, &bucket, &states[usize::from(it.query)]).is_some();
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
