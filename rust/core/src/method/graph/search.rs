//! Answers queries by walking, and leaves to the buckets those that would walk too far.

use std::slice;

use super::codes::Target;
use super::nodes::Nodes;
use super::stopping::{Budget, WalkTuning, effort, horizon, threshold};
use super::walk::{Guide, Role, Walk};
use super::{GraphPlan, TILE};
use crate::math::ranking::Scored;
use crate::method::{Corpus, Guarantee, Search, Searcher};
use crate::runtime::Result;
use crate::simd::prefetch;
use crate::store::{Graph, Snapshot};

/// So many searches share the buckets, if their walks give up.
const BATCH: usize = 384;

/// Steers a walk for the best few of the eligible nodes.
pub struct Seeker<'a> {
    nodes: &'a Nodes<'a>,
    k: usize,
    effort: f32,
    budget: Budget,
    /// Without one, all nodes are eligible.
    corpus: Option<&'a Corpus<'a>>,
    has_given_up: bool,
}

impl<'a> Seeker<'a> {
    pub fn new(
        nodes: &'a Nodes<'a>,
        k: usize,
        tuning: WalkTuning,
        corpus: Option<&'a Corpus<'a>>,
    ) -> Self {
        let (effort, budget) = (tuning.effort.value(), Budget::of(nodes));
        Self { nodes, k, effort, budget, corpus, has_given_up: false }
    }

    /// Walks, and then scans the waiting nodes up to `end`. The leaders are then the best of both.
    pub fn seek(&mut self, target: &Target, end: u32, walk: &mut Walk) -> Result<()> {
        let (nodes, k) = (self.nodes, self.k);
        let waiting = walk.run(nodes, target, end, self)?;
        for at in waiting {
            let node = Scored::new(walk.scores[at], walk.met[at]);
            if walk.leaders.get(k - 1).is_none_or(|&kth| node < kth)
                && self.role(walk, *nodes.row(node.number())?) == Role::Answer
            {
                walk.lead(node, k);
            }
        }
        Ok(())
    }
}

impl Guide for Seeker<'_> {
    #[inline(always)]
    fn leaders(&self) -> usize {
        self.k
    }

    #[inline(always)]
    fn horizon(&self, walk: &Walk) -> f32 {
        horizon(walk, self.k, self.effort)
    }

    #[inline(always)]
    fn goes_on(&mut self, walk: &Walk, at: usize) -> bool {
        if effort(walk, self.k, walk.scores[at]) > self.effort {
            return false;
        }
        self.has_given_up |= self.budget.is_spent(walk);
        !self.has_given_up
    }

    #[inline(always)]
    fn role(&mut self, _: &Walk, row: u32) -> Role {
        if self.corpus.is_none_or(|corpus| corpus.is_eligible(row)) {
            Role::Answer
        } else {
            Role::Passage
        }
    }
}

impl GraphPlan {
    /// The graph, if it has all rows of the buckets and is worth walking for those of `corpus`.
    pub fn nodes_for<'s>(
        &self,
        snapshot: &'s Snapshot<'s>,
        corpus: &Corpus,
        tuning: WalkTuning,
    ) -> Result<Option<Nodes<'s>>> {
        let buckets = &snapshot.state().buckets;
        let serves = |graph: &&Graph| {
            graph.end == buckets.indexed
                && corpus.len() as f32 >= tuning.least_share * snapshot.state().live() as f32
        };
        buckets.graph.as_ref().filter(serves).map(|graph| self.open(snapshot, graph)).transpose()
    }
}

pub struct GraphSearcher<'s, Buckets> {
    pub plan: &'s GraphPlan,
    pub nodes: Nodes<'s>,
    pub k: usize,
    pub tuning: WalkTuning,
    /// Makes the searcher for the queries that the walk gives up on.
    pub buckets: Buckets,
}

impl<'s, Buckets: Fn() -> Result<Box<dyn Searcher + 's>> + Sync> Searcher
    for GraphSearcher<'s, Buckets>
{
    fn batch_size(&self) -> usize {
        BATCH
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        let mut given_up = Vec::new();
        self.plan.with_walk(|walk| {
            for (first, searches) in (0..).step_by(TILE).zip(searches.chunks_mut(TILE)) {
                let queries: Vec<_> = searches.iter().map(|search| search.query.item()).collect();
                for (at, (search, target)) in
                    (first..).zip(searches.iter_mut().zip(self.plan.targets(&queries)))
                {
                    let (rows, is_whole) = self.likely_rows(corpus, &target, walk)?;
                    if is_whole {
                        corpus.verify(rows, search)?;
                        search.guarantee = Some(Guarantee::Measured);
                    } else {
                        given_up.push((at, rows));
                    }
                }
            }
            Ok(())
        })?;
        if given_up.is_empty() { Ok(()) } else { self.hand_over(corpus, searches, given_up) }
    }
}

impl<'s, Buckets: Fn() -> Result<Box<dyn Searcher + 's>>> GraphSearcher<'s, Buckets> {
    /// The rows that are to be verified, the likeliest first, and whether the walk came to its end.
    fn likely_rows(
        &self,
        corpus: &Corpus,
        target: &Target,
        walk: &mut Walk,
    ) -> Result<(Vec<u32>, bool)> {
        let mut seeker = Seeker::new(&self.nodes, self.k, self.tuning, Some(corpus));
        seeker.seek(target, self.nodes.len(), walk)?;
        let Some((kth, unit)) = threshold(&self.nodes, walk, self.k)? else {
            return Ok((Vec::new(), false));
        };
        let likely = walk.at_most(kth + self.tuning.margin.value() * unit);
        let row = |at: &Scored| self.nodes.row(walk.met[at.number() as usize]);
        let mut rows = Vec::with_capacity(likely.len());
        for at in &likely {
            prefetch(slice::from_ref(row(at)?));
        }
        for at in &likely {
            rows.extend(Some(*row(at)?).filter(|&row| corpus.is_eligible(row)));
        }
        Ok((rows, !seeker.has_given_up))
    }

    /// Has the buckets answer the searches at some positions, and adds the rows that their walks found.
    /// So more effort never gives a query a lower recall.
    fn hand_over(
        &self,
        corpus: &Corpus,
        searches: &mut [Search],
        given_up: Vec<(usize, Vec<u32>)>,
    ) -> Result<()> {
        given_up.iter().enumerate().for_each(|(front, &(at, _))| searches.swap(front, at));
        (self.buckets)()?.search(corpus, &mut searches[..given_up.len()])?;
        for (front, (at, mut rows)) in given_up.into_iter().enumerate().rev() {
            let search = &mut searches[front];
            if let Some(guarantee) = search.guarantee.take() {
                rows.retain(|&row| search.best.hits().all(|hit| hit.row != row));
                corpus.verify(rows, search)?;
                search.guarantee = Some(guarantee);
            }
            searches.swap(front, at);
        }
        Ok(())
    }
}
