//! Adds nodes to a graph, and gives them edges by walking to them.

use std::ops::Range;

use bytemuck::cast_slice;

use super::build::WAVE;
use super::codes::Target;
use super::nodes::{DEGREE, Edges, NONE, Nodes, used};
use super::order::append_nodes;
use super::prune::{FIRST_SLACK, Pruner};
use super::search::Seeker;
use super::stopping::WalkTuning;
use super::walk::Walk;
use super::{GraphPlan, STAGE, graph_of};
use crate::runtime::{Result, Workers, corrupt, pieces};
use crate::store::{Column, ColumnReader, Graph, Writer};

/// So many nodes get their edges together. Each scores all that come before it among them.
const BATCH: usize = 8192;
const TASK: usize = 64;
/// A node's walk seeks so many, and so many of those that it meets are its candidates.
const BEAM: usize = 48;
const CANDIDATES: usize = 80;

impl GraphPlan {
    /// Adds a waiting node for each live row of the buckets that has none.
    pub fn add_nodes(&self, writer: &mut Writer, workers: Workers) -> Result<Graph> {
        let (mut graph, indexed) = (graph_of(&writer.state.buckets)?, writer.state.buckets.indexed);
        let rows = writer.snapshot()?.live_rows(graph.end..indexed)?;
        for rows in rows.chunks(WAVE) {
            let codes = self.codes(&writer.snapshot()?, rows, workers)?;
            append_nodes(writer, &mut graph, &codes, rows)?;
        }
        graph.end = indexed;
        Ok(*writer.state.buckets.graph.insert(graph))
    }

    /// Gives edges to up to so many of the waiting nodes.
    pub fn connect(&self, writer: &mut Writer, most: usize, workers: Workers) -> Result<()> {
        let mut graph = graph_of(&writer.state.buckets)?;
        let first = graph.edges.len();
        for batch in pieces(first..first + graph.waiting().min(most), BATCH) {
            let snapshot = writer.snapshot()?;
            let nodes = self.open(&snapshot, &graph)?;
            let parts = workers.map(STAGE, pieces(batch, TASK), |range| {
                let mut pruner = Pruner::new(&nodes.codes, FIRST_SLACK);
                self.with_walk(|walk| {
                    range
                        .map(|node| edges_of(&nodes, node as u32, walk, &mut pruner))
                        .collect::<Result<Vec<_>>>()
                })
            })?;
            drop(nodes);
            drop(snapshot);
            append_later_edges(writer, &mut graph, &parts.concat(), workers)?;
        }
        writer.state.buckets.graph = Some(graph);
        Ok(())
    }
}

/// Those of a waiting `node`, which lead to earlier ones.
fn edges_of(nodes: &Nodes, node: u32, walk: &mut Walk, pruner: &mut Pruner) -> Result<Edges> {
    let (code, mut target) = (nodes.codes.get(node)?, Target::default());
    target.set_to_code(code);
    Seeker::new(nodes, BEAM, WalkTuning::LEAST, None).seek(&target, node, walk)?;
    let nearest = walk.best(CANDIDATES);
    let least = nearest.first().map_or(0.0, |it| it.score());
    // A copy only lengthens the chain of its like, so that a crowd of them is no burden to other nodes.
    let mut alike =
        (0..walk.met.len()).rev().filter(|&at| walk.scores[at] == least).map(|at| walk.met[at]);
    if let Some(last) = alike.next().map(|first| alike.fold(first, u32::max))
        && nodes.codes.get(last)? == code
    {
        return Ok(std::array::from_fn(|at| if at == 0 { last } else { NONE }));
    }
    pruner.candidates.clear();
    pruner.candidates.extend(nearest.iter().map(|it| walk.met[it.number() as usize]));
    pruner.candidates.extend(walk.met.iter().take(DEGREE / 2));
    pruner.prune(node, &[])
}

/// Appends the `edges` of later nodes, and rewrites the reverse edges with theirs.
pub fn append_later_edges(
    writer: &mut Writer,
    graph: &mut Graph,
    edges: &[Edges],
    workers: Workers,
) -> Result<()> {
    if edges.is_empty() {
        return Ok(());
    }
    let old = [graph.reverse_starts, graph.reverse_edges];
    let [starts, entries] = {
        let snapshot = writer.snapshot()?;
        snapshot.verify_inputs(old, workers)?;
        let read = |column: Column| ColumnReader::new(&snapshot, column).to_vec(0..column.len());
        with_reverse(
            [read(old[0])?, read(old[1])?],
            graph.edges.len()..graph.edges.len() + edges.len(),
            edges,
        )?
    };
    writer.drop_columns(old)?;
    for (column, numbers) in
        [(&mut graph.reverse_starts, starts), (&mut graph.reverse_edges, entries)]
    {
        *column = writer.state.new_column(4);
        writer.append(column, cast_slice(&numbers))?;
    }
    writer.append(&mut graph.edges, cast_slice(edges))
}

/// The reverse edges, with those of the `edges` of the last `later` nodes.
pub fn with_reverse(
    [old_starts, old]: [Vec<u32>; 2],
    later: Range<usize>,
    edges: &[Edges],
) -> Result<[Vec<u32>; 2]> {
    let end = old_starts.last().map_or(0, |&it| it as usize);
    if !old_starts.is_sorted() || end != old.len() {
        return Err(corrupt!("its reverse edges are out of order"));
    }
    let mut new = Vec::with_capacity(edges.len() * DEGREE);
    for (source, edges) in (later.start as u32..).zip(edges) {
        new.extend(used(edges).iter().map(|&target| (target, source)));
    }
    new.sort_unstable();
    let (mut starts, mut sources) = (old_starts, Vec::with_capacity(old.len() + new.len()));
    starts.resize(later.end + 1, old.len() as u32);
    let (mut copied, mut shifted) = (0, 0);
    for (count, &(target, source)) in (0..).zip(&new) {
        let after = (target as usize + 1).min(later.end);
        let end = starts[after] as usize;
        sources.extend_from_slice(&old[copied..end]);
        sources.push(source);
        for start in &mut starts[shifted..after] {
            *start += count;
        }
        (copied, shifted) = (end, after);
    }
    sources.extend_from_slice(&old[copied..]);
    for start in &mut starts[shifted..] {
        *start += new.len() as u32;
    }
    Ok([starts, sources])
}
