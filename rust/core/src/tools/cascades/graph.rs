//! A directed graph in compressed rows.

use std::collections::HashSet;

use crate::runtime::{CancelCheck, Result, input, memory};

pub struct Graph {
    /// Where each node's followers begin, and then their total.
    starts: Vec<usize>,
    followers: Vec<u32>,
}

impl Graph {
    /// Drops loops and repeated edges, and sorts each node's followers.
    pub fn new(nodes: u32, sources: &[u32], targets: &[u32]) -> Result<Self> {
        if sources.len() != targets.len() || sources.iter().chain(targets).any(|&it| it >= nodes) {
            return Err(input!("an edge lacks an end among the nodes"));
        }
        memory::ensure(sources.len() + nodes as usize, 12)?;
        let edges = sources.iter().zip(targets).filter(|(source, target)| source != target);
        let mut edges: Vec<_> =
            edges.map(|(&source, &target)| u64::from(source) << 32 | u64::from(target)).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut starts = vec![0; nodes as usize + 1];
        for edge in &edges {
            starts[(edge >> 32) as usize + 1] += 1;
        }
        for node in 0..nodes as usize {
            starts[node + 1] += starts[node];
        }
        Ok(Self { starts, followers: edges.iter().map(|&edge| edge as u32).collect() })
    }

    pub fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn edges(&self) -> usize {
        self.followers.len()
    }

    #[inline]
    pub fn followers(&self, node: u32) -> &[u32] {
        &self.followers[self.starts[node as usize]..self.starts[node as usize + 1]]
    }

    /// The nodes at each distance from `origin`, up to `depth` or the last that has any.
    pub fn layers(
        &self,
        origin: u32,
        depth: usize,
        check_cancel: CancelCheck,
    ) -> Result<Vec<Vec<u32>>> {
        if origin as usize >= self.nodes() {
            return Err(input!("the graph has no node to start from"));
        }
        let (mut seen, mut layers) = (HashSet::from([origin]), vec![vec![origin]]);
        for distance in 0..depth {
            let mut next = Vec::new();
            for &node in &layers[distance] {
                check_cancel()?;
                next.extend(self.followers(node).iter().filter(|&&it| seen.insert(it)));
            }
            if next.is_empty() {
                break;
            }
            layers.push(next);
        }
        Ok(layers)
    }
}
