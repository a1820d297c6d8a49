//! The columns of a graph. `method/graph` says what they mean.

use serde::{Deserialize, Serialize};

use super::{Column, Writer};
use crate::runtime::Result;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Graph {
    /// The code and the row of each node,
    pub codes: Column,
    pub rows: Column,
    /// and the edges of each that is not waiting for them.
    pub edges: Column,
    /// So many nodes lie in the order of their buckets. The others came later.
    pub ordered: u32,
    /// Each live row below this has a node.
    pub end: u32,
    /// The groups of buckets, and the buckets.
    pub groups: Centres,
    pub buckets: Centres,
    /// The edges of the later nodes, turned round.
    pub reverse_starts: Column,
    pub reverse_edges: Column,
}

/// For each of some sets of nodes, the code of their mean and where they begin.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Centres {
    pub codes: Column,
    pub starts: Column,
}

/// A graph that is being made in steps. The one in force, if there is one, serves until it is whole.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct NextGraph {
    /// Its rows with their buckets, and how many of those have been given their places.
    pub members: Column,
    pub placed: u32,
    /// A first choice of edges, where there is no graph to take them from.
    pub drafts: Column,
    pub output: Graph,
}

impl Graph {
    pub fn columns(self) -> impl Iterator<Item = Column> {
        let Self { codes, rows, edges, groups, buckets, reverse_starts, reverse_edges, .. } = self;
        let centres = [groups, buckets].into_iter().flat_map(|it| [it.codes, it.starts]);
        [codes, rows, edges, reverse_starts, reverse_edges].into_iter().chain(centres)
    }

    /// How many nodes have no edges yet.
    pub fn waiting(&self) -> usize {
        self.codes.len().saturating_sub(self.edges.len())
    }
}

impl NextGraph {
    pub fn columns(self) -> impl Iterator<Item = Column> {
        self.output.columns().chain([self.members, self.drafts])
    }
}

impl Writer {
    pub fn drop_graph(&mut self) -> Result<()> {
        let columns = self.state.buckets.graph.take().into_iter().flat_map(Graph::columns);
        self.drop_columns(columns)?;
        self.drop_next_graph()
    }

    pub fn drop_next_graph(&mut self) -> Result<()> {
        let next = self.state.buckets.next_graph.take();
        self.drop_columns(next.into_iter().flat_map(NextGraph::columns))
    }
}
