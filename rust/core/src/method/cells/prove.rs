//! Answers queries with a proof. Geometry excludes buckets for certain. Rows are then excluded by
//! their sketches, with the probability that was asked, or for certain by their projections.
//!
//! A query reads its nearest buckets first, to get a bound. Then each other bucket is read once for
//! all queries of the batch that cannot exclude it.

use super::Cells;
use super::centres::{PointNorms, ROUNDING};
use super::layout::{Bucket, Buckets};
use super::prepared::{Margin, PreparedQuery};
use super::projections::ProjectionBounds;
use super::scorer::{Scratch, SlotFilter};
use super::shortlist::Shortlist;
use crate::math::byte_matrix::Vector;
use crate::math::ranking::least;
use crate::math::{exact_sum, squared_norm};
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::metric::Metric;
use crate::runtime::{Result, corrupt};
use crate::simd::Lines;

/// So many of the nearest buckets are read before the others.
const FIRST: usize = 12;
/// How often a query looks at whether its bounds bite.
const CHECKS: usize = 24;
/// Cache lines of sketches that are on their way from memory while others are scored.
const AHEAD: usize = 32;
/// A row's squared distances from the nearest centroids were compared with no more than the rounding
/// of products of vectors whose lengths sum to so many times its distance.
const TIGHT_EXTENT: f32 = 68.0;

pub struct ProvenSearcher<'s> {
    pub cells: &'s Cells,
    pub segments: Vec<Buckets<'s>>,
    pub goal: Goal,
    /// That of the sketches. Without one, projections are read instead.
    pub margin: Option<Margin>,
    /// A search that would verify more rows than this is left to the scan.
    pub budget: u64,
}

/// What one query sees of the centroids.
struct CentroidView {
    prepared: PreparedQuery,
    /// Infinite for the buckets that have been read.
    scores: Vec<f32>,
    /// The nearest centroid, and then each of the next few that is older than all before it.
    near_centroids: Vec<NearCentroid>,
    /// The point on the axes, as it is and rounded.
    image: Option<(Vec<f32>, Vector)>,
    shortlist: Shortlist,
    /// The rows verified for the nearest buckets.
    spent: u64,
    is_hopeless: bool,
}

/// A near centroid, whose bisectors with the others bound their buckets.
struct NearCentroid {
    birth: u32,
    /// The most that it can score for the query.
    score: f32,
    /// The scores that it gives the other centroids, and its size.
    scores: Vec<f32>,
    size: PointNorms,
}

/// A bucket's part in one segment, as it is read for one query after the other.
struct BucketPart<'a> {
    segment: &'a Buckets<'a>,
    number: usize,
    bucket: Bucket,
    /// Whether an earlier query has read it.
    is_cached: bool,
}

impl<'a> BucketPart<'a> {
    fn new(segment: &'a Buckets<'a>, number: usize) -> Result<Self> {
        Ok(Self { segment, number, bucket: segment.get(number)?, is_cached: false })
    }
}

impl Searcher for ProvenSearcher<'_> {
    fn batch_size(&self) -> usize {
        if self.margin.is_some() { 128 } else { 64 }
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let (mut views, mut scratch) = (Vec::with_capacity(searches.len()), Scratch::new());
        let queries: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
        self.cells.prepare(&queries, self.margin, |prepared, scores| {
            let search = &mut searches[views.len()];
            views.push(self.begin(corpus, (prepared, scores), search, &mut scratch)?);
            Ok(())
        })?;
        let count = self.cells.centres.len();
        for number in 0..count {
            for segment in &self.segments {
                let mut part = BucketPart::new(segment, number)?;
                for (view, search) in views.iter_mut().zip(&mut *searches) {
                    self.visit(corpus, &mut part, view, search, &mut scratch)?;
                }
            }
            if (number + 1).is_multiple_of(count.div_ceil(CHECKS)) {
                (searches[0].check_cancel)()?;
                for (view, search) in views.iter_mut().zip(&*searches) {
                    // The buckets' numbers are arbitrary, so those read so far are a sample.
                    let wanted =
                        search.best.examined - view.spent + view.shortlist.rows.len() as u64;
                    let share = ((number + 1) as f64 / count as f64).sqrt();
                    view.is_hopeless |= wanted as f64 > share * self.budget as f64;
                }
            }
        }
        let is_exact = self.margin.is_none() || !self.cells.layout.has_factors;
        for (view, search) in views.iter_mut().zip(searches).filter(|(it, _)| !it.is_hopeless) {
            view.shortlist.finish(corpus, search)?;
            search.guarantee = Some(if is_exact { Guarantee::Exact } else { Guarantee::Proven });
        }
        Ok(())
    }
}

impl ProvenSearcher<'_> {
    /// Reads the nearest buckets of one query.
    fn begin(
        &self,
        corpus: &Corpus,
        (prepared, scores): (PreparedQuery, &[f32]),
        search: &mut Search,
        scratch: &mut Scratch,
    ) -> Result<CentroidView> {
        let Cells { centres, axes, .. } = self.cells;
        let mut first = least(scores, FIRST.min(centres.len()));
        first.retain(|it| (it.number() as usize) < centres.len());
        first.first().ok_or_else(|| corrupt!("a row or a centroid is not finite"))?;
        let mut near_centroids: Vec<NearCentroid> = Vec::new();
        for (number, score) in first.iter().map(|it| (it.number() as usize, it.score())) {
            let birth = centres.births[number];
            if !centres.is_dot && near_centroids.last().is_none_or(|last| birth < last.birth) {
                let score = score + centres.slack(prepared.size, (number, score), 0.0);
                let (scores, size) = self.cells.scores(centres.centroids.get(number));
                near_centroids.push(NearCentroid { birth, score, scores, size });
            }
        }
        let axes = axes.as_ref().filter(|_| self.margin.is_none());
        let image = axes.map(|axes| axes.of_point(&prepared.point));
        let mut view = CentroidView {
            scores: scores.to_vec(),
            near_centroids,
            image: image.map(|image| (image.clone(), Vector::new(&image))),
            shortlist: Shortlist::new(search, self.goal, prepared.to_score, 1.0, false),
            prepared,
            spent: 0,
            is_hopeless: false,
        };
        for number in first.iter().map(|it| it.number() as usize) {
            for segment in &self.segments {
                self.visit(
                    corpus,
                    &mut BucketPart::new(segment, number)?,
                    &mut view,
                    search,
                    scratch,
                )?;
            }
            view.scores[number] = f32::INFINITY;
        }
        view.shortlist.finish(corpus, search)?;
        view.spent = search.best.examined;
        Ok(view)
    }

    /// Lists the rows of a bucket that the bounds do not exclude.
    #[inline]
    fn visit(
        &self,
        corpus: &Corpus,
        part: &mut BucketPart,
        view: &mut CentroidView,
        search: &mut Search,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let BucketPart { segment, number, bucket, is_cached } = *part;
        let score = view.scores[number];
        let is_wanted = score < f32::INFINITY && !view.is_hopeless && search.wants_more();
        if !is_wanted || bucket.slots().is_empty() {
            return Ok(());
        }
        let slack = self.cells.centres.slack(view.prepared.size, (number, score), bucket.radius);
        let floor = self.floor(view, number, &bucket, slack);
        if floor > view.shortlist.horizon {
            return Ok(());
        }
        part.is_cached = true;
        let CentroidView { prepared, shortlist, image, .. } = view;
        let (bound, centroid) = (shortlist.bound, (number, score, slack));
        let mut list = |score, row| shortlist.offer(corpus, score, row);
        if let Some(margin) = self.margin {
            self.cells.with_scorer(prepared, centroid, &bucket, margin, |scorer| {
                let lines = if is_cached { 0 } else { scorer.layout.group_bytes().div_ceil(64) };
                segment.runs(bucket.slots()).try_for_each(|run| {
                    let run = &run?;
                    let mut ahead = Lines::of(run.groups);
                    ahead.prefetch(if is_cached { 0 } else { AHEAD });
                    scorer
                        .filter_slots(SlotFilter { run, bound, ahead, lines, scratch }, &mut list);
                    Result::Ok(())
                })
            })?;
        } else if let Some(projection_bounds) =
            self.projection_bounds(prepared, image.as_ref(), centroid, &bucket)
        {
            for run in segment.projection_runs(bucket.slots()) {
                projection_bounds.filter_slots(&run?, bound, &mut list);
            }
        } else {
            segment.each_row(number, |_, row| list(floor, row))?;
        }
        if self.cells.layout.has_factors {
            return shortlist.tighten(corpus, search);
        }
        shortlist.accept(bucket.slots().len(), search);
        Ok(())
    }

    /// The least score in a bucket whose centroid's score is known to within `slack`.
    #[inline]
    fn floor(&self, view: &CentroidView, number: usize, bucket: &Bucket, slack: f32) -> f32 {
        let (centres, base) = (&self.cells.centres, view.scores[number] - slack);
        let in_ball = centres.least_in_ball(base, bucket.radius);
        // The bucket also lies on its own side of the bisector between its centroid and any that was
        // there before it, up to the rounding with which its rows were assigned.
        let near = view.near_centroids.iter().find(|it| it.birth <= centres.births[number]);
        let Some(NearCentroid { score, scores, size, .. }) = near else { return in_ball };
        let mut extent =
            view.prepared.size.norm + centres.norms[number] + size.norm + bucket.radius;
        if centres.is_tight(number) {
            extent = extent.min(TIGHT_EXTENT * bucket.radius);
        }
        let rounding = (self.cells.space.dim() + 64) as f32 * f32::EPSILON * extent * extent;
        let lead = (base - score - rounding).max(0.0);
        let squared = scores[number] + centres.slack(*size, (number, scores[number]), 0.0);
        in_ball.max(lead * (lead / (4.0 * squared + 1e-36))) - slack
    }

    fn projection_bounds<'a>(
        &self,
        prepared: &PreparedQuery,
        image: Option<&'a (Vec<f32>, Vector)>,
        (number, score, slack): (usize, f32, f32),
        bucket: &Bucket,
    ) -> Option<ProjectionBounds<'a>> {
        let (axes, (exact, image)) = self.cells.axes.as_ref().zip(image)?;
        // The squared length of `v`, and that of its image.
        let (whole, on_axes) = if self.cells.metric == Metric::Dot {
            (1.0 + ROUNDING, squared_norm(exact) as f32)
        } else {
            let centroid = axes.of_centroid(&self.cells.centres.centroids, number);
            (score + slack, exact_sum(exact, centroid, |a, b| (a - b) * (a - b)) as f32)
        };
        let drift = axes.drift();
        let summing = ROUNDING * (prepared.size.norm + self.cells.centres.norms[number]);
        let moved = 4.0 * drift * whole.max(0.0).sqrt() + 2.5 * image.error + summing;
        Some(ProjectionBounds {
            image,
            base: score - 2.0 * slack - bucket.radius * moved,
            along: 0.51 * (axes.len() as f32 * on_axes).sqrt(),
            across: (whole * (1.0 + 2.0 * drift) + slack - on_axes).max(0.0).sqrt(),
        })
    }
}
