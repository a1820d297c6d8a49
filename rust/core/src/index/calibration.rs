//! Gathers the evidence for a measured recall. The host draws the conclusions.

use super::Index;
use super::sample::Part;
use crate::method::Observations;
use crate::random::choose;
use crate::store::Snapshot;
use crate::{Advisor, Goal, Guarantee, Items, Request, Result, Workers};

/// What to calibrate on.
#[derive(Clone, Copy)]
pub struct Survey {
    /// How many stored rows serve as queries, unless the user gave some.
    pub queries: usize,
    /// How many neighbours of each are observed,
    pub neighbours: usize,
    /// and the proven recall with which they are found.
    pub recall: f64,
}

impl Index {
    /// Stores up to `most` of `queries`, in random order, for all later calibrations.
    pub fn set_queries(&self, queries: Items, most: usize, workers: Workers) -> Result<()> {
        queries.check(
            self.settings.metric,
            self.read(|snapshot| Ok(self.dim(snapshot)))?,
            workers,
        )?;
        let chosen = choose(self.settings.seed, "queries", most, queries.len());
        let rows: Vec<_> = chosen.map(|row| queries.row(row)).collect();
        self.write(|writer| {
            writer.state.dim = queries.dim();
            writer.set_queries(&rows.concat())
        })
    }

    /// The number of queries, and what the method makes of their true neighbours. The tail must be
    /// empty.
    pub fn observe(
        &self,
        survey: Survey,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<(usize, Observations)> {
        self.read(|snapshot| {
            let Some(method) = self.method(snapshot)? else { return Ok(Default::default()) };
            let (items, given) = (snapshot.items(), snapshot.queries()?);
            let own_rows = match given {
                Some(_) => Vec::new(),
                None => self.sample(snapshot, survey.queries, Part::HeldOut)?,
            };
            let stored = items.get_all(own_rows.iter().copied())?;
            let queries: Vec<&[u8]> = match &given {
                Some(given) => given.chunks_exact(items.mean_bytes()).collect(),
                None => stored.iter().map(|item| &**item).collect(),
            };
            // One more is sought, so that a stored row can be left out of its own answer.
            let k = survey.neighbours.min(snapshot.state().live().saturating_sub(1) as usize);
            let (goal, guarantee) = (Goal::Top { k: k + 1 }, Guarantee::Proven);
            let request = Request { goal, recall: survey.recall, guarantee, is_scan: false };
            let answers = self.answer(snapshot, &queries, &request, None, workers, advisor)?;
            let others = answers.into_iter().enumerate().map(|(query, answer)| {
                let hits = answer.hits.into_iter();
                hits.filter(|hit| Some(&hit.row) != own_rows.get(query)).take(k).collect()
            });
            let neighbours: Vec<_> = others.collect();
            Ok((queries.len(), method.observe(snapshot, &queries, &neighbours, workers)?))
        })
    }

    /// The calibration, as it was given.
    pub fn calibration(&self) -> Result<Option<Vec<u8>>> {
        self.read(|snapshot: &Snapshot| Ok(snapshot.calibration()?.map(<[u8]>::to_vec)))
    }

    pub fn set_calibration(&self, calibration: &[u8]) -> Result<()> {
        self.write(|writer| writer.set_calibration(Some(calibration)))
    }
}
