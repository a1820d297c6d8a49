//! Adds the items that match nothing stored or added before them.
//!
//! Items are taken a step at a time. Those of a step are asked as a batch and compared with each
//! other, both on all threads, and then decided in order. The ones that are new enter the index
//! before the next step, so a crowd of duplicates is only ever compared with its first.

use super::Batch;
use crate::filter::Filter;
use crate::index::{Context, Need, Transaction};
use crate::item::{Items, Keys, originals};
use crate::method::{Advisor, Corpus, Guarantee, MatchRule};
use crate::metric::{Best, Hit, Query};
use crate::runtime::{Result, Workers, pieces};

/// Comparing the items of a longer step with each other would cost more than a step's upkeep.
const STEP: usize = 512;

/// For each item, whether it was added, its own key or its match's, and its distance from that.
pub struct Additions {
    pub added: Vec<bool>,
    pub keys: Keys,
    pub distances: Vec<f64>,
    pub guarantee: Guarantee,
}

/// What is known of an item of a step before any is decided.
struct KnownMatches {
    /// Its nearest match in the index,
    stored: Option<Hit>,
    /// and its matches among the earlier items of the step, nearest first.
    earlier: Vec<Hit>,
    /// The row that has its key.
    replaces: Option<u32>,
}

/// One call under way.
struct Run<'a> {
    transaction: &'a Transaction,
    items: Items<'a>,
    keys: &'a Keys,
    /// Whether the keys are for the added items in turn, rather than for each item.
    is_counted: bool,
    payloads: Option<&'a [Option<String>]>,
    rule: MatchRule,
    filter: Option<&'a Filter>,
    /// Whether each item would pass that.
    passes: Vec<bool>,
    /// For the distinct items that are decided.
    outcome: Additions,
    added: usize,
}

impl Transaction {
    /// An added item replaces the one that had its key, which later items then do not match.
    /// Only the items that pass `filter` can be matches, whether stored before the call or in it.
    pub fn add_new(
        &self,
        batch: Batch,
        rule: MatchRule,
        filter: Option<&Filter>,
        context: Context,
    ) -> Result<Additions> {
        self.change(|| self.add_unmatched(batch, rule, filter, context))
    }

    fn add_unmatched(
        &self,
        batch: Batch,
        rule: MatchRule,
        filter: Option<&Filter>,
        context: Context,
    ) -> Result<Additions> {
        let workers = context.workers;
        let (items, payloads, is_counted) = (batch.items, batch.payloads, batch.keys.is_none());
        let keys = &*self.admit(batch, workers)?;
        keys.distinct_order()?;
        let payload = |at: usize| payloads.and_then(|all| all[at].as_ref()).map(String::as_bytes);
        let passes = (0..items.len()).map(|at| filter.map_or(Ok(true), |it| it.holds(payload(at))));
        let passes = passes.collect::<Result<Vec<_>>>()?;
        // A copy shares its original's match, unless that may have been replaced in between.
        let are_keys_new = is_counted || self.read(|reader| reader.count(keys))? == 0;
        let originals = if are_keys_new && !passes.contains(&false) {
            originals(items.len(), |at| Ok(items.row(at)), workers)?
        } else {
            (0..items.len() as u32).collect()
        };
        let distinct: Vec<_> =
            (0..items.len()).filter(|&at| originals[at] as usize == at).collect();
        let outcome = Additions {
            added: Vec::new(),
            keys: Keys::empty(Some(keys.kind())),
            distances: Vec::new(),
            guarantee: Guarantee::Exact,
        };
        let mut run = Run {
            transaction: self,
            items,
            keys,
            is_counted,
            payloads,
            rule,
            filter,
            passes,
            outcome,
            added: 0,
        };
        run.decide_all(&distinct, context)?;
        let Additions { added, keys, distances, guarantee } = run.outcome;
        let ranks: Vec<_> = originals
            .iter()
            .map(|&first| distinct.partition_point(|&at| at < first as usize))
            .collect();
        Ok(Additions {
            added: ranks
                .iter()
                .enumerate()
                .map(|(at, &rank)| added[rank] && distinct[rank] == at)
                .collect(),
            keys: keys.select(ranks.iter().copied()),
            distances: ranks.iter().map(|&rank| distances[rank]).collect(),
            guarantee,
        })
    }
}

impl Run<'_> {
    fn decide_all(&mut self, all: &[usize], context: Context) -> Result<()> {
        let (mut done, mut size) = (0, STEP);
        while done < all.len() {
            let watch = move |_| context.workers.report("matching", done, all.len());
            let workers = Workers::new(context.workers.threads(), &watch);
            for need in [Need::Buckets].into_iter().chain(self.filter.map(|_| Need::Terms)) {
                self.transaction.keep_up(need, Context { workers, ..context })?;
            }
            let step = &all[done..all.len().min(done + size)];
            let (known, matches) = self.find_matches(step, workers, context.advisor)?;
            let new = self.decide(step, &known, &matches)?;
            self.store(&new, workers)?;
            size = STEP.min(2 * (self.outcome.added.len() - done));
            done = self.outcome.added.len();
        }
        Ok(())
    }

    /// The evidence on each item of `step`, and the keys of their stored matches in turn.
    fn find_matches(
        &mut self,
        step: &[usize],
        workers: Workers,
        advisor: Advisor,
    ) -> Result<(Vec<KnownMatches>, Keys)> {
        let (transaction, rule) = (self.transaction, self.rule);
        let queries: Vec<_> = step.iter().map(|&at| self.items.row(at)).collect();
        let (answers, matches, replaced) = transaction.read(|reader| {
            let snapshot = reader.snapshot;
            let passing = self.filter.map(|it| it.rows(snapshot, workers)).transpose()?;
            let corpus = Corpus::new(snapshot, passing)?;
            let answers = reader.nearest(&queries, &rule.request(1), &corpus, workers, advisor)?;
            let rows = answers.iter().flat_map(|answer| &answer.hits).map(|hit| hit.row);
            let replaced = snapshot.rows_at(self.keys, step.iter().copied());
            let replaced = replaced.map(|row| row.map(|row| row.filter(|_| !self.is_counted)));
            let (matches, replaced) =
                (snapshot.keys_of(rows)?, replaced.collect::<Result<Vec<_>>>()?);
            Ok((answers, matches, replaced))
        })?;
        let may_match = |&at: &usize| answers[at].hits.is_empty() && self.passes[step[at]];
        let unmatched: Vec<_> = (0..step.len()).filter(may_match).collect();
        let metric = self.items.form_of(transaction.index().metric());
        let known =
            workers.map_long("matching", pieces(0..step.len(), 16), |piece, check_cancel| {
                let of = |at: usize| {
                    check_cancel()?;
                    let stored = answers[at].hits.first().copied();
                    let others = &unmatched[..unmatched.partition_point(|&other| other < at)];
                    let mut best =
                        Best::new(usize::MAX, stored.map_or(rule.radius, |hit| hit.distance));
                    let items = others.iter().map(|&other| queries[other]);
                    Query::new(metric, queries[at]).measure(
                        items,
                        |rank| Some(others[rank] as u32),
                        &mut best,
                    );
                    Ok(KnownMatches { stored, earlier: best.into_sorted(), replaces: replaced[at] })
                };
                piece.map(of).collect::<Result<Vec<_>>>()
            })?;
        let guarantees = answers.iter().map(|answer| answer.guarantee);
        self.outcome.guarantee = guarantees.fold(self.outcome.guarantee, Guarantee::min);
        Ok((known.into_iter().flatten().collect(), matches))
    }

    /// Decides the items of `step` up to the first whose match has just been replaced, and returns
    /// those to add.
    fn decide(
        &mut self,
        step: &[usize],
        known: &[KnownMatches],
        matches: &Keys,
    ) -> Result<Vec<usize>> {
        let (first, mut matched) = (self.outcome.added.len(), 0);
        let (mut new, mut replaced) = (Vec::new(), Vec::new());
        for (&at, KnownMatches { stored, earlier, replaces }) in step.iter().zip(known) {
            if stored.is_some_and(|hit| replaced.contains(&hit.row)) {
                break;
            }
            let Additions { added, keys, distances, .. } = &mut self.outcome;
            let kept = earlier.iter().find(|hit| added[first + hit.row as usize]);
            let kept =
                kept.filter(|hit| stored.is_none_or(|stored| hit.distance < stored.distance));
            added.push(kept.is_none() && stored.is_none());
            distances.push(kept.or(stored.as_ref()).map_or(0.0, |hit| hit.distance));
            let key = match (kept, stored) {
                (Some(hit), _) => &keys.bytes(first + hit.row as usize).to_vec()[..],
                (None, Some(_)) => matches.bytes(matched),
                (None, None) => {
                    replaced.extend(*replaces);
                    new.push(at);
                    self.keys.bytes(if self.is_counted { self.added + new.len() - 1 } else { at })
                }
            };
            keys.push(key)?;
            matched += usize::from(stored.is_some());
        }
        Ok(new)
    }

    fn store(&mut self, new: &[usize], workers: Workers) -> Result<()> {
        let keys = if self.is_counted {
            self.keys.select(self.added..self.added + new.len())
        } else {
            self.keys.select(new.iter().copied())
        };
        let payloads =
            self.payloads.map(|all| new.iter().map(|&at| all[at].clone()).collect::<Vec<_>>());
        self.added += new.len();
        self.transaction.append(self.items, Some(new), &keys, payloads.as_deref(), workers)
    }
}
