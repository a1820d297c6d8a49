//! Reads a stored graph in place.

use std::ops::Range;

use bytemuck::try_cast_slice;

use super::codes::Code;
use crate::runtime::{Result, corrupt};
use crate::simd::Line;
use crate::store::{Centres, Column, ColumnReader, Graph, Snapshot, Writer};

/// The most edges of a node.
pub const DEGREE: usize = 32;
/// What follows the last edge.
pub const NONE: u32 = u32::MAX;

pub type Edges = [u32; DEGREE];

/// A graph without nodes, for the rows that are in buckets and codes of so many `lines`.
pub fn empty(writer: &mut Writer, lines: usize) -> Graph {
    let end = writer.state.buckets.indexed;
    let mut new = |width| writer.state.new_column(width);
    let code = lines * size_of::<Line>();
    Graph {
        codes: new(code),
        rows: new(4),
        edges: new(size_of::<Edges>()),
        ordered: 0,
        end,
        groups: Centres { codes: new(code), starts: new(4) },
        buckets: Centres { codes: new(code), starts: new(4) },
        reverse_starts: new(4),
        reverse_edges: new(4),
    }
}

/// The edges in a record.
#[inline(always)]
pub fn used(edges: &Edges) -> &[u32] {
    &edges[..edges.iter().map(|&node| u32::from(node != NONE)).sum::<u32>() as usize]
}

/// A column of codes.
pub struct CodeReader<'s>(ColumnReader<'s>);

impl<'s> CodeReader<'s> {
    #[inline(always)]
    pub fn get(&self, position: u32) -> Result<&'s Code> {
        Ok(self.0.record(position as usize)?.as_chunks().0)
    }

    /// The same, sooner.
    #[inline(always)]
    pub fn array<const LINES: usize>(&self, position: u32) -> Result<&'s [Line; LINES]> {
        self.0.array(position as usize)
    }

    pub fn lines(&self) -> usize {
        self.0.width() / size_of::<Line>()
    }

    /// Those at some `positions`, end to end.
    pub fn copied(&self, positions: impl Iterator<Item = Result<u32>>) -> Result<Vec<Line>> {
        let codes = positions.map(|position| self.get(position?)).collect::<Result<Vec<_>>>()?;
        Ok(codes.concat())
    }

    /// Appends those of a `range` to `codes`.
    #[inline(always)]
    pub fn extend(&self, range: Range<u32>, codes: &mut Vec<&'s Code>) -> Result<()> {
        for run in self.0.runs(range.start as usize..range.end as usize) {
            codes.extend(run?.1.as_chunks().0.chunks_exact(self.lines()));
        }
        Ok(())
    }

    /// The same, as arrays.
    #[inline(always)]
    pub fn extend_arrays<const LINES: usize>(
        &self,
        range: Range<u32>,
        codes: &mut Vec<&'s [Line; LINES]>,
    ) -> Result<()> {
        for run in self.0.runs(range.start as usize..range.end as usize) {
            codes.extend(run?.1.as_chunks().0.as_chunks().0);
        }
        Ok(())
    }
}

pub struct CentreReader<'s> {
    pub codes: CodeReader<'s>,
    starts: ColumnReader<'s>,
    end: u32,
}

impl CentreReader<'_> {
    pub fn len(&self) -> u32 {
        self.starts.len() as u32
    }

    pub fn start(&self, number: u32) -> Result<u32> {
        if number == self.len() {
            Ok(self.end)
        } else {
            self.starts.number(number as usize).copied()
        }
    }

    pub fn members(&self, number: u32) -> Result<Range<u32>> {
        Ok(self.start(number)?..self.start(number + 1)?)
    }
}

pub struct Nodes<'s> {
    pub snapshot: &'s Snapshot<'s>,
    pub codes: CodeReader<'s>,
    rows: ColumnReader<'s>,
    edges: ColumnReader<'s>,
    pub ordered: u32,
    pub groups: CentreReader<'s>,
    pub buckets: CentreReader<'s>,
    /// Absent while there are no reverse edges.
    reverse: Option<[ColumnReader<'s>; 2]>,
}

impl<'s> Nodes<'s> {
    pub fn open(snapshot: &'s Snapshot<'s>, graph: &Graph, lines: usize) -> Result<Self> {
        let Graph { codes, rows, edges, ordered, groups, buckets, .. } = *graph;
        let (reverse, code) =
            ([graph.reverse_starts, graph.reverse_edges], lines * size_of::<Line>());
        let pairs = [(codes, rows), (groups.codes, groups.starts), (buckets.codes, buckets.starts)];
        let fits = |(codes, numbers): (Column, Column)| {
            (codes.width(), numbers.width(), codes.len()) == (code, 4, numbers.len())
        };
        if !pairs.into_iter().all(fits)
            || [edges, reverse[0], reverse[1]].map(|it| it.width()) != [size_of::<Edges>(), 4, 4]
            || edges.len().max(ordered as usize) > codes.len()
        {
            return Err(corrupt!("its graph does not fit its plan"));
        }
        let open = |column| ColumnReader::new(snapshot, column);
        let centres = |Centres { codes, starts }, end| CentreReader {
            codes: CodeReader(open(codes)),
            starts: open(starts),
            end,
        };
        Ok(Self {
            snapshot,
            codes: CodeReader(open(codes)),
            rows: open(rows),
            edges: open(edges),
            ordered,
            groups: centres(groups, buckets.starts.len() as u32),
            buckets: centres(buckets, ordered),
            reverse: (reverse[0].len() > 0).then(|| reverse.map(open)),
        })
    }

    pub fn len(&self) -> u32 {
        self.rows.len() as u32
    }

    /// The nodes before this have edges.
    pub fn connected(&self) -> u32 {
        self.edges.len() as u32
    }

    #[inline(always)]
    pub fn row(&self, node: u32) -> Result<&'s u32> {
        self.rows.number(node as usize)
    }

    pub fn all_rows(&self) -> Result<Vec<u32>> {
        self.rows.to_vec(0..self.rows.len())
    }

    #[inline(always)]
    pub fn edges(&self, node: u32) -> Result<&'s Edges> {
        self.edges.number(node as usize)
    }

    /// Where the reverse edges of a node begin, if there are any at all.
    #[inline(always)]
    pub fn reverse_start(&self, node: u32) -> Result<Option<&'s u32>> {
        self.reverse.as_ref().map(|[starts, _]| starts.number(node as usize)).transpose()
    }

    /// Gives `each` the later nodes that have an edge to `node`, in runs.
    #[inline(always)]
    pub fn reverse_edges(&self, node: u32, mut each: impl FnMut(&'s [u32])) -> Result<()> {
        let Some([starts, sources]) = &self.reverse else { return Ok(()) };
        let start = |node: usize| starts.number::<u32>(node).map(|&it| it as usize);
        for run in sources.runs(start(node as usize)?..start(node as usize + 1)?) {
            each(try_cast_slice(run?.1).unwrap_or_default());
        }
        Ok(())
    }

    /// Appends all nodes that a walk reaches from `node`.
    pub fn push_neighbours(&self, node: u32, out: &mut Vec<u32>) -> Result<()> {
        out.extend(used(self.edges(node)?));
        self.reverse_edges(node, |run| out.extend(run))
    }
}
