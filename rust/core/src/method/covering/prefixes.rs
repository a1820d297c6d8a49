//! Sets: the prefix filter.
//!
//! Put the tokens of every set in one order. If two sets are within the radius `ρ`, each has at most
//! `ρ` times its size in tokens that the other lacks, so their first common token is among the first
//! `⌊ρ · size⌋ + 1` of both. Any order is right, and one with the rare tokens first is fast.
//!
//! A key holds, from the top, 36 bits of the token, 16 of the set's size and 12 of the token's
//! place in it. The last two saturate. They bound how many tokens can follow the first common one.

use std::ops::Range;

use bytemuck::cast_slice;
use serde::Deserialize;

use super::Cover;
use super::collector::{CandidateCollector, Queue};
use crate::math::random::Arrays;
use crate::method::DataShape;
use crate::method::postings::{Posted, PostingKeys, Postings, leading};
use crate::metric::Metric;
use crate::runtime::{Result, Workers, corrupt};

/// Keys are spread over tables by their first bits, so that they can be sorted apart.
const TABLE_BITS: u32 = 4;
const TOKEN_BITS: u32 = 36;
const PLACE_BITS: u32 = 12;
const MOST_SIZE: usize = (1 << (64 - TOKEN_BITS - PLACE_BITS)) - 1;
const MOST_PLACE: usize = (1 << PLACE_BITS) - 1;
/// More than the rounding of a distance, and of the arithmetic here.
const ROUNDING: f64 = 1e-12;

#[derive(Deserialize)]
pub struct Plan {
    /// How many sets are counted.
    pub sample: usize,
    /// So many of a token's first bits select its counter.
    counter_bits: u32,
}

pub struct Prefixes {
    radius: f64,
    /// About how many sets of the sample hold a token. Tokens are ordered by this, then by hash.
    counters: Vec<u8>,
    counter_bits: u32,
}

impl Prefixes {
    pub fn new(
        plan: &Plan,
        radius: f64,
        data: DataShape,
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Self> {
        let counter_bits = plan.counter_bits;
        if data.metric != Metric::Jaccard || !(1..=28).contains(&counter_bits) {
            return Err(corrupt!("its plan has impossible prefixes"));
        }
        let counters = arrays.make("counters", 1 << counter_bits, |_| {
            let mut counters = vec![0_u8; 1 << counter_bits];
            for (done, set) in data.sample.iter().enumerate() {
                workers.report("counting", done, data.sample.len())?;
                for token in cast_slice::<_, u64>(set) {
                    let counter = &mut counters[(token >> (64 - counter_bits)) as usize];
                    *counter = counter.saturating_add(1);
                }
            }
            Ok(counters)
        })?;
        Ok(Self { radius, counters, counter_bits })
    }

    /// Visits each token of the prefix for `radius` with its place, in the order of their hashes.
    fn each_token(&self, set: &[u64], radius: f64, mut visit: impl FnMut(u64, usize)) {
        // Empty sets match each other.
        let set = if set.is_empty() { &[0] } else { set };
        let len = ((radius + ROUNDING) * set.len() as f64) as usize + 1;
        let count = |token: &u64| self.counters[(token >> (64 - self.counter_bits)) as usize];
        let counts: Vec<u8> = set.iter().map(count).collect();
        let mut places = [0; 257];
        for &count in &counts {
            places[usize::from(count) + 1] += 1;
        }
        for count in 0..256 {
            places[count + 1] += places[count];
        }
        for (&token, count) in set.iter().zip(counts) {
            let place = &mut places[usize::from(count)];
            if *place < len {
                visit(token, *place);
                *place += 1;
            }
        }
    }
}

fn table_of(token: u64) -> usize {
    (token >> (64 - TABLE_BITS)) as usize
}

fn key(token: u64, size: usize, place: usize) -> u64 {
    token & leading(TOKEN_BITS) | (size.min(MOST_SIZE) << PLACE_BITS | place.min(MOST_PLACE)) as u64
}

impl PostingKeys for Prefixes {
    fn tables(&self) -> usize {
        1 << TABLE_BITS
    }

    fn keys_each(&self, item_bytes: usize) -> usize {
        (self.radius.min(1.0) * (item_bytes / 8) as f64) as usize / self.tables() + 1
    }

    fn post(&self, items: &[&[u8]], tables: Range<usize>) -> Vec<Posted> {
        let mut posted = vec![Posted::default(); tables.len()];
        for set in items.iter().map(|item| cast_slice::<_, u64>(item)) {
            self.each_token(set, self.radius, |token, place| {
                if tables.contains(&table_of(token)) {
                    posted[table_of(token) - tables.start].push(key(token, set.len(), place));
                }
            });
            posted.iter_mut().for_each(Posted::end_item);
        }
        posted
    }
}

impl Cover for Prefixes {
    /// At a distance of 1, sets need share nothing.
    fn covers(&self, radius: f64) -> bool {
        radius <= self.radius + ROUNDING / 2.0 && radius < 1.0
    }

    fn gather(
        &self,
        query: &[u8],
        radius: f64,
        segments: &[Postings],
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        let (set, mut prefix): (&[u64], _) = (cast_slice(query), Vec::new());
        self.each_token(set, radius, |token, place| prefix.push((token, place)));
        // A match has in common at least this share of the sum of the two sizes.
        let share = (1.0 - radius) / (2.0 - radius) - ROUNDING;
        let (size, smallest) = (set.len() as f64, set.len() as f64 * (1.0 - radius - ROUNDING));
        let mut queue = Queue::new();
        for (token, place) in prefix {
            let largest = (size - place as f64) / share.max(1e-300) - size;
            let keys = [key(token, smallest as usize, 0), key(token, largest as usize, MOST_PLACE)];
            let passes = move |key: u64| {
                let (other, place) =
                    (key as usize >> PLACE_BITS & MOST_SIZE, key as usize & MOST_PLACE);
                other == MOST_SIZE || other as f64 - place as f64 >= share * (size + other as f64)
            };
            for segment in segments {
                queue.push((segment, table_of(token)), keys, passes, collector)?;
            }
        }
        queue.finish(collector)
    }
}
