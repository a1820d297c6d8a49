//! A graph of the rows, above the buckets of cells. It serves the top k at a measured recall.
//!
//! Each row is a *node*, with a short [code](codes) and up to 32 edges to other nodes. A query
//! [walks](walk) along the edges, scores codes, [stops](stopping), and verifies the best few rows.
//!
//! Columns only grow, and so there are three kinds of node:
//!
//! - *Ordered* nodes lie [in the order of their buckets](order). They were [built](build) together.
//! - *Later* nodes were [inserted](insert) since. The edges of older nodes cannot name them, so a walk
//!   follows their own edges in both directions.
//! - *Waiting* nodes have no edges yet, and each query scores them all.
//!
//! The node of a removed row stays as a passage. From time to time a [merge](merge) drops those, and
//! puts the later nodes in order. Like a first graph, it can be made [in steps](steps).

mod build;
mod check;
mod codes;
mod frontier;
mod insert;
mod merge;
mod nodes;
mod observe;
mod order;
mod propose;
mod prune;
mod search;
mod steps;
mod stopping;
mod walk;

use codes::{Coder, Target};
pub use codes::{MOST_LINES, SAMPLE};
use nodes::Nodes;
pub use observe::WalkObservation;
pub use order::Member;
pub use search::GraphSearcher;
pub use stopping::WalkTuning;
use walk::Walk;

use crate::math::random::Arrays;
use crate::metric::Space;
use crate::runtime::{Mutex, Result, Workers, corrupt};
use crate::simd::Line;
use crate::store::{Buckets, Graph, Snapshot};

/// Points that share a pass over the axes.
const TILE: usize = 32;
/// What progress calls all work on a graph.
const STAGE: &str = "connecting";

/// What a plan has for its graph.
pub struct GraphPlan {
    space: Space,
    coder: Coder,
    /// The memory of earlier walks.
    walks: Mutex<Vec<Walk>>,
}

impl GraphPlan {
    /// With codes of so many `lines`. Fresh `arrays` are fitted to `sample`.
    pub fn new(
        lines: usize,
        space: &Space,
        sample: &[&[u8]],
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Self> {
        let coder = Coder::new(lines, space, sample, arrays, workers)?;
        Ok(Self { space: space.clone(), coder, walks: Mutex::default() })
    }

    fn open<'s>(&self, snapshot: &'s Snapshot<'s>, graph: &Graph) -> Result<Nodes<'s>> {
        Nodes::open(snapshot, graph, self.coder.lines)
    }

    fn with_walk<T>(&self, use_: impl FnOnce(&mut Walk) -> Result<T>) -> Result<T> {
        let mut walk = self.walks.lock().pop().unwrap_or_default();
        let result = use_(&mut walk)?;
        self.walks.lock().push(walk);
        Ok(result)
    }

    fn targets(&self, queries: &[&[u8]]) -> Vec<Target> {
        self.coder.targets(&self.space.points(queries).chunks(self.space.dim()).collect::<Vec<_>>())
    }

    /// The codes of `rows`, end to end.
    fn codes(&self, snapshot: &Snapshot, rows: &[u32], workers: Workers) -> Result<Vec<Line>> {
        let items = snapshot.items();
        let parts = workers.map(STAGE, rows.chunks(TILE), |rows| {
            let points = items.with_all(rows.iter().copied(), |items| self.space.points(items))?;
            Ok(self.coder.codes(&points.chunks(self.space.dim()).collect::<Vec<_>>()))
        })?;
        Ok(parts.concat())
    }
}

fn graph_of(buckets: &Buckets) -> Result<Graph> {
    buckets.graph.ok_or_else(|| corrupt!("it lacks the graph of its plan"))
}
