//! Puts items in the buckets that an index with the same plan and seed would.

use bytemuck::bytes_of;
use xxhash_rust::xxh3::xxh3_64;

use crate::item::Items;
use crate::math::random::Arrays;
use crate::method::tables::{KeyHasher, Plan, Rung};
use crate::method::{PostingKeys, leading};
use crate::runtime::{Result, Workers, parse, pieces};

/// Items are hashed in chunks of exactly this size. How a matrix product rounds depends on its shape,
/// and an item's keys must not depend on its partition.
const CHUNK: usize = 64;

pub struct Hasher(KeyHasher);

impl Hasher {
    /// `sample` places the origin of projections.
    pub fn new(plan: &str, seed: u64, sample: Items) -> Result<Self> {
        let plan: Plan = parse("plan", plan.as_bytes())?;
        let rows: Vec<_> = (0..sample.len()).map(|row| sample.row(row)).collect();
        plan.hasher(sample.dim().unwrap_or(0), &rows, &mut Arrays::fresh(seed)).map(Self)
    }

    /// For each item, the radius that a rung needs in order to find what is within `radius` of it,
    /// whatever the rounding.
    pub fn widened_radii(&self, items: Items, radius: f64) -> Vec<f64> {
        (0..items.len()).map(|row| self.0.rounding(items.row(row)).widen(radius)).collect()
    }

    /// A hash of the table and of the key's prefix on `rung`, and the key: of the first item in all
    /// tables, then of the second, and so on.
    pub fn post(&self, items: Items, rung: &str, workers: Workers) -> Result<Vec<[u64; 2]>> {
        let prefix = leading(parse::<Rung>("rung", rung.as_bytes())?.depth);
        let tables = self.0.tables();
        let chunks = workers.map("hashing", pieces(0..items.len(), CHUNK), |rows| {
            let mut chunk: Vec<_> = rows.clone().map(|row| items.row(row)).collect();
            if items.dim().is_some() {
                chunk.resize(CHUNK, chunk[0]);
            }
            let keys = self.0.keys(&chunk, 0..tables);
            let posting = |at: usize| {
                let (row, table) = (at / tables, at % tables);
                let key = keys[table * chunk.len() + row];
                [xxh3_64(bytes_of(&[table as u64, key & prefix])), key]
            };
            Ok((0..rows.len() * tables).map(posting).collect::<Vec<_>>())
        })?;
        Ok(chunks.concat())
    }
}
