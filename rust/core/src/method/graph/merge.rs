//! Takes the edges of a new graph from an old one, as in `FreshDiskANN` by Singh and others.
//!
//! A node chooses among its old neighbours, and inherits those of the neighbours that are dropped.

use super::nodes::{DEGREE, NONE, Nodes};
use crate::runtime::{Result, corrupt};

/// A node with too few candidates inherits from further dropped nodes, up to so many.
const MOST_DROPPED: usize = 256;

/// The nodes of the rows that may be live.
pub struct NodesByRow {
    first: u32,
    nodes: Vec<u32>,
}

impl NodesByRow {
    pub fn new(nodes: &Nodes) -> Result<Self> {
        let numbers = nodes.snapshot.state().numbers();
        let mut table = Self { first: numbers.start, nodes: vec![NONE; numbers.len()] };
        for (node, row) in (0..).zip(nodes.all_rows()?) {
            if let Some(own) = table.nodes.get_mut(row.wrapping_sub(table.first) as usize) {
                *own = node;
            }
        }
        Ok(table)
    }

    pub fn get(&self, row: u32) -> Option<u32> {
        self.nodes.get(row.wrapping_sub(self.first) as usize).copied().filter(|&it| it != NONE)
    }

    /// That of a live row.
    pub fn live(&self, row: u32) -> Result<u32> {
        self.get(row).ok_or_else(|| corrupt!("a row has no node in its graph"))
    }
}

/// Which nodes of an old and a new graph are the same.
pub struct Renumbering {
    old_of: Vec<u32>,
    new_of: Vec<u32>,
    /// The old nodes from this one on came after the new graph was begun, and are not yet in it.
    newcomers: u32,
}

impl Renumbering {
    /// The `new` graph has all that it wants of the rows below `end`.
    pub fn new(old: &Nodes, new: &Nodes, end: u32) -> Result<Self> {
        let by_row = NodesByRow::new(old)?;
        let old_of: Vec<_> =
            new.all_rows()?.into_iter().map(|row| by_row.get(row).unwrap_or(NONE)).collect();
        let mut new_of = vec![NONE; old.len() as usize];
        for (node, &old) in (0..).zip(&old_of).filter(|(_, old)| **old != NONE) {
            new_of[old as usize] = node;
        }
        let newcomers = old.all_rows()?.partition_point(|&row| row < end) as u32;
        Ok(Self { old_of, new_of, newcomers })
    }

    /// What was the nearest node of the new `node`.
    pub fn nearest(&self, old: &Nodes, node: u32) -> Result<u32> {
        let own = Some(self.old_of[node as usize]).filter(|&it| it != NONE);
        let first = own.map(|it| old.edges(it)).transpose()?.map_or(NONE, |edges| edges[0]);
        Ok(self.new_of.get(first as usize).copied().unwrap_or(NONE))
    }

    /// Appends the candidates of the new `node` to `out`, among the new nodes below `end`.
    pub fn candidates(&self, old: &Nodes, node: u32, end: u32, out: &mut Vec<u32>) -> Result<()> {
        let own = self.old_of[node as usize];
        // Each node whose neighbours are taken, and whether that is so even if there are enough.
        let (mut givers, mut neighbours) =
            (Vec::from_iter((own != NONE).then_some((own, true))), Vec::new());
        let (mut next, mut seen) = (0, std::collections::HashSet::new());
        while let Some(&(giver, is_needed)) = givers.get(next) {
            next += 1;
            if !is_needed && (out.len() >= DEGREE || next > MOST_DROPPED) {
                continue;
            }
            neighbours.clear();
            old.push_neighbours(giver, &mut neighbours)?;
            for &other in neighbours.iter().filter(|&&it| it < self.newcomers && it != own) {
                let new = self.new_of[other as usize];
                if new != NONE {
                    out.extend((new < end).then_some(new));
                    continue;
                }
                // All copies count as one, so a chain of them is followed to its first live one.
                let is_needed =
                    giver == own || (is_needed && old.codes.get(other)? == old.codes.get(giver)?);
                if (is_needed || out.len() < DEGREE) && seen.insert(other) {
                    givers.push((other, is_needed));
                }
            }
        }
        Ok(())
    }
}
