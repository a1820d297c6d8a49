//! One walk: from the buckets nearest to a target, always on to the best nodes that are not yet visited.
//!
//! A node is *met* when an edge first leads to it, and then it is scored. It is *visited* when its own
//! edges are followed. Most of the time would go into waiting for memory. So a walk goes in *rounds* of a
//! few visits, and three rounds are under way at once: the edges of one are fetched, and the codes that
//! another has met, while those of a third are scored.

use std::mem::swap;
use std::ops::Range;

use super::codes::{MOST_LINES, Target};
use super::frontier::Frontier;
use super::nodes::{CentreReader, Edges, Nodes, used};
use crate::math::ranking::{Scored, at_most, least};
use crate::runtime::{Result, corrupt};
use crate::simd::{self, LANES, Lanes, Line, WithLanes, ones, prefetch, prefetch_value};

/// A walk begins in the nearest so many buckets of the nearest so many groups,
const ENTRIES: usize = 6;
const GROUPS: usize = 4;
/// and at so many later nodes, since they may be of a kind that no bucket has.
const LATER_ENTRIES: usize = 16;
/// The first rounds are short, since each brings the walk much nearer.
const VISITS_A_WIDENING: usize = 8;
const WIDEST_ROUND: usize = 4;

/// What a visited node is to the caller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Answer,
    /// It is removed or filtered out, and only leads to others.
    Passage,
    /// It is taken not to exist.
    Absent,
}

/// What steers a walk.
pub trait Guide {
    /// How many of the best answers it needs to see.
    fn leaders(&self) -> usize;

    /// No node with a higher score than this will ever be visited.
    fn horizon(&self, walk: &Walk) -> f32;

    /// Whether to visit the node that was met `at` a position. After a no, the walk finishes what is
    /// under way, and may ask again.
    fn goes_on(&mut self, walk: &Walk, at: usize) -> bool;

    /// Called for each visit, before its edges are followed.
    fn role(&mut self, walk: &Walk, row: u32) -> Role;
}

/// What a walk has seen. Its memory serves the next one.
#[derive(Default)]
pub struct Walk {
    /// A bit for each node of the graph.
    is_met: Vec<u32>,
    /// The nodes in the order in which they were met, and the scores of all but the last few.
    pub met: Vec<u32>,
    pub scores: Vec<f32>,
    frontier: Frontier,
    /// The best answers among the visited nodes, in order.
    pub leaders: Vec<Scored>,
    /// See [`Target::copy`].
    copy: f32,
    /// How many nodes it has chosen to visit.
    pub visits: usize,
    /// How many of those were passages.
    pub passages: usize,
    spare: Vec<u32>,
    keys: Vec<u32>,
}

/// A node whose edges are being fetched.
struct Visit<'s> {
    node: Scored,
    edges: &'s Edges,
    reverse: Option<&'s u32>,
    row: &'s u32,
}

/// A walk on codes of so many `LINES`.
struct Run<'a, G, const LINES: usize>(
    &'a mut Walk,
    &'a Nodes<'a>,
    &'a Target,
    Range<u32>,
    &'a mut G,
);

impl<G: Guide, const LINES: usize> WithLanes for Run<'_, G, LINES> {
    type Output = Result<()>;

    #[inline(always)]
    fn run(self, lanes: impl Lanes) -> Result<()> {
        let (Self(walk, nodes, target, waiting, guide), mut codes) =
            (self, Vec::with_capacity(128));
        walk.enter::<LINES>(lanes, nodes, target, &mut codes)?;
        walk.follow(lanes, nodes, target, &mut codes, guide)?;
        nodes.codes.extend_arrays(waiting.clone(), &mut codes)?;
        target.score_all(lanes, &codes, &mut walk.scores);
        walk.met.extend(waiting);
        Ok(())
    }
}

impl Walk {
    /// Walks, and then meets the waiting nodes up to `end`. Returns their positions.
    pub fn run<G: Guide>(
        &mut self,
        nodes: &Nodes,
        target: &Target,
        end: u32,
        guide: &mut G,
    ) -> Result<Range<usize>> {
        let waiting = nodes.connected()..end;
        let count = waiting.len();
        match nodes.codes.lines() {
            1 => simd::dispatch_lanes(Run::<G, 1>(self, nodes, target, waiting, guide)),
            2 => simd::dispatch_lanes(Run::<G, 2>(self, nodes, target, waiting, guide)),
            3 => simd::dispatch_lanes(Run::<G, 3>(self, nodes, target, waiting, guide)),
            _ => simd::dispatch_lanes(Run::<G, MOST_LINES>(self, nodes, target, waiting, guide)),
        }?;
        Ok(self.met.len() - count..self.met.len())
    }

    /// The score of the `k`-th leader, or that of a copy of the target if that is higher.
    #[inline(always)]
    pub fn bound(&self, k: usize) -> Option<f32> {
        self.leaders.get(k - 1).map(|kth| kth.score().max(self.copy))
    }

    /// The scores that are at most `limit` with their positions, in order.
    pub fn at_most(&mut self, limit: f32) -> Vec<Scored> {
        let mut found = at_most(self.whole_lanes().as_chunks().0, limit.min(f32::MAX));
        found.sort_unstable();
        found
    }

    /// The same for up to `count` least.
    pub fn best(&mut self, count: usize) -> Vec<Scored> {
        let count = count.min(self.met.len());
        let mut best = least(self.whole_lanes(), count);
        // The score of a damaged code can rank after the padding.
        best.retain(|it| (it.number() as usize) < self.met.len());
        best
    }

    fn whole_lanes(&mut self) -> &[f32] {
        self.scores.resize(self.scores.len().next_multiple_of(LANES), f32::INFINITY);
        &self.scores
    }

    /// Forgets the last walk, and meets the most central node of each of the nearest buckets.
    #[inline(always)]
    fn enter<'s, const LINES: usize>(
        &mut self,
        lanes: impl Lanes,
        nodes: &Nodes<'s>,
        target: &Target,
        codes: &mut Vec<&'s [Line; LINES]>,
    ) -> Result<()> {
        let words = nodes.connected().div_ceil(u32::BITS) as usize;
        if self.is_met.len() < words || self.is_met.len() < LANES * self.met.len() {
            self.is_met.clear();
            self.is_met.resize(words, 0);
        } else {
            for node in &self.met {
                self.is_met.get_mut((node / u32::BITS) as usize).into_iter().for_each(|it| *it = 0);
            }
        }
        self.met.clear();
        self.scores.clear();
        self.frontier.reset(1.0);
        self.leaders.clear();
        (self.visits, self.passages, self.copy) = (0, 0, target.copy);
        let mut ranges = Vec::with_capacity(32);
        ranges.push(0..nodes.groups.len());
        for (centres, count) in [(&nodes.groups, GROUPS), (&nodes.buckets, ENTRIES)] {
            self.descend(lanes, (centres, &mut ranges), target, count, codes)?;
        }
        let later = nodes.ordered..nodes.connected();
        let later = later.clone().step_by(later.len().div_ceil(LATER_ENTRIES).max(1));
        ranges
            .iter()
            .map(|nodes| nodes.start)
            .chain(later)
            .try_for_each(|node| self.meet(&[node], 1))
    }

    /// Replaces some `ranges` of centres by the members of the `count` nearest of those.
    #[inline(always)]
    fn descend<'s, const LINES: usize>(
        &mut self,
        lanes: impl Lanes,
        (centres, ranges): (&CentreReader<'s>, &mut Vec<Range<u32>>),
        target: &Target,
        count: usize,
        codes: &mut Vec<&'s [Line; LINES]>,
    ) -> Result<()> {
        self.spare.clear();
        for range in ranges.drain(..) {
            centres.codes.extend_arrays(range.clone(), codes)?;
            self.spare.extend(range);
        }
        target.score_all(lanes, codes, &mut self.scores);
        // A key is the bits of a score, with its position in the lowest.
        let mask = codes.len().next_power_of_two() as u32 - 1;
        self.keys.clear();
        self.keys.extend(
            (0..).zip(&self.scores).map(|(at, score)| score.max(0.0).to_bits() & !mask | at),
        );
        self.keys.resize(codes.len().next_multiple_of(LANES), u32::MAX / 2);
        let mut least = 0_u32;
        for _ in 0..count.min(codes.len()) {
            let mut gaps = [u32::MAX; LANES];
            for keys in self.keys.as_chunks::<LANES>().0 {
                for lane in 0..LANES {
                    gaps[lane] = gaps[lane].min(keys[lane].wrapping_sub(least));
                }
            }
            least += gaps.into_iter().fold(u32::MAX, u32::min);
            ranges.push(centres.members(self.spare[(least & mask) as usize % codes.len()])?);
            least += 1;
        }
        codes.clear();
        self.scores.clear();
        Ok(())
    }

    /// `ready` is empty before and after.
    #[inline(always)]
    fn follow<'s, const LINES: usize>(
        &mut self,
        lanes: impl Lanes,
        nodes: &Nodes<'s>,
        target: &Target,
        ready: &mut Vec<&'s [Line; LINES]>,
        guide: &mut impl Guide,
    ) -> Result<()> {
        let (mut round, mut next) = (Vec::with_capacity(8), Vec::with_capacity(8));
        let (mut fetched, is_cold) = (Vec::with_capacity(128), nodes.snapshot.is_cold());
        let mut reverse: Vec<&[u32]> = Vec::new();
        loop {
            // Reverse edges take two fetches, and so they are followed a round later.
            for run in reverse.drain(..) {
                self.meet(run, run.len())?;
            }
            for visit in &round {
                if self.visit(visit, guide)? {
                    nodes.reverse_edges(visit.node.number(), |run| reverse.push(run))?;
                }
            }
            self.choose(nodes, guide, &mut next)?;
            let first = self.scores.len();
            for &node in &self.met[first + ready.len()..] {
                fetched.push(nodes.codes.array(node)?);
            }
            // A fetch holds up all that follows until its page is found. Side by side, they wait together.
            for visit in &next {
                prefetch_value(visit.edges);
                prefetch_value(visit.row);
                visit.reverse.inspect(|&start| prefetch_value(start));
            }
            for run in &reverse {
                prefetch(run);
            }
            for &code in &fetched {
                prefetch_value(code);
            }
            if is_cold {
                for code in &fetched {
                    nodes.snapshot.announce(code.as_flattened());
                }
            }
            if ready.is_empty() && fetched.is_empty() && next.is_empty() && reverse.is_empty() {
                return Ok(());
            }
            target.score_all(lanes, ready, &mut self.scores);
            self.admit(lanes, first, guide.horizon(self));
            ready.clear();
            round.clear();
            swap(ready, &mut fetched);
            swap(&mut round, &mut next);
        }
    }

    /// Chooses the nodes of the next `round`.
    #[inline(always)]
    fn choose<'s>(
        &mut self,
        nodes: &Nodes<'s>,
        guide: &mut impl Guide,
        round: &mut Vec<Visit<'s>>,
    ) -> Result<()> {
        let most = (1 + self.visits / VISITS_A_WIDENING).min(WIDEST_ROUND);
        while round.len() < most
            && let Some(at) = self.frontier.peek()
            && guide.goes_on(self, at)
        {
            let (score, node) = (self.scores[at], self.met[at]);
            self.frontier.pop();
            self.visits += 1;
            let (edges, reverse, row) =
                (nodes.edges(node)?, nodes.reverse_start(node)?, nodes.row(node)?);
            round.push(Visit { node: Scored::new(score, node), edges, reverse, row });
        }
        Ok(())
    }

    /// Returns whether the node exists.
    #[inline(always)]
    fn visit(&mut self, visit: &Visit, guide: &mut impl Guide) -> Result<bool> {
        match guide.role(self, *visit.row) {
            Role::Answer => self.lead(visit.node, guide.leaders()),
            Role::Passage => self.passages += 1,
            Role::Absent => return Ok(false),
        }
        self.meet(visit.edges, used(visit.edges).len()).map(|()| true)
    }

    /// Meets the first `count` of `nodes`. Whether one is new cannot be foreseen, so nothing branches on it.
    #[inline(always)]
    fn meet(&mut self, nodes: &[u32], count: usize) -> Result<()> {
        let mut len = self.met.len();
        self.met.extend_from_slice(nodes);
        let (met, is_met) = (&mut self.met[..], &mut self.is_met[..]);
        for &node in &nodes[..count] {
            let Some(word) = is_met.get_mut((node / u32::BITS) as usize) else {
                return Err(corrupt!("an edge of its graph leads to no node"));
            };
            let bit = 1 << (node % u32::BITS);
            met[len] = node;
            len += usize::from(*word & bit == 0);
            *word |= bit;
        }
        self.met.truncate(len);
        Ok(())
    }

    /// Puts those from position `first` on into the frontier, if they are within the `horizon`.
    #[inline(always)]
    fn admit(&mut self, lanes: impl Lanes, first: usize, horizon: f32) {
        let end = self.scores.len();
        if first == 0 {
            self.frontier.reset(self.scores.iter().copied().fold(0.0, f32::max));
        }
        self.scores.extend([f32::NAN; 4 * LANES]);
        for start in (first..end).step_by(4 * LANES) {
            let mut within = 0;
            for (at, &scores) in self.scores[start..][..4 * LANES].as_chunks().0.iter().enumerate()
            {
                within |= u64::from(lanes.at_most(scores, horizon)) << (LANES * at);
            }
            for at in ones(within) {
                self.frontier.push(self.scores[start + at], start + at);
            }
        }
        self.scores.truncate(end);
    }

    /// Puts `node` among the leaders, if it is one of the best `most`. Copies count as one, or a crowd
    /// of them would end a walk at the first place where it meets one.
    #[inline(always)]
    pub fn lead(&mut self, node: Scored, most: usize) {
        if self.leaders.get(most - 1).is_some_and(|&last| last < node) {
            return;
        }
        let score = Scored::new(node.score(), 0);
        let at = self.leaders.iter().map(|&it| usize::from(it < score)).sum();
        if self.leaders.get(at).is_none_or(|it: &Scored| it.score() != node.score()) {
            self.leaders.insert(at, node);
            self.leaders.truncate(most);
        }
    }
}
