//! Answers queries on vectors without a miss: geometry excludes buckets, and shadows exclude rows.
//!
//! A query reads its nearest buckets first, to get a bound. Then each other bucket is read once for
//! all queries of the batch that cannot exclude it.

use super::Cells;
use super::aim::ROUNDING;
use super::layout::{Bucket, Buckets};
use super::panels::Vector;
use super::shadows::Bounder;
use super::shortlist::Shortlist;
use crate::error::corrupt;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::metric::{exact_sum, squared_norm};
use crate::ranking::{Scored, least};
use crate::simd::LANES;
use crate::{Metric, Result};

/// So many of the nearest buckets are read before the others.
const FIRST: usize = 12;
/// How often a query looks at whether its bounds bite.
const CHECKS: usize = 24;

pub struct Prover<'s> {
    pub cells: &'s Cells,
    pub segments: Vec<Buckets<'s>>,
    pub goal: Goal,
    /// A search that would verify more rows than this is left to the scan.
    pub budget: u64,
}

/// What one query sees of the centroids.
struct Sight {
    /// The length of its point, and how far rounding moved the point.
    norm: f32,
    moved: f32,
    scores: Vec<f32>,
    /// The nearest centroids in order, and the inner products of the first with all.
    nearest: Vec<Scored>,
    anchor: Vec<f32>,
    anchor_moved: f32,
    /// The point on the axes, as it is and rounded.
    image: Option<(Vec<f32>, Vector)>,
    shortlist: Shortlist,
    /// The rows verified for the nearest buckets.
    spent: u64,
    is_hopeless: bool,
}

impl Searcher for Prover<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let mut sights = Vec::with_capacity(searches.len());
        for search in searches.iter_mut() {
            let mut sight = self.sight(search)?;
            for rank in 0..sight.nearest.len() {
                let number = sight.nearest[rank].number() as usize;
                for segment in &self.segments {
                    self.visit(
                        corpus,
                        (segment, number, segment.get(number)?),
                        &mut sight,
                        search,
                    )?;
                }
            }
            sight.shortlist.finish(corpus, search)?;
            sight.spent = search.best.examined;
            sights.push(sight);
        }
        let count = self.cells.centroids.len();
        for number in 0..count {
            for segment in &self.segments {
                let bucket = segment.get(number)?;
                for (sight, search) in sights.iter_mut().zip(&mut *searches) {
                    if sight.nearest.iter().all(|near| near.number() as usize != number) {
                        self.visit(corpus, (segment, number, bucket), sight, search)?;
                    }
                }
            }
            if (number + 1).is_multiple_of(count.div_ceil(CHECKS)) {
                (searches[0].pulse)()?;
                for (sight, search) in sights.iter_mut().zip(&*searches) {
                    // The buckets' numbers are arbitrary, so those read so far are a sample.
                    let wanted =
                        search.best.examined - sight.spent + sight.shortlist.rows.len() as u64;
                    let share = ((number + 1) as f64 / count as f64).sqrt();
                    sight.is_hopeless |= wanted as f64 > share * self.budget as f64;
                }
            }
        }
        for (sight, search) in sights.iter_mut().zip(searches).filter(|(it, _)| !it.is_hopeless) {
            sight.shortlist.finish(corpus, search)?;
            search.guarantee = Some(Guarantee::Exact);
        }
        Ok(())
    }
}

impl Prover<'_> {
    fn sight(&self, search: &Search) -> Result<Sight> {
        let Cells { space, panels, norms, centroids, axes, metric, .. } = self.cells;
        let products =
            |vector: &Vector| panels.first_products(norms.len(), std::slice::from_ref(vector));
        let (point, ruler) = space.aim(search.query.item());
        let (vector, squared) = (Vector::new(&point), squared_norm(&point) as f32);
        let (mut scores, lengths) = (products(&vector), f32::from(*metric != Metric::Dot));
        for (score, norm) in scores.iter_mut().zip(norms) {
            *score = lengths * (squared + norm * norm) - 2.0 * *score;
        }
        scores[norms.len()..norms.len().next_multiple_of(LANES)].fill(f32::INFINITY);
        let nearest = least(&scores, FIRST.min(norms.len()));
        let first = nearest.first().filter(|it| (it.number() as usize) < norms.len());
        let first = first.ok_or_else(|| corrupt!("a row or a centroid is not finite"))?;
        let anchor = Vector::new(centroids.get(first.number() as usize));
        let image = axes.as_ref().map(|axes| axes.of_point(&point));
        Ok(Sight {
            norm: squared.sqrt(),
            moved: vector.error,
            scores,
            nearest,
            anchor: products(&anchor),
            anchor_moved: anchor.error,
            image: image.map(|image| (image.clone(), Vector::new(&image))),
            shortlist: Shortlist::new(search, self.goal, ruler, 1.0),
            spent: 0,
            is_hopeless: false,
        })
    }

    /// Lists the rows of a bucket that the bounds do not exclude.
    #[inline]
    fn visit(
        &self,
        corpus: &Corpus,
        (segment, number, bucket): (&Buckets, usize, Bucket),
        sight: &mut Sight,
        search: &mut Search,
    ) -> Result<()> {
        if sight.is_hopeless || bucket.slots().is_empty() || !search.wants_more() {
            return Ok(());
        }
        let size = sight.norm + self.cells.norms[number] + bucket.radius;
        let slack = 2.0 * self.cells.norms[number] * sight.moved + ROUNDING * size * size;
        let floor = self.floor(sight, number, &bucket, slack);
        if floor > sight.shortlist.horizon {
            return Ok(());
        }
        let bounder =
            self.bounder(sight.image.as_ref(), (number, sight.scores[number]), &bucket, slack);
        let Shortlist { rows, bound, .. } = &mut sight.shortlist;
        let mut list = |score, row| {
            if corpus.is_eligible(row) {
                rows.push(Scored::new(score, row));
            }
        };
        if let Some(bounder) = bounder {
            for run in segment.shadow_runs(bucket.slots()) {
                bounder.sift(&run?, *bound, &mut list);
            }
        } else {
            segment.each_row(number, |_, row| list(floor, row))?;
        }
        sight.shortlist.tighten(corpus, search)
    }

    /// The least score in a bucket whose centroid's score is known to within `slack`.
    #[inline]
    fn floor(&self, sight: &Sight, number: usize, bucket: &Bucket, slack: f32) -> f32 {
        let base = sight.scores[number] - slack;
        if self.cells.metric == Metric::Dot {
            return base - 2.0 * bucket.radius;
        }
        // The bucket lies in a ball, and on its own side of the bisector between its centroid and
        // the nearest one, up to the rounding with which its rows were assigned.
        let (nearest, norms) = (sight.nearest[0], &self.cells.norms);
        let (own, other) = (norms[number], norms[nearest.number() as usize]);
        let size = sight.norm + own + other + bucket.radius;
        let rounding = (self.cells.space.dim() + 64) as f32 * f32::EPSILON * size * size;
        let lead = base - nearest.score() - 2.0 * other * sight.moved - rounding;
        let product = sight.anchor[number] - own * sight.anchor_moved;
        let apart = (own * own + other * other - 2.0 * product + rounding).sqrt();
        let gap = (base.max(0.0).sqrt() - bucket.radius).max(lead / (2.0 * apart + 1e-18));
        gap.max(0.0).powi(2) - slack
    }

    fn bounder<'a>(
        &self,
        image: Option<&'a (Vec<f32>, Vector)>,
        (number, score): (usize, f32),
        bucket: &Bucket,
        slack: f32,
    ) -> Option<Bounder<'a>> {
        let (axes, (exact, image)) = self.cells.axes.as_ref().zip(image)?;
        // The squared length of `v`, and that of its image.
        let (whole, on_axes) = if self.cells.metric == Metric::Dot {
            (1.0 + ROUNDING, squared_norm(exact) as f32)
        } else {
            let centroid = axes.of_centroid(&self.cells.centroids, number);
            (score + slack, exact_sum(exact, centroid, |a, b| (a - b) * (a - b)) as f32)
        };
        let drift = axes.drift();
        let rounding = bucket.radius * (4.0 * drift * whole.max(0.0).sqrt() + 2.5 * image.error);
        Some(Bounder {
            image,
            base: score - 2.0 * slack - rounding,
            along: 0.51 * (axes.len() as f32 * on_axes).sqrt(),
            across: (whole * (1.0 + 2.0 * drift) + slack - on_axes).max(0.0).sqrt(),
        })
    }
}
