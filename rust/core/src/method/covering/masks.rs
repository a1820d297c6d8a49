//! Bit codes: multi-index hashing and Pagh's covering masks, as the two ends of one scheme.
//!
//! The bits are shuffled and cut into parts around a circle, and each part gets a share of
//! `radius + 1`. If two codes are within the radius, there is a part from which on every run of
//! parts holds fewer differences than its shares (the cycle lemma). Only that part needs to find
//! the pair, and the run after it serves as a filter.
//!
//! Each bit of a part has a label, a non-zero vector over GF(2) of length `strength + 1`. Each such
//! vector `v` has a table, keyed by the bits whose label is not orthogonal to `v`. Any `s` labels
//! are orthogonal to some `v` among the first `2^(s + 1) − 1`, so that table hides `s` differences.
//! A query tries all values of the differences beyond the strength. With a strength of 0 a part has
//! one table, of all its bits.

use std::ops::Range;

use serde::Deserialize;

use super::Cover;
use super::collector::{CandidateCollector, Queue};
use crate::math::random::Arrays;
use crate::method::DataShape;
use crate::method::postings::{Posted, PostingKeys, Postings, leading};
use crate::metric::{Metric, UNARY_BITS};
use crate::runtime::{Result, corrupt};

const MOST_TABLES: usize = 4096;

#[derive(Deserialize)]
pub struct Plan {
    parts: u16,
    strength: u8,
}

struct Table {
    /// The bits of a key: those that the mask keeps, the others of the part, and then later parts.
    positions: Vec<u32>,
    kept: u32,
    /// How many parts they come from.
    run: usize,
}

impl Table {
    fn key(&self, code: &[u8]) -> u64 {
        let bit = |&at: &u32| u64::from(code[at as usize / 8] >> (7 - at % 8) & 1);
        let key = self.positions.iter().map(bit).fold(0, |key, bit| key << 1 | bit);
        key.unbounded_shl(64 - self.positions.len() as u32)
    }
}

pub struct Masks {
    bits: usize,
    parts: usize,
    strength: usize,
    /// Part after part.
    tables: Vec<Table>,
}

impl Masks {
    pub fn new(plan: &Plan, data: DataShape, arrays: &mut Arrays) -> Result<Self> {
        let bits = match data.metric {
            Metric::Hamming => data.dim,
            Metric::Tlsh => UNARY_BITS.min(data.dim),
            _ => 0,
        };
        let (parts, strength) = (usize::from(plan.parts), usize::from(plan.strength));
        let masks = (2 << strength.min(16)) - 1;
        if !(1..=bits).contains(&parts) || parts * masks > MOST_TABLES {
            return Err(corrupt!("its plan has impossible masks"));
        }
        let order: Vec<u32> = arrays.make("order", bits, |random| {
            Ok(rand::seq::index::sample(random, bits, bits).iter().map(|at| at as u32).collect())
        })?;
        if order.iter().any(|&position| position as usize >= bits) {
            return Err(corrupt!("a shuffled position lies outside the items"));
        }
        let part = |at: usize| &order[at % parts * bits / parts..(at % parts + 1) * bits / parts];
        let table = |first: usize, mask: usize| {
            let labelled = |is_kept: bool| {
                let pairs = part(first).iter().zip((1..=masks).cycle());
                let pairs =
                    pairs.filter(move |(_, it)| ((it & mask).count_ones() % 2 == 1) == is_kept);
                pairs.map(|(&position, _)| position).take(64)
            };
            let (mut positions, mut run): (Vec<_>, _) =
                (labelled(true).chain(labelled(false)).collect(), 1);
            while positions.len() < 64 && run < parts {
                positions.extend(part(first + run));
                run += 1;
            }
            positions.truncate(64);
            Table { positions, kept: labelled(true).count() as u32, run }
        };
        let tables = (0..parts * masks).map(|at| table(at / masks, 1 + at % masks)).collect();
        Ok(Self { bits, parts, strength, tables })
    }
}

impl PostingKeys for Masks {
    fn tables(&self) -> usize {
        self.tables.len()
    }

    fn post(&self, items: &[&[u8]], tables: Range<usize>) -> Vec<Posted> {
        let post = |table: &Table| Posted::one_each(items.iter().map(|it| table.key(it)).collect());
        self.tables[tables].iter().map(post).collect()
    }
}

impl Cover for Masks {
    fn covers(&self, radius: f64) -> bool {
        radius < self.bits as f64
    }

    fn gather(
        &self,
        query: &[u8],
        radius: f64,
        segments: &[Postings],
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        let before = |part: usize| part * (radius as usize + 1) / self.parts;
        let (masks, mut queue) = (self.tables.len() / self.parts, Queue::new());
        for part in 0..self.parts {
            let Some(differences) = (before(part + 1) - before(part)).checked_sub(1) else {
                continue;
            };
            let hidden = differences.min(self.strength);
            for number in (part * masks..).take((2 << hidden) - 1) {
                let table = &self.tables[number];
                let probe = Probe {
                    key: table.key(query),
                    kept: table.kept,
                    flips: (differences - hidden) as u32,
                    slack: (before(part + table.run) - before(part) - 1) as u32,
                };
                for segment in segments {
                    let mut buckets = probe.buckets(segment.table(number)?.len());
                    while let Some(keys) = buckets.next().filter(|_| !collector.is_spent()) {
                        queue.push(
                            (segment, number),
                            keys,
                            #[inline(always)]
                            move |key| probe.passes(key),
                            collector,
                        )?;
                    }
                }
            }
        }
        queue.finish(collector)
    }
}

/// Finds the keys that differ from `key` in at most `flips` of the first `kept` bits, and in at
/// most `slack` of all.
#[derive(Clone, Copy)]
struct Probe {
    key: u64,
    kept: u32,
    flips: u32,
    slack: u32,
}

impl Probe {
    #[inline(always)]
    fn passes(self, key: u64) -> bool {
        (key ^ self.key).count_ones() <= self.slack
            && ((key ^ self.key) & leading(self.kept)).count_ones() <= self.flips
    }

    /// The first and the last key of each bucket to read in a table of `len` postings.
    fn buckets(self, len: usize) -> impl Iterator<Item = [u64; 2]> {
        // Beyond this depth, testing a bucket's keys is cheaper than trying the values of a bit.
        let useful = (len / 16).max(1).ilog2() + 1;
        let depth = if self.flips == 0 { self.kept } else { self.kept.min(useful) };
        // What to flip in the key, the first bit that may be flipped besides, and how many more.
        let mut pending = vec![(0, 0, self.flips)];
        std::iter::from_fn(move || {
            let (flipped, first, flips) = pending.pop()?;
            if flips > 0 {
                let more = |bit: u32| (flipped | 1 << (63 - bit), bit + 1, flips - 1);
                pending.extend((first..depth).map(more));
            }
            let low = (self.key ^ flipped) & leading(depth);
            Some([low, low | !leading(depth)])
        })
    }
}
