//! One cascade, in rounds. Each node of it gets one round, in which it may tell its followers.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand_distr::{Exp1, Poisson};

use super::Graph;
use crate::runtime::{CancelCheck, Result, input};

/// So many nodes have their turn between two pulses.
const CHECK: usize = 1 << 14;

#[derive(Clone, Copy)]
pub struct Model {
    pub p: f64,
    /// Whether the k-th step from an origin has the chance `p^k`, rather than `p`.
    pub decays: bool,
    /// Whether each follower is told independently, rather than all or none.
    pub per_edge: bool,
    /// The mean number of further origins in a round.
    pub rate: f64,
}

/// The chance of a step.
#[derive(Clone, Copy)]
struct Chance {
    p: f64,
    /// The floor of this times an exponential variate is the number of failures before a success.
    patience: f64,
}

impl Chance {
    fn new(p: f64) -> Self {
        Self { p, patience: -(-p).ln_1p().recip() }
    }

    #[inline]
    fn failures(self, random: &mut Random) -> usize {
        if self.p > 0.0 {
            (random.sample::<f64, _>(Exp1) * self.patience) as usize
        } else {
            usize::MAX
        }
    }
}

/// The nodes of a cascade, in the order in which they joined.
struct Members {
    queue: Vec<u32>,
    /// A bit for each node of the graph.
    marks: Vec<u64>,
}

impl Members {
    #[inline]
    fn add(&mut self, node: u32) {
        let (word, bit) = (&mut self.marks[node as usize / 64], 1 << (node % 64));
        if *word & bit == 0 {
            *word |= bit;
            self.queue.push(node);
        }
    }

    /// It takes time for the cascade, and none for the graph.
    fn clear(&mut self) {
        for node in self.queue.drain(..) {
            self.marks[node as usize / 64] = 0;
        }
    }
}

/// What one thread keeps from cascade to cascade.
pub struct Spreader<'g> {
    graph: &'g Graph,
    model: Model,
    arrivals: Option<Poisson<f64>>,
    members: Members,
    /// The queue in runs of nodes that are equally far from their origins: each one's end, and that
    /// distance.
    runs: Vec<(usize, usize)>,
    /// By that distance.
    chances: Vec<Chance>,
    turns: usize,
}

impl<'g> Spreader<'g> {
    pub fn new(graph: &'g Graph, model: Model) -> Result<Self> {
        let arrivals = (model.rate > 0.0).then(|| Poisson::new(model.rate)).transpose();
        Ok(Self {
            graph,
            model,
            arrivals: arrivals.map_err(|cause| input!("the rate is out of range: {cause}"))?,
            members: Members { queue: Vec::new(), marks: vec![0; graph.nodes().div_ceil(64)] },
            runs: Vec::new(),
            chances: vec![Chance::new(model.p)],
            turns: 0,
        })
    }

    /// The nodes of a cascade, or at least `cap` of them.
    ///
    /// The further origins of a round join first, so the next one is sorted by distance, and a node
    /// that several would tell in one round hears from the nearest to its origin.
    pub fn spread(
        &mut self,
        origin: u32,
        cap: usize,
        random: &mut Random,
        check_cancel: CancelCheck,
    ) -> Result<&[u32]> {
        self.members.clear();
        self.members.add(origin);
        self.runs.clear();
        self.runs.push((1, 0));
        let (cap, mut start, mut first) = (cap.min(self.graph.nodes()), 0, 0);
        while first < self.runs.len() && self.members.queue.len() < cap {
            let round = first..self.runs.len();
            first = round.end;
            if let Some(arrivals) = self.arrivals {
                for _ in 0..random.sample(arrivals) as usize {
                    self.members.add(random.random_range(0..self.graph.nodes() as u32));
                }
                self.end_run(0);
            }
            for run in round {
                let (end, distance) = self.runs[run];
                let chance = self.chance(distance);
                while start < end && self.members.queue.len() < cap {
                    let stop = end.min(start + CHECK);
                    self.tell(start..stop, chance, cap, random);
                    self.turns += stop - start;
                    if self.turns >= CHECK {
                        self.turns = 0;
                        check_cancel()?;
                    }
                    start = stop;
                }
                self.end_run(distance + 1);
            }
        }
        Ok(&self.members.queue)
    }

    fn end_run(&mut self, distance: usize) {
        let end = self.members.queue.len();
        if self.runs.last().is_some_and(|last| last.0 < end) {
            self.runs.push((end, distance));
        }
    }

    fn chance(&mut self, distance: usize) -> Chance {
        let distance = if self.model.decays { distance } else { 0 };
        while let Some(&last) = self.chances.last().filter(|_| self.chances.len() <= distance) {
            self.chances.push(Chance::new(last.p * self.model.p));
        }
        self.chances[distance]
    }

    /// Gives the nodes at `positions` of the queue their turn.
    fn tell(
        &mut self,
        positions: std::ops::Range<usize>,
        chance: Chance,
        cap: usize,
        random: &mut Random,
    ) {
        let (graph, members) = (self.graph, &mut self.members);
        if !self.model.per_edge {
            for at in positions {
                if random.random::<f64>() < chance.p && members.queue.len() < cap {
                    graph.followers(members.queue[at]).iter().for_each(|&it| members.add(it));
                }
            }
            return;
        }
        // The edges of all these nodes are one sequence of trials, and only successes cost time.
        let mut skipped = chance.failures(random);
        for at in positions {
            let mut followers = graph.followers(members.queue[at]);
            while let Some(&follower) = followers.get(skipped) {
                members.add(follower);
                (followers, skipped) = (&followers[skipped + 1..], chance.failures(random));
            }
            skipped -= followers.len();
        }
    }
}
