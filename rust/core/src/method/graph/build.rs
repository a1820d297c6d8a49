//! Builds a graph without a search, as in `PiPNN` by Rubel and others.
//!
//! Each node first prunes its [proposals](super::propose) to a *draft* of its edges. It then adds the
//! nodes whose drafts name it, and prunes again.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::nodes::{self, DEGREE, Edges, NONE, Nodes, used};
use super::order::{Member, append_group};
use super::propose::{Hosts, propose};
use super::prune::{FIRST_SLACK, Pruner, TASK, choose_edges};
use super::{GraphPlan, STAGE};
use crate::runtime::{Result, Workers, corrupt, pieces};
use crate::store::{Graph, Writer};

/// The nodes of one task of proposing. The more, the more guests a bucket has at once.
const PROPOSING: usize = 16_384;
/// The nodes whose drafts are turned round in one pass over all drafts,
const PASS: usize = 1 << 19;
/// and those whose edges are held at once.
pub const WAVE: usize = 1 << 16;

/// Reads the drafts of a range of nodes.
pub type Drafts<'a> = &'a dyn Fn(&mut Writer, Range<usize>) -> Result<Vec<Edges>>;

impl GraphPlan {
    /// Builds the graph of `members`, which are all live rows of the buckets, in one write.
    pub fn build(&self, writer: &mut Writer, members: Vec<Member>, workers: Workers) -> Result<()> {
        let mut graph = nodes::empty(writer, self.coder.lines);
        for group in members.chunk_by(|a, b| a.group == b.group) {
            let rows: Vec<_> = group.iter().map(|member| member.row).collect();
            let codes = self.codes(&writer.snapshot()?, &rows, workers)?;
            append_group(writer, &mut graph, (group, &codes), workers)?;
        }
        drop(members);
        // Memory must stay bounded, and the index's own file would keep the space of the drafts.
        let (all, file) = (0..graph.ordered as usize, writer.temporary_file()?);
        let keep = |_: &mut Writer, drafts: &[Edges]| Ok((&file).write_all(cast_slice(drafts))?);
        self.draft(writer, &graph, all.clone(), keep, workers)?;
        let drafts = |_: &mut Writer, range: Range<usize>| {
            let mut drafts = vec![[0; DEGREE]; range.len()];
            (&file).seek(SeekFrom::Start((range.start * size_of::<Edges>()) as u64))?;
            (&file).read_exact(cast_slice_mut(&mut drafts))?;
            Ok(drafts)
        };
        self.finish_drafts(writer, &mut graph, all, &drafts, workers)?;
        writer.state.buckets.graph = Some(graph);
        Ok(())
    }

    /// Gives the drafts of a `range` of nodes to `keep`, some at a time.
    pub(super) fn draft(
        &self,
        writer: &mut Writer,
        graph: &Graph,
        range: Range<usize>,
        mut keep: impl FnMut(&mut Writer, &[Edges]) -> Result<()>,
        workers: Workers,
    ) -> Result<()> {
        let task = PROPOSING.min(range.len().div_ceil(workers.threads()));
        for wave in pieces(range, 2 * task * workers.threads()) {
            let snapshot = writer.snapshot()?;
            let (nodes, mut centres, mut codes) =
                (self.open(&snapshot, graph)?, Hosts::default(), Vec::new());
            nodes.buckets.codes.extend(0..nodes.buckets.len(), &mut codes)?;
            centres.set(0, &codes, usize::MAX);
            let parts = workers.map_long(STAGE, pieces(wave, task), |range, check_cancel| {
                let range = range.start as u32..range.end as u32;
                let mut pruner = Pruner::new(&nodes.codes, FIRST_SLACK);
                let proposals = propose(&nodes, &centres, range.clone(), check_cancel)?;
                let drafts =
                    range.zip(proposals).map(|(node, own)| draft(&nodes, node, &own, &mut pruner));
                drafts.collect::<Result<Vec<_>>>()
            })?;
            drop(nodes);
            drop(snapshot);
            parts.iter().try_for_each(|part| keep(writer, part))?;
        }
        Ok(())
    }

    /// Appends the edges of the next `range` of nodes.
    pub(super) fn finish_drafts(
        &self,
        writer: &mut Writer,
        graph: &mut Graph,
        range: Range<usize>,
        drafts: Drafts,
        workers: Workers,
    ) -> Result<()> {
        for pass in pieces(range, PASS) {
            let Turned { starts, sources, nearest } =
                turned(writer, drafts, graph.ordered as usize, pass.clone(), workers)?;
            for wave in pieces(pass.clone(), WAVE) {
                let own = drafts(writer, wave.clone())?;
                let candidates = |node: u32, out: &mut Vec<u32>| {
                    let at = node as usize - pass.start;
                    out.extend(used(
                        own.get(node as usize - wave.start)
                            .ok_or_else(|| corrupt!("a draft is missing"))?,
                    ));
                    out.extend(&sources[starts[at] as usize..starts[at + 1] as usize]);
                    Ok(())
                };
                let nearest = |node: u32| Ok(nearest.get(node as usize).copied().unwrap_or(NONE));
                let edges = choose_edges(
                    &self.open(&writer.snapshot()?, graph)?,
                    wave.clone(),
                    candidates,
                    nearest,
                    workers,
                )?;
                writer.append(&mut graph.edges, cast_slice(&edges))?;
            }
        }
        Ok(())
    }
}

fn draft(nodes: &Nodes, node: u32, proposals: &[u32], pruner: &mut Pruner) -> Result<Edges> {
    // A copy is reached through its original.
    if node > 0 && nodes.codes.get(node - 1)? == nodes.codes.get(node)? {
        return Ok([NONE; DEGREE]);
    }
    pruner.candidates.clear();
    pruner.candidates.extend(proposals.iter().filter(|&&it| it != NONE));
    pruner.prune(node, &[])
}

/// The drafts as some nodes see them.
struct Turned {
    /// For each, where those whose drafts name it begin among the sources.
    starts: Vec<u32>,
    sources: Vec<u32>,
    /// The first edge of every draft.
    nearest: Vec<u32>,
}

/// For the nodes of `range`, of `count` in all.
fn turned(
    writer: &mut Writer,
    drafts: Drafts,
    count: usize,
    range: Range<usize>,
    workers: Workers,
) -> Result<Turned> {
    let mut nearest = vec![NONE; count];
    let mut each = |visit: &mut dyn FnMut(&[[u32; 2]])| {
        let mut pairs = vec![[0; 2]; 4 * TASK * DEGREE];
        for part in pieces(0..count, 4 * TASK) {
            workers.report(STAGE, range.start, count)?;
            let mut len = 0;
            for (source, draft) in (part.start as u32..).zip(drafts(writer, part)?) {
                nearest[source as usize] = draft[0];
                for &target in used(&draft) {
                    pairs[len] = [target.wrapping_sub(range.start as u32), source];
                    len += usize::from((pairs[len][0] as usize) < range.len());
                }
            }
            visit(&pairs[..len]);
        }
        Result::Ok(())
    };
    let mut starts = vec![0_u32; range.len() + 2];
    each(&mut |pairs| pairs.iter().for_each(|&[at, _]| starts[at as usize + 2] += 1))?;
    for at in 1..starts.len() {
        starts[at] += starts[at - 1];
    }
    let mut sources = vec![0; starts[range.len() + 1] as usize];
    each(&mut |pairs| {
        for &[at, source] in pairs {
            sources[starts[at as usize + 1] as usize] = source;
            starts[at as usize + 1] += 1;
        }
    })?;
    Ok(Turned { starts, sources, nearest })
}
