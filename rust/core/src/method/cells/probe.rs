//! Answers a batch of queries for a measured recall.
//!
//! Reading a bucket from memory costs several times more than scoring it, so in each round it is
//! read once for all queries that want it. A query still meets its buckets in the same order in any
//! batch: those of the first round by rank, and those of each later one by number.

use std::ops::Range;
use std::slice;

use super::layout::{Bucket, Run, Slots};
use super::prepared::{Margin, PreparedQuery};
use super::route::{FIRST, Origin, Ranked, Ranker, Route, Unfiltered};
use super::scorer::{Scratch, SlotFilter};
use super::shortlist::Shortlist;
use super::tuning::Tuning;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::runtime::Result;
use crate::simd::{LANES, Lines, prefetch};

/// Bounds the bucket reads, and so the memory, of one batch.
const READS: usize = 1 << 22;
const LARGEST_BATCH: usize = 1024;
const PARTS_A_CHECK: usize = 256;
/// A part of so many bytes is read too soon to hide the wait for the next. So that much is fetched of
/// the one that comes this many later.
const SHORT_PART: usize = 1024;
const PARTS_AHEAD: usize = 4;
/// Up to so many rows show how near a query's answers would be without its filter. The first round
/// holds about that many of the nearest.
const NEARBY: usize = 10;

pub struct MeasuredSearcher<'s> {
    pub ranker: Ranker<'s>,
    pub tuning: Tuning,
    pub goal: Goal,
    /// A search that has verified more rows than this is left to the scan.
    pub budget: u64,
    /// All live rows, if only some are eligible.
    pub unfiltered: Option<Corpus<'s>>,
    /// Whether any bucket may be depleted by removals.
    pub has_lost_rows: bool,
}

/// How far one query has come.
struct State {
    shortlist: Shortlist,
    prepared: PreparedQuery,
    route: Route,
}

/// That one query is to read one bucket.
#[derive(Clone, Copy)]
struct BucketRead {
    bucket: u16,
    query: u16,
    /// That of the centroid.
    score: f32,
    floor: f32,
}

/// A part of a bucket, and the reads that it serves.
struct BucketPart<'s> {
    bucket: Bucket,
    run: Run<'s>,
    reads: Range<usize>,
}

impl Searcher for MeasuredSearcher<'_> {
    fn batch_size(&self) -> usize {
        (READS / self.ranker.cells.centres.len()).clamp(16, LARGEST_BATCH)
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let (cells, mut states) = (self.ranker.cells, Vec::with_capacity(searches.len()));
        let queries: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
        cells.prepare_measured(&queries, |prepared, keys| {
            states.push(self.begin(corpus, prepared, keys, &mut searches[states.len()])?);
            Ok(())
        })?;
        while states.iter().any(|state| !state.route.is_finished()) {
            let mut reads = Vec::new();
            for (query, State { shortlist, route, .. }) in (0..).zip(&mut states) {
                route.next_round(&self.ranker, shortlist.horizon, |it, floor| {
                    reads.push(BucketRead {
                        bucket: it.number() as u16,
                        query,
                        score: it.score,
                        floor,
                    });
                });
            }
            self.read_buckets(corpus, &self.by_bucket(reads), &mut states, searches)?;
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

impl MeasuredSearcher<'_> {
    fn is_active(&self, search: &Search) -> bool {
        search.wants_more() && search.best.examined <= self.budget
    }

    /// Reads the first round of one query, and lays out the others.
    fn begin(
        &self,
        corpus: &Corpus,
        prepared: PreparedQuery,
        keys: &mut [f32],
        search: &mut Search,
    ) -> Result<State> {
        let (prepared, unfiltered) = self.without_filter(prepared, keys, search)?;
        let mut state = self.new_state(prepared, self.goal, search);
        let is_eligible =
            (self.has_lost_rows || corpus.share() < 1.0).then_some(|row| corpus.is_eligible(row));
        let mut is_last = None;
        let first = loop {
            let first = self.ranker.first_round(&state.prepared, keys, is_eligible.as_ref())?;
            self.read_first(corpus, &first, &mut state, search)?;
            // Where a filter leaves fewer than k rows nearby, the ranks begin beyond the k-th.
            let has_enough = unfiltered.is_none() || search.best.is_full();
            if is_last.unwrap_or(has_enough) || first.is_empty() || !self.is_active(search) {
                break first.first().copied();
            }
            is_last = Some(has_enough);
        };
        let Tuning { effort, usual, .. } = self.tuning;
        let strangeness = usual.zip(first).map_or(1.0, |(usual, it)| it.score / usual);
        let (effort, horizon) = (effort * strangeness.max(1.0), state.shortlist.horizon);
        let origin = Origin { least: first.map_or(0.0, |it| it.key.score()), unfiltered };
        state.route = Route::new(&self.ranker, (&state.prepared, keys), origin, effort, horizon);
        Ok(state)
    }

    /// Under a filter, reads the nearest buckets without it.
    fn without_filter(
        &self,
        prepared: PreparedQuery,
        keys: &mut [f32],
        Search { query, check_cancel, best, .. }: &Search,
    ) -> Result<(PreparedQuery, Option<Unfiltered>)> {
        let Some(all) = &self.unfiltered else { return Ok((prepared, None)) };
        let nearest = self.ranker.least(&prepared, keys, FIRST);
        let goal = Goal::Top { k: best.limit().min(NEARBY) };
        let mut search = Search::new(query.metric(), query.item(), goal, *check_cancel);
        let mut state = self.new_state(prepared, goal, &search);
        self.read_first(all, &nearest, &mut state, &mut search)?;
        let least = nearest.first().map_or(0.0, |it| it.key.score());
        let horizon = if search.best.is_full() { state.shortlist.horizon } else { 0.0 };
        Ok((state.prepared, Some(Unfiltered { least, horizon })))
    }

    fn new_state(&self, prepared: PreparedQuery, goal: Goal, search: &Search) -> State {
        let repeats = self.ranker.cells.measured_slots() == Slots::Fast;
        let score_share = self.tuning.score_share;
        let shortlist = Shortlist::new(search, goal, prepared.to_score, score_share, repeats);
        State { shortlist, prepared, route: Route::default() }
    }

    fn read_first(
        &self,
        corpus: &Corpus,
        buckets: &[Ranked],
        state: &mut State,
        search: &mut Search,
    ) -> Result<()> {
        let read = |bucket: &Ranked| BucketRead {
            bucket: bucket.number() as u16,
            query: 0,
            score: bucket.score,
            floor: f32::NEG_INFINITY,
        };
        let reads: Vec<_> = buckets.iter().map(read).collect();
        self.read_buckets(corpus, &reads, slice::from_mut(state), slice::from_mut(search))?;
        state.shortlist.verify_best(corpus, search)
    }

    /// Sorts `reads`, by counting if they are many.
    fn by_bucket(&self, mut reads: Vec<BucketRead>) -> Vec<BucketRead> {
        let buckets = self.ranker.cells.centres.len();
        if reads.len() < buckets / 4 || reads.is_sorted_by_key(|read| read.bucket) {
            reads.sort_unstable_by_key(|read| read.bucket);
            return reads;
        }
        let mut starts = vec![0_u32; buckets + 1];
        for read in &reads {
            starts[usize::from(read.bucket) + 1] += 1;
        }
        for bucket in 0..buckets {
            starts[bucket + 1] += starts[bucket];
        }
        let mut sorted = reads.clone();
        for read in reads {
            let start = &mut starts[usize::from(read.bucket)];
            sorted[*start as usize] = read;
            *start += 1;
        }
        sorted
    }

    /// The slack of the centroid's score, unless the bucket is too far for the query by now.
    #[inline]
    fn slack_if_near(&self, read: &BucketRead, bucket: &Bucket, state: &State) -> Option<f32> {
        let (centres, horizon) = (&self.ranker.cells.centres, state.shortlist.horizon);
        let slack =
            centres.slack(state.prepared.size, (read.bucket.into(), read.score), bucket.radius);
        let least = read.floor.max(centres.least_in_ball(read.score - slack, bucket.radius));
        (least <= horizon).then_some(slack)
    }

    /// Carries out `reads`, in which those of one bucket stand together.
    fn read_buckets(
        &self,
        corpus: &Corpus,
        reads: &[BucketRead],
        states: &mut [State],
        searches: &mut [Search],
    ) -> Result<()> {
        let (cells, margin) = (self.ranker.cells, Margin::Measured(self.tuning.margin));
        let (parts, mut scratch) = (self.parts(reads, states)?, Scratch::new());
        for (position, part) in parts.iter().enumerate() {
            if position % PARTS_A_CHECK == PARTS_A_CHECK - 1 {
                (searches[0].check_cancel)()?;
            }
            let next = parts.get(position + 1).map_or(&[][..], |next| next.run.groups);
            if let Some(BucketPart { run, .. }) = parts.get(position + PARTS_AHEAD) {
                prefetch(&run.groups[..run.groups.len().min(SHORT_PART)]);
            }
            // The next part is fetched a few lines at a time, along with each group of this one.
            let groups = part.run.slots.end.div_ceil(LANES);
            let lines = Lines::count(next).div_ceil(groups * part.reads.len());
            let (mut ahead, mut unfetched) = (Lines::of(next), Lines::count(next));
            for at in part.reads.clone() {
                if let [read, next, later, ..] = &reads[at..]
                    && read.query != next.query
                {
                    states[usize::from(next.query)].prepared.prefetch();
                    prefetch(&states[usize::from(later.query)..][..1]);
                    prefetch(&searches[usize::from(later.query)..][..1]);
                }
                let read = &reads[at];
                let state = &mut states[usize::from(read.query)];
                let search = &mut searches[usize::from(read.query)];
                let slack = self.slack_if_near(read, &part.bucket, state);
                let Some(slack) = slack.filter(|_| self.is_active(search)) else { continue };
                let State { shortlist, prepared, .. } = state;
                let (run, bound, lines) = (&part.run, shortlist.bound, lines.min(unfetched));
                let filter = SlotFilter { run, bound, ahead, lines, scratch: &mut scratch };
                ahead.skip(lines * groups);
                unfetched = unfetched.saturating_sub(lines * groups);
                let centroid = (read.bucket.into(), read.score, slack);
                cells.with_scorer(prepared, centroid, &part.bucket, margin, |scorer| {
                    scorer.filter_slots(filter, |score, row| shortlist.offer(corpus, score, row));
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

    /// What `reads` will read, without the buckets that are already too far for all who want them.
    /// Each segment is read in one go, since a part is fetched during one of about its size.
    fn parts(&self, reads: &[BucketRead], states: &[State]) -> Result<Vec<BucketPart<'_>>> {
        let mut parts = Vec::with_capacity((reads.len() * self.ranker.segments.len()).min(1024));
        for segment in &self.ranker.segments {
            let mut end = 0;
            for reads in reads.chunk_by(|a, b| a.bucket == b.bucket) {
                end += reads.len();
                let bucket = segment.get(reads[0].bucket.into())?;
                let is_near = |it: &BucketRead| {
                    self.slack_if_near(it, &bucket, &states[usize::from(it.query)]).is_some()
                };
                if bucket.start < bucket.end && reads.iter().any(is_near) {
                    for run in segment.runs(bucket.slots()) {
                        parts.push(BucketPart { bucket, run: run?, reads: end - reads.len()..end });
                    }
                }
            }
        }
        Ok(parts)
    }
}
