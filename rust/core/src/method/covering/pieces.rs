//! Texts under edit distance: the pieces of PassJoin (Li, Deng, Wang and Feng, 2011).
//!
//! A text is cut into pieces of nearly one length, the shorter first. If a query is within `r` edits,
//! take the first piece `i` up to which there are at most `i` edits. It is among the first `r + 1`,
//! and whole, with `i` edits before it and at most `r − i` after. Those two bound where the query has it.
//! A swap across a cut counts for the earlier piece, and the later one is also sought with it undone.
//!
//! Table `i` has piece `i`. The last table has the empty piece, and so all texts by their lengths: it
//! serves the radii for which there are too few pieces. A key holds 32 bits of a hash of the text's
//! length and the piece, and then the text's coarse tally. That sifts the long buckets of short pieces.

use std::ops::Range;

use bytemuck::cast_slice;
use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Cover;
use super::collector::{CandidateCollector, Queue};
use crate::item::spelling::{Spelling, Tally};
use crate::method::DataShape;
use crate::method::postings::{Posted, PostingKeys, Postings, leading};
use crate::metric::Metric;
use crate::runtime::{Result, corrupt};

/// A search for the nearest tries so many radii beyond those of the pieces. Later, tallies sift little.
const WIDER: usize = 6;

#[derive(Deserialize)]
pub struct Plan {
    pieces: u8,
}

pub struct Pieces {
    count: usize,
    transpositions: bool,
}

impl Pieces {
    pub fn new(plan: &Plan, data: DataShape) -> Result<Self> {
        match (data.metric, usize::from(plan.pieces)) {
            (Metric::Edit { transpositions }, count @ 1..) => Ok(Self { count, transpositions }),
            _ => Err(corrupt!("its plan has impossible pieces")),
        }
    }

    /// Where the piece of `table` is in a text of `len` characters.
    fn piece(&self, table: usize, len: usize) -> Range<usize> {
        let shorter = self.count - len % self.count;
        let start = |piece: usize| piece * (len / self.count) + piece.saturating_sub(shorter);
        if table < self.count { start(table)..start(table + 1) } else { 0..0 }
    }

    /// Visits each table and piece under which a text of `len` may be that is within `radius`.
    fn each_piece(
        &self,
        query: &[u32],
        (len, radius): (usize, usize),
        mut visit: impl FnMut(usize, &[u32]) -> Result<()>,
    ) -> Result<()> {
        if radius >= self.count {
            return visit(self.count, &[]);
        } else if len < self.count {
            return visit(0, &[]);
        }
        for table in 0..=radius {
            let piece = self.piece(table, len);
            for start in piece.start.saturating_sub(table)..=piece.start + table {
                let Some(found) = query.get(start..start + piece.len()) else { break };
                if (query.len() - start).abs_diff(len - piece.start) > radius - table {
                    continue;
                }
                visit(table, found)?;
                if self.transpositions && start > 0 && start.abs_diff(piece.start) < table {
                    visit(table, &[&query[start - 1..start], &found[1..]].concat())?;
                }
            }
        }
        Ok(())
    }
}

/// The first key of a bucket.
fn bucket(len: usize, piece: &[u32]) -> u64 {
    xxh3_64_with_seed(cast_slice(piece), len as u64) & leading(32)
}

impl PostingKeys for Pieces {
    fn tables(&self) -> usize {
        self.count + 1
    }

    fn post(&self, items: &[&[u8]], tables: Range<usize>) -> Vec<Posted> {
        let mut keys = vec![Vec::with_capacity(items.len()); tables.len()];
        for text in items.iter().copied().map(Spelling) {
            let (characters, tally) = (text.code_points(), text.tally().coarse());
            for (table, keys) in tables.clone().zip(&mut keys) {
                let piece = &characters[self.piece(table, characters.len())];
                keys.push(bucket(characters.len(), piece) | tally.bits);
            }
        }
        keys.into_iter().map(Posted::one_each).collect()
    }
}

impl Cover for Pieces {
    fn covers(&self, radius: f64) -> bool {
        radius < (self.count + WIDER) as f64
    }

    fn radius_of_round(&self, _: f64, round: usize) -> Option<f64> {
        Some((round + usize::from(self.count > 1)) as f64)
    }

    fn gather(
        &self,
        query: &[u8],
        radius: f64,
        segments: &[Postings],
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        let (characters, tally) = (Spelling(query).code_points(), Spelling(query).tally().coarse());
        let (radius, mut queue) = (radius as usize, Queue::new());
        for len in characters.len().saturating_sub(radius)..=characters.len() + radius {
            self.each_piece(&characters, (len, radius), |table, piece| {
                let first = bucket(len, piece);
                for segment in segments {
                    queue.push(
                        (segment, table),
                        [first, first | !leading(32)],
                        #[inline(always)]
                        move |bits| tally.least_edits(Tally { bits, len }.coarse()) <= radius,
                        collector,
                    )?;
                }
                Ok(())
            })?;
            if collector.is_spent() {
                break;
            }
        }
        queue.finish(collector)
    }
}
