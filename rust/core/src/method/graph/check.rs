//! Verifies that a graph agrees with the rows, and with itself.

use super::build::WAVE;
use super::insert::with_reverse;
use super::merge::NodesByRow;
use super::nodes::{NONE, Nodes, used};
use super::{GraphPlan, graph_of};
use crate::runtime::{Result, Workers, corrupt};
use crate::store::{Buckets, Column, ColumnReader, Graph, Snapshot};

impl GraphPlan {
    /// The next plan may not have its graph yet.
    pub fn check(&self, snapshot: &Snapshot, buckets: &Buckets, workers: Workers) -> Result<()> {
        if let Some(next) = buckets.next_graph {
            self.open(snapshot, &next.output)?;
        }
        if buckets.graph.is_none() && !std::ptr::eq(buckets, &raw const snapshot.state().buckets) {
            return Ok(());
        }
        let graph = graph_of(buckets)?;
        let nodes = self.open(snapshot, &graph)?;
        if graph.end > buckets.indexed || graph.ordered > nodes.connected() {
            return Err(corrupt!("its graph and its buckets disagree"));
        }
        self.check_rows(&nodes, graph.end, workers)?;
        check_centres(&nodes)?;
        check_edges(&nodes, &graph)
    }

    /// Each live row below `end` has one node, with its code, and no other live row has any.
    fn check_rows(&self, nodes: &Nodes, end: u32, workers: Workers) -> Result<()> {
        let (snapshot, by_row) = (nodes.snapshot, NodesByRow::new(nodes)?);
        let (live, removed, all) =
            (snapshot.live_rows(0..end)?, snapshot.removed()?, nodes.all_rows()?);
        let is_live = |&&row: &&u32| !removed.contains(row);
        if all.iter().filter(is_live).count() != live.len() || all.iter().any(|&row| row >= end) {
            return Err(corrupt!("its graph and its rows disagree"));
        }
        for rows in live.chunks(WAVE) {
            if self.codes(snapshot, rows, workers)?
                != nodes.codes.copied(rows.iter().map(|&row| by_row.live(row)))?
            {
                return Err(corrupt!("a code in its graph is not that of its row"));
            }
        }
        Ok(())
    }
}

fn check_centres(nodes: &Nodes) -> Result<()> {
    for centres in [&nodes.groups, &nodes.buckets] {
        let starts: Vec<_> =
            (0..=centres.len()).map(|it| centres.start(it)).collect::<Result<_>>()?;
        if starts[0] != 0 || !starts.is_sorted_by(|a, b| a < b) {
            return Err(corrupt!("the buckets of its graph are out of order"));
        }
    }
    Ok(())
}

/// An ordered node's edges lead to ordered ones, and a later node's to earlier ones and back.
fn check_edges(nodes: &Nodes, graph: &Graph) -> Result<()> {
    for node in 0..nodes.connected() {
        let (edges, end) = (nodes.edges(node)?, node.max(nodes.ordered));
        if used(edges).iter().any(|&other| other >= end || other == node || other == NONE) {
            return Err(corrupt!("an edge of its graph leads astray"));
        }
    }
    let (later, snapshot) = (nodes.ordered as usize..nodes.connected() as usize, nodes.snapshot);
    let edges = ColumnReader::new(snapshot, graph.edges).to_vec(later.clone())?;
    let read = |column: Column| ColumnReader::new(snapshot, column).to_vec::<u32>(0..column.len());
    let stored = [read(graph.reverse_starts)?, read(graph.reverse_edges)?];
    let expected = if later.is_empty() {
        [vec![], vec![]]
    } else {
        with_reverse([vec![], vec![]], later, &edges)?
    };
    (stored == expected)
        .then_some(())
        .ok_or_else(|| corrupt!("its edges and its reverse edges disagree"))
}
