//! How a post spreads through a directed graph. No index depends on this.

mod graph;
mod spread;

use std::collections::BTreeMap;
use std::ops::Range;

pub use graph::Graph;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
pub use spread::Model;
use spread::Spreader;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::runtime::{CancelCheck, Mutex, Result, Workers, input, memory, pieces};

/// A few cascades do most of the work, so each thread takes many short tasks.
const TASKS_A_THREAD: usize = 64;
/// Fewer runs are not worth a thread.
const SHORTEST_TASK: usize = 16;
const LONGEST_TASK: usize = 1 << 16;

/// Runs of one model. Each has its own generator, so no result depends on the threads.
#[derive(Clone, Copy)]
pub struct Experiment<'a> {
    pub graph: &'a Graph,
    pub model: Model,
    pub runs: usize,
    pub seed: u64,
}

impl Experiment<'_> {
    /// The size of each run's cascade, from `origin` or from a random node. A cascade is followed
    /// only until its size is `cap`.
    pub fn sizes(self, origin: Option<u32>, cap: usize, workers: Workers) -> Result<Vec<i64>> {
        memory::ensure(self.runs, 2 * size_of::<i64>())?;
        let sizes = self.each_task(origin, workers, |runs, spreader, check_cancel| {
            let size =
                |run| Ok(self.run(run, origin, cap, spreader, check_cancel)?.len().min(cap) as i64);
            runs.map(size).collect::<Result<Vec<_>>>()
        })?;
        Ok(sizes.concat())
    }

    /// Each node that a cascade from `origin` reached, with the number of runs in which one did.
    pub fn counts(self, origin: u32, workers: Workers) -> Result<BTreeMap<u32, u64>> {
        let (totals, spare) = (Mutex::new(BTreeMap::new()), Mutex::new(Vec::new()));
        self.each_task(Some(origin), workers, |runs, spreader, check_cancel| {
            let collector = spare.lock().pop();
            let mut collector = collector.unwrap_or_else(|| vec![0_u32; self.graph.nodes()]);
            let mut reached = Vec::new();
            for run in runs {
                for &node in self.run(run, Some(origin), usize::MAX, spreader, check_cancel)? {
                    if collector[node as usize] == 0 {
                        reached.push(node);
                    }
                    collector[node as usize] += 1;
                }
            }
            let mut totals = totals.lock();
            for node in reached {
                let count = std::mem::take(&mut collector[node as usize]);
                *totals.entry(node).or_default() += u64::from(count);
            }
            spare.lock().push(collector);
            Ok(())
        })?;
        Ok(totals.into_inner())
    }

    fn each_task<T: Send>(
        self,
        origin: Option<u32>,
        workers: Workers,
        task: impl Fn(Range<usize>, &mut Spreader, CancelCheck) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if origin.unwrap_or(0) as usize >= self.graph.nodes() {
            return Err(input!("the graph has no node to start from"));
        }
        let size = self.runs / (TASKS_A_THREAD * workers.threads());
        let tasks = pieces(0..self.runs, size.clamp(SHORTEST_TASK, LONGEST_TASK));
        let spare = Mutex::new(Vec::new());
        workers.map_long("spreading", tasks, |runs, check_cancel| {
            let spreader = spare.lock().pop();
            let mut spreader =
                spreader.map_or_else(|| Spreader::new(self.graph, self.model), Ok)?;
            let result = task(runs, &mut spreader, check_cancel);
            spare.lock().push(spreader);
            result
        })
    }

    fn run<'s>(
        self,
        run: usize,
        origin: Option<u32>,
        cap: usize,
        spreader: &'s mut Spreader,
        check_cancel: CancelCheck,
    ) -> Result<&'s [u32]> {
        let seed = xxh3_64_with_seed(&(run as u64).to_le_bytes(), self.seed);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let origin = origin.unwrap_or_else(|| random.random_range(0..self.graph.nodes() as u32));
        spreader.spread(origin, cap, &mut random, check_cancel)
    }
}
