//! Makes the next graph in steps: its nodes are placed, drafted if there is no graph to merge, and given
//! their edges. Then it takes over, with the nodes that came meanwhile.

use std::ops::Range;

use bytemuck::cast_slice;

use super::GraphPlan;
use super::build::WAVE;
use super::insert::append_later_edges;
use super::merge::{NodesByRow, Renumbering};
use super::nodes::{self, Edges};
use super::order::{Member, append_group, append_nodes};
use super::prune::choose_edges;
use crate::runtime::{Result, Workers, pieces};
use crate::store::{ColumnReader, Graph, NextGraph, Writer};

/// For so many nodes, each phase takes as long as one row takes to get into its buckets.
const CODED: usize = 8;
const COPIED: usize = 32;
const DRAFTED: usize = 2;
const PRUNED: usize = 4;

/// The next of `range` that the `rows` of a step pay for at this `rate`. They are taken off those.
fn paid(range: Range<usize>, rate: usize, rows: &mut usize) -> Range<usize> {
    let count = range.len().min(rows.saturating_mul(rate));
    *rows -= count.div_ceil(rate);
    range.start..range.start + count
}

impl GraphPlan {
    /// Works for as long as so many `rows` take to build. If it begins the graph, it asks for its
    /// `members`, and no node may be waiting.
    pub fn step(
        &self,
        writer: &mut Writer,
        members: impl FnOnce(&mut Writer) -> Result<Vec<Member>>,
        mut rows: usize,
        workers: Workers,
    ) -> Result<()> {
        let old = writer.state.buckets.graph;
        let mut next = match writer.state.buckets.next_graph {
            Some(next) => next,
            None => members(writer).and_then(|members| self.begin(writer, &members))?,
        };
        let rate = if old.is_some() { COPIED } else { CODED };
        let members = paid(next.placed as usize..next.members.len(), rate, &mut rows);
        self.place(writer, old.as_ref(), &mut next, members, workers)?;
        let NextGraph { drafts, output, .. } = &mut next;
        let ordered = output.ordered as usize;
        if old.is_none() {
            let range = paid(drafts.len()..ordered, DRAFTED, &mut rows);
            self.draft(
                writer,
                output,
                range,
                |writer, new| writer.append(drafts, cast_slice(new)),
                workers,
            )?;
        }
        let range = paid(output.edges.len()..ordered, PRUNED, &mut rows);
        if let Some(old) = old {
            let append = |writer: &mut Writer, to: &mut Graph, edges: &[Edges]| {
                writer.append(&mut to.edges, cast_slice(edges))
            };
            self.inherit(writer, (&old, output), range, append, workers)?;
        } else {
            let read = |writer: &mut Writer, range| {
                ColumnReader::new(&writer.snapshot()?, *drafts).to_vec(range)
            };
            self.finish_drafts(writer, output, range, &read, workers)?;
        }
        if (next.placed as usize, next.output.waiting()) == (next.members.len(), 0) {
            return self.take_over(writer, old.as_ref(), &next, workers);
        }
        writer.state.buckets.next_graph = Some(next);
        Ok(())
    }

    fn begin(&self, writer: &mut Writer, members: &[Member]) -> Result<NextGraph> {
        let mut next = NextGraph {
            members: writer.state.new_column(size_of::<Member>()),
            placed: 0,
            drafts: writer.state.new_column(size_of::<Edges>()),
            output: nodes::empty(writer, self.coder.lines),
        };
        writer.append(&mut next.members, cast_slice(members))?;
        Ok(next)
    }

    /// Places the groups that begin within a `range` of the members.
    fn place(
        &self,
        writer: &mut Writer,
        old: Option<&Graph>,
        next: &mut NextGraph,
        range: Range<usize>,
        workers: Workers,
    ) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let snapshot = writer.snapshot()?;
        let members: Vec<Member> =
            ColumnReader::new(&snapshot, next.members).to_vec(range.start..next.members.len())?;
        let by_row = old.map(|old| NodesByRow::new(&self.open(&snapshot, old)?)).transpose()?;
        let removed = snapshot.removed()?.clone();
        drop(snapshot);
        for group in members.chunk_by(|a, b| a.group == b.group) {
            if next.placed as usize >= range.end {
                break;
            }
            next.placed += group.len() as u32;
            let group: Vec<_> =
                group.iter().copied().filter(|it| !removed.contains(it.row)).collect();
            let (rows, snapshot): (Vec<_>, _) =
                (group.iter().map(|it| it.row).collect(), writer.snapshot()?);
            let codes = match old.zip(by_row.as_ref()) {
                Some((old, by_row)) => self
                    .open(&snapshot, old)?
                    .codes
                    .copied(rows.iter().map(|&row| by_row.live(row)))?,
                None => self.codes(&snapshot, &rows, workers)?,
            };
            drop(snapshot);
            append_group(writer, &mut next.output, (&group, &codes), workers)?;
        }
        Ok(())
    }

    /// Has `append` store the edges that a `range` of the `new` graph's nodes take from the `old`.
    fn inherit(
        &self,
        writer: &mut Writer,
        (old, new): (&Graph, &mut Graph),
        range: Range<usize>,
        append: impl Fn(&mut Writer, &mut Graph, &[Edges]) -> Result<()>,
        workers: Workers,
    ) -> Result<()> {
        let mut known = None;
        for wave in pieces(range, WAVE) {
            let snapshot = writer.snapshot()?;
            let (from, to) = (self.open(&snapshot, old)?, self.open(&snapshot, new)?);
            let renumbering =
                known.take().map_or_else(|| Renumbering::new(&from, &to, new.end), Ok)?;
            // The edges of a later node lead to earlier ones.
            let candidates = |node: u32, out: &mut _| {
                renumbering.candidates(&from, node, node.max(to.ordered), out)
            };
            let edges = choose_edges(
                &to,
                wave,
                candidates,
                |node| renumbering.nearest(&from, node),
                workers,
            )?;
            drop((from, to));
            drop(snapshot);
            append(writer, new, &edges)?;
            known = Some(renumbering);
        }
        Ok(())
    }

    fn take_over(
        &self,
        writer: &mut Writer,
        old: Option<&Graph>,
        next: &NextGraph,
        workers: Workers,
    ) -> Result<()> {
        let (mut new, scratch) = (next.output, [next.members, next.drafts]);
        // Only now, so that no damage between two steps goes unseen.
        writer.snapshot()?.verify_inputs(
            old.into_iter().copied().flat_map(Graph::columns).chain(scratch),
            workers,
        )?;
        if let Some(old) = old {
            let snapshot = writer.snapshot()?;
            let (nodes, removed) = (self.open(&snapshot, old)?, snapshot.removed()?);
            let is_new = |&(_, row): &(u32, u32)| row >= new.end && !removed.contains(row);
            let (newcomers, rows): (Vec<_>, Vec<_>) =
                (0..).zip(nodes.all_rows()?).filter(is_new).unzip();
            let connected = newcomers.partition_point(|&node| node < nodes.connected());
            let codes = nodes.codes.copied(newcomers.into_iter().map(Ok))?;
            drop(nodes);
            drop(snapshot);
            append_nodes(writer, &mut new, &codes, &rows)?;
            new.end = old.end;
            let later = new.ordered as usize..new.ordered as usize + connected;
            let append = |writer: &mut Writer, to: &mut Graph, edges: &[Edges]| {
                append_later_edges(writer, to, edges, workers)
            };
            self.inherit(writer, (old, &mut new), later, append, workers)?;
        }
        writer.state.buckets.next_graph = None;
        writer.drop_graph()?;
        writer.state.buckets.graph = Some(new);
        writer.drop_columns(scratch)
    }
}
