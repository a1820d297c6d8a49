//! The connected groups of matching items.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::Joiner;
use super::groups::{Groups, PerRow};
use crate::filter::Filter;
use crate::index::Reader;
use crate::item::Keys;
use crate::method::{Advisor, Guarantee, Links, MatchRule};
use crate::metric::Hit;
use crate::runtime::{Result, Workers};

/// The groups of two or more, in the order in which the items were written.
pub struct Clusters {
    /// Group after group.
    pub keys: Keys,
    /// Where each group begins, and the total.
    pub offsets: Vec<i64>,
    pub guarantee: Guarantee,
}

impl Reader<'_> {
    pub fn clusters(
        &self,
        rule: MatchRule,
        filter: Option<&Filter>,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Clusters> {
        let snapshot = self.snapshot;
        snapshot.begin_sweep();
        let live = self.rows(filter, workers)?;
        let copies = Groups::of_copies(snapshot, &live, workers)?;
        let forest = Forest::new(copies.span.clone());
        for group in copies.iter() {
            group[1..].iter().for_each(|&copy| forest.unite(copy, group[0]));
        }
        let mut joiner = Joiner::begin(self, &copies, rule, &forest, workers, advisor)?;
        joiner.connect_crowds()?;
        let guarantee = joiner.finish()?;
        let roots: Vec<_> = live.iter().map(|&row| forest.root(row)).collect();
        let (mut rows, mut offsets) = (Vec::new(), vec![0]);
        for group in Groups::new(&live, &roots).iter().filter(|group| group.len() > 1) {
            rows.extend_from_slice(group);
            offsets.push(rows.len() as i64);
        }
        Ok(Clusters { keys: snapshot.keys_of(rows)?, offsets, guarantee })
    }
}

/// A union-find that threads share. It holds each row's parent, which is an earlier row of its group
/// or, for the first, itself. Any parent that a row ever had leads to the same root, so a stale read
/// costs only time.
pub struct Forest(PerRow<AtomicU32>);

impl Forest {
    pub fn new(span: Range<u32>) -> Self {
        Self(PerRow::new(span, AtomicU32::new))
    }

    fn root(&self, mut row: u32) -> u32 {
        loop {
            let parent = self.0[row].load(Relaxed);
            let grandparent = self.0[parent].load(Relaxed);
            if parent == grandparent {
                return parent;
            }
            self.0[row].store(grandparent, Relaxed);
            row = grandparent;
        }
    }

    fn unite(&self, a: u32, b: u32) {
        loop {
            let (a, b) = (self.root(a), self.root(b));
            let (first, last) = (a.min(b), a.max(b));
            if a == b || self.0[last].compare_exchange(last, first, Relaxed, Relaxed).is_ok() {
                return;
            }
        }
    }
}

impl Links for Forest {
    fn link(&self, row: u32, hits: &[Hit]) -> Result<()> {
        for hit in hits {
            self.unite(row, hit.row);
        }
        Ok(())
    }

    fn are_linked(&self, a: u32, b: u32) -> bool {
        self.root(a) == self.root(b)
    }
}
