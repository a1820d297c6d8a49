//! Puts items in the buckets that an index with the same plan and seed would.

use bytemuck::bytes_of;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::parse;
use crate::method::tables::{Keyer, Plan, Rung};
use crate::method::{Poster, leading};
use crate::random::Arrays;
use crate::workers::pieces;
use crate::{Items, Result, Workers};

/// Items are hashed in lots of exactly this size. How a matrix product rounds depends on its shape,
/// and an item's keys must not depend on its partition.
const LOT: usize = 64;

pub struct Hasher(Keyer);

impl Hasher {
    /// `sample` places the origin of projections.
    pub fn new(plan: &str, seed: u64, sample: Items) -> Result<Self> {
        let plan: Plan = parse("plan", plan.as_bytes())?;
        let rows: Vec<_> = (0..sample.len()).map(|row| sample.row(row)).collect();
        plan.keyer(sample.dim().unwrap_or(0), &rows, &mut Arrays::fresh(seed)).map(Self)
    }

    /// For each item, the radius that a rung needs in order to find what is within `radius` of it,
    /// whatever the rounding.
    pub fn reaches(&self, items: Items, radius: f64) -> Vec<f64> {
        (0..items.len()).map(|row| self.0.blur(items.row(row)).widen(radius)).collect()
    }

    /// A hash of the table and of the key's prefix on `rung`, and the key: of the first item in all
    /// tables, then of the second, and so on.
    pub fn post(&self, items: Items, rung: &str, workers: Workers) -> Result<Vec<[u64; 2]>> {
        let prefix = leading(parse::<Rung>("rung", rung.as_bytes())?.depth);
        let tables = self.0.tables();
        let lots = workers.map("hashing", pieces(0..items.len(), LOT), |rows| {
            let mut lot: Vec<_> = rows.clone().map(|row| items.row(row)).collect();
            if items.dim().is_some() {
                lot.resize(LOT, lot[0]);
            }
            let keys = self.0.keys(&lot, 0..tables);
            let posting = |at: usize| {
                let (row, table) = (at / tables, at % tables);
                let key = keys[table * lot.len() + row];
                [xxh3_64(bytes_of(&[table as u64, key & prefix])), key]
            };
            Ok((0..rows.len() * tables).map(posting).collect::<Vec<_>>())
        })?;
        Ok(lots.concat())
    }
}
