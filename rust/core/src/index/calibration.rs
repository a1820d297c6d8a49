//! Gathers the evidence for a measured recall. The host draws the conclusions.

use super::Reader;
use super::sample::Population;
use crate::item::{ElementType, Items, Keys};
use crate::method::{Advisor, Corpus, Goal, Guarantee, Observation, Request, Truth};
use crate::metric::{Best, Hit, Metric, Query};
use crate::runtime::{Result, Workers, corrupt};

/// A query's *copies* are the rows that are far nearer to it than its neighbour of this rank.
const COPIES_AMONG: usize = 100;
/// So many queries show whether a proof is cheaper than a scan by a matrix product,
const TRIAL: usize = 6;
/// which gets through so many rows in the time that a proof needs for each that it verifies.
const PRODUCTS_A_ROW: u64 = 60;

/// How the true neighbours of some queries are found.
#[derive(Clone, Copy)]
pub struct Survey {
    /// How many of each query are observed,
    pub neighbours: usize,
    /// and the proven recall with which they are found.
    pub recall: f64,
    /// Copies within this share of the squared distance are left out.
    pub copies: Option<f64>,
}

impl Reader<'_> {
    /// The queries that were stored, end to end.
    pub fn queries(&self) -> Result<Option<Vec<u8>>> {
        let Some(queries) = self.snapshot.queries()? else { return Ok(None) };
        let width = self.item_width(ElementType::Float32);
        if width.is_some_and(|it| !queries.len().is_multiple_of(it)) {
            return Err(corrupt!("the queries given to calibrate() do not fit its dimension"));
        }
        Ok(Some(queries.to_vec()))
    }

    /// What the method makes of the true neighbours of `queries`. Those that are stored do not see
    /// their `own` rows. The tail must be empty.
    pub fn observe(
        &self,
        (queries, own): (Items, &[u32]),
        survey: Survey,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Vec<Observation>> {
        let snapshot = self.snapshot;
        let Some(method) = self.method()? else { return Ok(Vec::new()) };
        self.check_items(queries, workers)?;
        let queries: Vec<_> = (0..queries.len()).map(|row| queries.row(row)).collect();
        let truths = self.truths((&queries, own), survey, workers, advisor)?;
        method.observe(snapshot, &truths, workers)
    }

    /// The keys of up to `count` distinct items that no method was fitted to, and the keys of all
    /// that is within the share `copies` of one of them, they themselves included.
    pub fn held_out(
        &self,
        count: usize,
        copies: f64,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<(Keys, Keys)> {
        let snapshot = self.snapshot;
        let own = self.distinct_sample(count, Population::HeldOut, "evaluation")?;
        let survey = Survey { neighbours: 0, recall: 1.0, copies: Some(copies) };
        let mut left_out = snapshot.items().with_all(own.iter().copied(), |queries| {
            let truths = self.truths((queries, &own), survey, workers, advisor)?;
            Result::Ok(truths.into_iter().flat_map(|it| it.left_out).collect::<Vec<_>>())
        })??;
        left_out.sort_unstable();
        left_out.dedup();
        Ok((snapshot.keys_of(own)?, snapshot.keys_of(left_out)?))
    }

    /// Each query gets the same number of hits.
    fn truths<'q>(
        &self,
        (queries, own): (&[&'q [u8]], &[u32]),
        survey: Survey,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Vec<Truth<'q>>> {
        let snapshot = self.snapshot;
        let spare = if survey.copies.is_some() { COPIES_AMONG } else { 0 };
        let goal = Goal::Top { k: survey.neighbours + spare + 1 };
        let answer = |queries, is_scan| {
            let request =
                Request { goal, recall: survey.recall, guarantee: Guarantee::Proven, is_scan };
            self.nearest(queries, &request, &Corpus::new(snapshot, None)?, workers, advisor)
        };
        let (first, rest) = queries.split_at(queries.len().min(TRIAL));
        let mut answers = answer(first, false)?;
        let verified = answers.iter().map(|it| it.examined).sum::<u64>() / TRIAL as u64;
        let has_products = matches!(self.metric(), Metric::L2 | Metric::Cosine | Metric::Dot);
        let is_scan = has_products && PRODUCTS_A_ROW * verified > snapshot.state().live().into();
        answers.append(&mut answer(rest, is_scan)?);
        let mut truths = Vec::with_capacity(queries.len());
        for (position, (&query, answer)) in queries.iter().zip(answers).enumerate() {
            let (mut hits, mut left_out) =
                (answer.hits, Vec::from_iter(own.get(position).copied()));
            hits.retain(|hit| !left_out.contains(&hit.row));
            if let Some(share) = survey.copies {
                left_out.extend(self.copies(query, &hits, share)?);
                hits.retain(|hit| !left_out.contains(&hit.row));
            }
            truths.push(Truth { query, hits, left_out });
        }
        let count = truths.iter().map(|it| it.hits.len()).fold(survey.neighbours, usize::min);
        for truth in &mut truths {
            truth.hits.truncate(count);
        }
        Ok(truths)
    }

    /// The rows among the first `hits` whose squared distance from `query` is below `share` times
    /// that of the furthest of them.
    fn copies(&self, query: &[u8], hits: &[Hit], share: f64) -> Result<Vec<u32>> {
        let snapshot = self.snapshot;
        let (metric, share) = match self.metric() {
            // A large product does not make two vectors alike.
            Metric::Dot => (Metric::L2, share.sqrt()),
            Metric::SparseDot => (Metric::SparseCosine, share),
            norm @ (Metric::L2 | Metric::L1 | Metric::Linf | Metric::Lp { .. }) => {
                (norm, share.sqrt())
            }
            // These grow as squares do.
            other => (other, share),
        };
        let (hits, mut all) =
            (&hits[..hits.len().min(COPIES_AMONG)], Best::new(usize::MAX, f64::INFINITY));
        snapshot.items().with_all(hits.iter().map(|hit| hit.row), |items| {
            Query::new(metric, query).measure(
                items.iter().copied(),
                |at| Some(hits[at].row),
                &mut all,
            );
        })?;
        let limit = share * all.hits().map(|hit| hit.distance).fold(0.0, f64::max);
        Ok(all.hits().filter(|hit| hit.distance < limit).map(|hit| hit.row).collect())
    }

    /// The calibration, as it was given.
    pub fn calibration(&self) -> Result<Option<Vec<u8>>> {
        self.snapshot.calibration()
    }
}
