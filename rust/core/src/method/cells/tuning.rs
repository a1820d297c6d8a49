//! How hard a search works for a recall, as the host has worked it out from the calibration.

use std::sync::Arc;

use serde::Deserialize;

use super::Cells;
use crate::method::advice::USUAL_KS;
use crate::method::graph::WalkTuning;
use crate::method::{Advisor, Corpus};
use crate::runtime::{Result, corrupt};
use crate::store::Snapshot;

/// A filter that passes fewer of the surveyed rows is not judged by them.
const FEWEST_SURVEYED: usize = 5;
/// They must miss so many standard errors more than as many random ones would.
const EVIDENCE: f32 = 2.0;

#[derive(Clone, Copy, Deserialize)]
pub struct Tuning {
    /// See [`super::route`].
    pub effort: f32,
    /// Few calibrated queries score higher for their nearest centroid. One that does is of a kind
    /// that the buckets were not made for, and its effort grows with that score.
    pub usual: Option<f32>,
    /// See [`Margin::Measured`](super::prepared::Margin::Measured).
    pub margin: f32,
    /// The share of the highest useful score within which a row is verified. It is below one only
    /// under a norm that ℓ2 bounds loosely.
    pub score_share: f32,
}

impl Tuning {
    /// One that finds all that either would.
    fn with_most_of(self, other: Self) -> Self {
        Self {
            effort: self.effort.max(other.effort),
            margin: self.margin.max(other.margin),
            score_share: self.score_share.max(other.score_share),
            ..self
        }
    }
}

/// The host's answer for one recall.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Measured(Arc<Measured<Tuning>>),
    /// Walking the graph is cheaper. The buckets take what it leaves.
    Walked(Arc<(Measured<WalkTuning>, Measured<Tuning>)>),
    /// See [`Margin::Proven`](super::prepared::Margin::Proven).
    Proven(f32),
}

#[derive(Deserialize)]
pub struct Measured<T> {
    /// The first reaches the recall as a mean over all rows. Each further one finds more.
    tunings: Vec<T>,
    /// Each row that was surveyed as a query, with the thousandths of its neighbours that it misses
    /// under each tuning, up to the last under which it misses any.
    rows: Vec<(u32, Vec<u16>)>,
    /// The mean and the standard deviation of those shares under the first.
    missed: [f32; 2],
}

impl<T: Copy> Measured<T> {
    /// A filter may pass just the rows whose neighbours are hard to find, and its queries are then
    /// likely to be like them. So they must get their recall by themselves, if any tuning gives it.
    fn tuning(&self, recall: f64, corpus: &Corpus) -> Option<T> {
        let rows = if corpus.is_chosen() { &self.rows[..] } else { &[] };
        let own: Vec<_> = rows.iter().filter(|(row, _)| corpus.is_eligible(*row)).collect();
        let (count, allowed) = (own.len() as f32, 1.0 - recall as f32);
        let missed = |step: usize| {
            let shares = own.iter().filter_map(|it| it.1.get(step)).map(|&it| f32::from(it) / 1e3);
            let (sum, squares) = shares.fold((0.0, 0.0), |sums, x| (sums.0 + x, sums.1 + x * x));
            let (mean, variance) = (sum / count, (squares - sum * sum / count).max(0.0) / count);
            (mean, (variance / count).sqrt())
        };
        let by_chance = self.missed[0] + EVIDENCE * self.missed[1] / count.sqrt();
        if own.len() < FEWEST_SURVEYED || missed(0).0 <= allowed.max(by_chance) {
            return self.tunings.first().copied();
        }
        let suffices = |(mean, error)| mean + error <= allowed;
        (1..self.tunings.len()).find(|&step| suffices(missed(step))).map(|step| self.tunings[step])
    }
}

/// How one call reaches its recall.
pub enum Probing {
    /// With the tuning of a walk, if that is to be tried first.
    Measured(Tuning, Option<WalkTuning>),
    Proven(f32),
}

impl Cells {
    /// Without a `k`, the recall is to be proven.
    ///
    /// Working out a tuning takes as long as a hundred queries. So a `k` between two usual ones gets
    /// the larger of each of their settings.
    pub(super) fn probing(
        &self,
        snapshot: &Snapshot,
        corpus: &Corpus,
        (recall, k): (f64, Option<usize>),
        advisor: Advisor,
    ) -> Result<Probing> {
        let of = |k| {
            let (tuning, walk) = match self.answers.get(snapshot, recall, k, advisor)? {
                Answer::Proven(quantile) => return Ok(Probing::Proven(quantile)),
                Answer::Measured(buckets) => (buckets.tuning(recall, corpus), None),
                Answer::Walked(both) => {
                    (both.1.tuning(recall, corpus), both.0.tuning(recall, corpus))
                }
            };
            match tuning {
                Some(tuning) => Ok(Probing::Measured(tuning, walk)),
                None if k.is_some() => self.probing(snapshot, corpus, (recall, None), advisor),
                None => Err(corrupt!("its advice has no proof")),
            }
        };
        let Some(Err(above @ 1..)) = k.map(|k| USUAL_KS.binary_search(&k)) else { return of(k) };
        let Some(&next) = USUAL_KS.get(above) else { return of(k) };
        match (of(Some(USUAL_KS[above - 1]))?, of(Some(next))?) {
            (Probing::Measured(a, a_walk), Probing::Measured(b, b_walk)) => {
                let walk = a_walk.zip(b_walk).map(|(a, b)| a.with_most_of(b));
                Ok(Probing::Measured(a.with_most_of(b), walk))
            }
            _ => of(k),
        }
    }
}
