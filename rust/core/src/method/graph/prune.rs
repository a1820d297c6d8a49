//! Chooses the edges of a node among some candidates.
//!
//! From the nearest on, a candidate is kept unless it is *hidden*: much nearer to one that was kept than
//! to the node. A walk reaches it through that one, and the edges spread in all directions.

use std::ops::Range;

use super::STAGE;
use super::codes::{Code, Target};
use super::nodes::{CodeReader, DEGREE, Edges, NONE, Nodes, used};
use crate::math::ranking::Scored;
use crate::runtime::{Result, Workers, pieces};
use crate::simd::{self, Lanes, WithLanes, prefetch};

/// The nodes of one task.
pub const TASK: usize = 1024;
const MOST_CANDIDATES: usize = 96;
/// So many of a node's longest edges may give way to those to outliers.
const MOST_OUTLIERS: usize = 12;
/// The slack of edges that will be joined by those that lead the other way, and that of both together.
pub const FIRST_SLACK: f32 = 1.1;
const LAST_SLACK: f32 = 1.25;

/// Its memory serves one node after another.
pub struct Pruner<'a, 's> {
    codes: &'a CodeReader<'s>,
    /// A candidate is hidden if its score for a kept one, times this, is below that for the node.
    slack: f32,
    /// The caller sets these, with any repeats.
    pub candidates: Vec<u32>,
    target: Target,
    open: Vec<Scored>,
    open_codes: Vec<&'s Code>,
    all_codes: Vec<&'s Code>,
    scores: Vec<f32>,
}

impl<'a, 's> Pruner<'a, 's> {
    pub fn new(codes: &'a CodeReader<'s>, slack: f32) -> Self {
        let (candidates, open, open_codes, all_codes, scores) = Default::default();
        Self {
            codes,
            slack,
            candidates,
            target: Target::default(),
            open,
            open_codes,
            all_codes,
            scores,
        }
    }

    /// The `fixed` edges of `node`, and then those that it keeps of the candidates, from the nearest on.
    pub fn prune(&mut self, node: u32, fixed: &[u32]) -> Result<Edges> {
        struct Prune<'a, 'b, 's>(&'a mut Pruner<'b, 's>, u32, &'a [u32]);

        impl WithLanes for Prune<'_, '_, '_> {
            type Output = Result<Edges>;

            #[inline(always)]
            fn run(self, lanes: impl Lanes) -> Result<Edges> {
                let Self(pruner, node, fixed) = self;
                pruner.rank(lanes, node, fixed)?;
                Ok(pruner.choose(lanes, fixed))
            }
        }

        simd::dispatch_lanes(Prune(self, node, fixed))
    }

    /// Opens the nearest candidates, one for each code.
    #[inline(always)]
    fn rank(&mut self, lanes: impl Lanes, node: u32, fixed: &[u32]) -> Result<()> {
        let Self { codes, candidates, target, open, open_codes, all_codes, scores, .. } = self;
        candidates.retain(|other| *other != node && !fixed.contains(other));
        all_codes.clear();
        for &other in &*candidates {
            all_codes.push(codes.get(other).inspect(|code| prefetch(code))?);
        }
        target.set_to_code(codes.get(node)?);
        scores.clear();
        target.score_all(lanes, all_codes, scores);
        open.clear();
        open.extend((0..).zip(&*scores).map(|(at, &score)| Scored::new(score, at)));
        open.sort_unstable();
        let code = |it: &Scored| all_codes[it.number() as usize];
        open.dedup_by(|a, b| a.score() == b.score() && code(a) == code(b));
        open.truncate(MOST_CANDIDATES);
        open_codes.clear();
        open_codes.extend(open.iter().map(code));
        Ok(())
    }

    #[inline(always)]
    fn choose(&mut self, lanes: impl Lanes, fixed: &[u32]) -> Edges {
        let Self { candidates, target, open, open_codes, scores, slack, .. } = self;
        let mut edges = [NONE; DEGREE];
        edges[..fixed.len()].copy_from_slice(fixed);
        for edge in &mut edges[fixed.len()..] {
            let Some(nearest) = open.first() else { break };
            *edge = candidates[nearest.number() as usize];
            target.set_to_code(open_codes[0]);
            scores.clear();
            target.score_all(lanes, &open_codes[1..], scores);
            let mut left = 0;
            for (at, score) in (1..).zip(&*scores) {
                (open[left], open_codes[left]) = (open[at], open_codes[at]);
                left += usize::from(*slack * score >= open[at].score());
            }
            open.truncate(left);
            open_codes.truncate(left);
        }
        edges
    }
}

/// The edges of a `range` of nodes. `candidates` appends those of a node, and `nearest` gives the nearest
/// node of a candidate.
///
/// Pruning keeps one node for each code. So the copies of a node, which follow it, form a chain.
pub fn choose_edges(
    nodes: &Nodes,
    range: Range<usize>,
    candidates: impl Fn(u32, &mut Vec<u32>) -> Result<()> + Sync,
    nearest: impl Fn(u32) -> Result<u32> + Sync,
    workers: Workers,
) -> Result<Vec<Edges>> {
    let parts = workers.map(STAGE, pieces(range, TASK), |range| {
        let (mut pruner, mut copies) = (Pruner::new(&nodes.codes, LAST_SLACK), Vec::new());
        let edges = range.map(|node| {
            let (node, code) = (node as u32, nodes.codes.get(node as u32)?);
            copies.clear();
            for other in
                [node.wrapping_sub(1), node + 1].into_iter().filter(|&it| it < nodes.ordered)
            {
                copies.extend((nodes.codes.get(other)? == code).then_some(other));
            }
            pruner.candidates.clear();
            candidates(node, &mut pruner.candidates)?;
            let mut edges = pruner.prune(node, &copies)?;
            keep_outliers(&mut edges, &pruner.candidates, |other| Ok(nearest(other)? == node))?;
            Ok(edges)
        });
        edges.collect::<Result<Vec<_>>>()
    })?;
    Ok(parts.concat())
}

/// Pruning would leave an outlier without any edge that leads to it. So a node keeps one to each of
/// its `candidates` that it `is_nearest_to`.
fn keep_outliers(
    edges: &mut Edges,
    candidates: &[u32],
    is_nearest_to: impl Fn(u32) -> Result<bool>,
) -> Result<()> {
    let len = used(edges).len();
    let mut places = (len..DEGREE).chain((DEGREE - MOST_OUTLIERS..len).rev());
    for &other in candidates {
        if is_nearest_to(other)? && !edges.contains(&other) {
            for at in places.by_ref() {
                if edges[at] == NONE || !is_nearest_to(edges[at])? {
                    edges[at] = other;
                    break;
                }
            }
        }
    }
    Ok(())
}
