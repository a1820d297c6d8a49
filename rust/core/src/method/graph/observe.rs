//! Records what it would take a walk to find the true neighbours of some queries.
//!
//! One walk to the end of its budget stands for all shorter ones. Before each visit, the [rule](effort) of
//! each usual `k` is asked for the effort that allows it. What it takes to meet a node is the most of those
//! on the path that led to it.

use super::codes::Target;
use super::nodes::Nodes;
use super::stopping::{Budget, Level, VISIT, effort, threshold};
use super::walk::{Guide, Role, Walk};
use super::{GraphPlan, graph_of};
use crate::math::Bitset;
use crate::method::Truth;
use crate::method::advice::USUAL_KS;
use crate::runtime::{Result, Workers};
use crate::store::Snapshot;

const KS: usize = USUAL_KS.len();
/// Queries of one task.
const TASK: usize = 16;
/// A neighbour whose score is not among so many best counts as missed.
const MOST_VERIFIED: usize = 1024;
/// Costs are counted at one level in so many.
const LEVELS_A_COST: usize = 8;

/// All efforts and margins are [`Level`]s.
pub struct WalkObservation {
    /// For each usual `k` and each of its neighbours: the effort and the margin with which it is found.
    pub needs: Vec<[u8; 2]>,
    /// For each, the effort from which on the walk gives up.
    pub limits: [u8; KS],
    /// For each, at rising levels: the cost of that effort in scored nodes, and the rows that that margin verifies.
    pub costs: Vec<[u16; 2]>,
}

struct Observer<'a> {
    truth: &'a Truth<'a>,
    removed: &'a Bitset,
    budget: Budget,
    /// For each visit, the effort that each `k` needs to make it,
    efforts: Vec<[Level; KS]>,
    /// and how many nodes were met before it.
    met: Vec<usize>,
    has_given_up: bool,
}

impl Observer<'_> {
    /// What it takes to meet the node `at` a position.
    #[inline(always)]
    fn efforts_for(&self, at: usize) -> [Level; KS] {
        let visit = self.met.partition_point(|&before| before <= at).checked_sub(1);
        visit.map_or([Level(0); KS], |visit| self.efforts[visit])
    }
}

impl Guide for Observer<'_> {
    fn leaders(&self) -> usize {
        USUAL_KS[KS - 1]
    }

    fn horizon(&self, _: &Walk) -> f32 {
        f32::INFINITY
    }

    #[inline(always)]
    fn goes_on(&mut self, walk: &Walk, at: usize) -> bool {
        self.has_given_up |= self.budget.is_spent(walk);
        if !self.has_given_up {
            let mut efforts = self.efforts_for(at);
            for (most, k) in efforts.iter_mut().zip(USUAL_KS) {
                *most = Level::of(effort(walk, k, walk.scores[at])).max(*most);
            }
            self.efforts.push(efforts);
        }
        !self.has_given_up
    }

    #[inline(always)]
    fn role(&mut self, walk: &Walk, row: u32) -> Role {
        self.met.push(walk.met.len());
        if self.truth.left_out.contains(&row) {
            Role::Absent
        } else if self.removed.contains(row) {
            Role::Passage
        } else {
            Role::Answer
        }
    }
}

impl GraphPlan {
    /// No node may be waiting.
    pub fn observe(
        &self,
        snapshot: &Snapshot,
        truths: &[Truth],
        workers: Workers,
    ) -> Result<Vec<WalkObservation>> {
        let nodes = self.open(snapshot, &graph_of(&snapshot.state().buckets)?)?;
        let parts = workers.map("calibrating", truths.chunks(TASK), |truths| {
            let targets = self.targets(&truths.iter().map(|truth| truth.query).collect::<Vec<_>>());
            self.with_walk(|walk| {
                truths
                    .iter()
                    .zip(&targets)
                    .map(|(truth, target)| observe(&nodes, truth, target, walk))
                    .collect::<Result<Vec<_>>>()
            })
        })?;
        Ok(parts.into_iter().flatten().collect())
    }
}

fn observe(
    nodes: &Nodes,
    truth: &Truth,
    target: &Target,
    walk: &mut Walk,
) -> Result<WalkObservation> {
    let mut observer = Observer {
        truth,
        removed: nodes.snapshot.removed()?,
        budget: Budget::of(nodes),
        efforts: Vec::new(),
        met: Vec::new(),
        has_given_up: false,
    };
    walk.run(nodes, target, nodes.connected(), &mut observer)?;
    observer.met.push(walk.met.len());
    let best = walk.best(MOST_VERIFIED);
    let row = |at: u32| nodes.row(walk.met[at as usize]).copied();
    let mut by_row =
        best.iter().map(|&it| Ok((row(it.number())?, it))).collect::<Result<Vec<_>>>()?;
    by_row.sort_unstable();
    let found = truth.hits.iter().map(|hit| {
        let (_, node) = by_row[by_row.binary_search_by_key(&hit.row, |it| it.0).ok()?];
        Some((observer.efforts_for(node.number() as usize), node.score()))
    });
    let found: Vec<_> = found.collect();
    let mut seen =
        WalkObservation { needs: Vec::new(), limits: [Level::NEVER.0; KS], costs: Vec::new() };
    for (at, k) in USUAL_KS.into_iter().enumerate() {
        let (kth, unit) = threshold(nodes, walk, k)?.unwrap_or((f32::NEG_INFINITY, 1.0));
        let margin = |score: f32| Level::of((score - kth) / unit);
        // Any row as near as the k-th will do, and the first k that are met stand for all.
        let last = truth.hits.get(k - 1).map_or(f64::INFINITY, |hit| hit.distance);
        let hits = found[..truth.hits.partition_point(|hit| hit.distance <= last)].iter().flatten();
        let mut needs: Vec<_> =
            hits.map(|&(efforts, score)| [efforts[at].0, margin(score).0]).collect();
        needs.sort_unstable();
        needs.resize(k, [Level::NEVER.0; 2]);
        seen.needs.append(&mut needs);
        if observer.has_given_up {
            seen.limits[at] = observer.efforts.iter().map(|it| it[at].0).fold(0, u8::max);
        }
        let (mut added, mut work) = ([0; 256 / LEVELS_A_COST + 1], observer.met[0]);
        for (efforts, met) in observer.efforts.iter().zip(observer.met.windows(2)) {
            added[usize::from(efforts[at].0).div_ceil(LEVELS_A_COST)] += VISIT + met[1] - met[0];
        }
        seen.costs.extend((0..=u8::MAX).step_by(LEVELS_A_COST).zip(added).map(|(level, added)| {
            work += added;
            let verified = best.partition_point(|it| margin(it.score()) <= Level(level));
            [work, verified].map(|it| it.min(u16::MAX.into()) as u16)
        }));
    }
    Ok(seen)
}
