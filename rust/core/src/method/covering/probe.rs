//! Answers queries from a cover, and keeps count of what that costs.

use std::ops::Range;

use bytemuck::cast_slice;
use serde::Deserialize;

use super::Covering;
use crate::method::postings::Postings;
use crate::method::{Corpus, Goal, Guarantee, Search, Searcher};
use crate::workers::Pulse;
use crate::{Result, simd};

/// How many radii a search for the nearest tries, each about twice the last.
const ROUNDS: usize = 4;
/// Postings are read in place up to this many, and beyond it the harvest is kept distinct.
const MOST_REPEATED: usize = 1 << 20;
const PROBES_A_PULSE: usize = 1024;

/// Estimated nanoseconds to find a range of keys, to test a posting, to verify a candidate and to
/// scan a row.
#[derive(Clone, Copy, Default, Deserialize)]
pub struct Costs {
    probe: f64,
    posting: f64,
    candidate: f64,
    row: f64,
}

/// The rows that a query has been offered, and what it may still spend before a scan is cheaper.
pub struct Harvest<'a> {
    rows: Vec<u32>,
    /// The length at which repeats are next dropped.
    due: usize,
    costs: Costs,
    budget: f64,
    probes: usize,
    pulse: Pulse<'a>,
}

impl Harvest<'_> {
    pub fn is_spent(&self) -> bool {
        self.budget < 0.0
    }

    /// Those of the positions `all` that hold the keys from `low` to `high`.
    pub fn find(
        &mut self,
        segment: &Postings,
        all: Range<usize>,
        [low, high]: [u64; 2],
    ) -> Result<Range<usize>> {
        self.budget -= self.costs.probe;
        self.probes += 1;
        if self.probes.is_multiple_of(PROBES_A_PULSE) {
            (self.pulse)()?;
        }
        segment.find(all, low, high)
    }

    /// Takes the rows at `positions` whose key `passes`.
    #[inline(always)]
    pub fn take(
        &mut self,
        segment: &Postings,
        positions: Range<usize>,
        passes: impl Fn(u64) -> bool,
    ) -> Result<()> {
        self.budget -= self.costs.posting * positions.len() as f64;
        if self.is_spent() {
            return Ok(());
        }
        for run in segment.keys.runs(positions) {
            let (first, keys) = run?;
            simd::vectorised(
                #[inline(always)]
                || -> Result<()> {
                    for (position, &key) in (first..).zip(cast_slice::<_, u64>(keys)) {
                        if passes(key) {
                            self.rows.push(*segment.rows.number(position)?);
                        }
                    }
                    Ok(())
                },
            )?;
        }
        if self.rows.len() >= self.due {
            (self.pulse)()?;
            self.drop_repeats();
        }
        Ok(())
    }

    fn drop_repeats(&mut self) {
        self.rows.sort_unstable();
        self.rows.dedup();
        self.due = self.rows.len() + MOST_REPEATED;
    }
}

pub struct Prober<'s> {
    pub covering: &'s Covering,
    pub segments: Vec<Postings<'s>>,
    pub goal: Goal,
}

impl Searcher for Prober<'_> {
    fn batch_size(&self) -> usize {
        64
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        for search in searches.iter_mut().filter(|search| search.wants_more()) {
            (search.pulse)()?;
            if self.climb(corpus, search)? {
                search.guarantee = Some(Guarantee::Exact);
            }
        }
        Ok(())
    }
}

impl Prober<'_> {
    /// Returns false if the search is left to the scan.
    fn climb(&self, corpus: &Corpus, search: &mut Search) -> Result<bool> {
        let (cover, costs) = (&self.covering.cover, self.covering.costs.unwrap_or_default());
        let budget = costs.row * corpus.len() as f64 / 2.0;
        let (pulse, due) = (search.pulse, MOST_REPEATED);
        let mut harvest = Harvest { rows: Vec::new(), due, costs, budget, probes: 0, pulse };
        // What has been seen so far shows the answer if all rows within this radius were.
        let needed = |search: &Search| match self.goal {
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
            Goal::Top { .. } => search.best.bound(),
            Goal::Nearest { c } => search.best.bound() / c,
        };
        let mut step = match self.goal {
            Goal::Within { radius, .. } | Goal::Near { radius, .. } => radius,
            Goal::Top { .. } | Goal::Nearest { .. } => self.covering.radius,
        };
        let mut seen: Vec<u32> = Vec::new();
        for _ in 0..ROUNDS {
            let radius = step.min(needed(search));
            if !cover.covers(radius) {
                break;
            }
            cover.gather(search.query.item(), radius, &self.segments, &mut harvest)?;
            harvest.drop_repeats();
            harvest
                .rows
                .retain(|&row| corpus.is_eligible(row) && seen.binary_search(&row).is_err());
            harvest.budget -= costs.candidate * harvest.rows.len() as f64;
            if harvest.is_spent() {
                break;
            }
            corpus.verify(harvest.rows.iter().copied(), search)?;
            if needed(search) <= radius {
                return Ok(true);
            }
            if step == 0.0 {
                break;
            }
            seen.append(&mut harvest.rows);
            seen.sort_unstable();
            step *= 2.0;
        }
        Ok(false)
    }
}
