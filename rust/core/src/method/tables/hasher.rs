//! Computes an item's key in each table.
//!
//! A key is a sequence of digits from its most significant bit down. A digit of `b` bits is the XOR,
//! over its draws `x`, of the top `b` bits of `a·x + c mod 2⁶⁴`. With random `a` and `c` for each
//! draw this is strongly universal: unequal draws give independent, uniform digits. A raw digit is a
//! one-bit draw as it is, which is the same formula with `a = 2⁶³` and `c = 0`.

use std::iter::repeat_n;
use std::ops::Range;

use rand::RngExt;
use serde::Deserialize;

use crate::family::{Family, RoundingError, Spec};
use crate::math::random::Arrays;
use crate::method::postings::{Posted, PostingKeys, leading};
use crate::runtime::{Result, corrupt};
use crate::simd;

/// More draws than any plan that the planner accepts.
const MAX_DRAWS: usize = 1 << 24;

#[derive(Clone, Copy, PartialEq, Deserialize)]
pub struct Digit {
    bits: u32,
    draws: u16,
    width: Option<f64>,
    raw: bool,
}

pub struct KeyHasher {
    family: Box<dyn Family>,
    /// For each draw, table after table. Tables share no draws.
    multipliers: Vec<u64>,
    addends: Vec<u64>,
    /// For each draw of one table: how far down its digit lies, and the digit's bits in the key.
    shifts: Vec<u64>,
    masks: Vec<u64>,
}

impl KeyHasher {
    pub fn new(
        family: Spec,
        dim: usize,
        tables: usize,
        digits: &[Digit],
        sample: &[&[u8]],
        arrays: &mut Arrays,
    ) -> Result<Self> {
        let (mut shifts, mut masks, mut draws, mut shift) =
            (Vec::new(), Vec::new(), Vec::<&Digit>::new(), 0);
        for digit in digits {
            if !(1..=32.min(64 - shift)).contains(&digit.bits) {
                return Err(corrupt!("its plan has impossible keys"));
            }
            draws.extend(repeat_n(digit, digit.draws.into()));
            shifts.resize(draws.len(), shift.into());
            masks.resize(draws.len(), leading(digit.bits) >> shift);
            shift += digit.bits;
        }
        let count = tables.saturating_mul(draws.len());
        if !(1..=MAX_DRAWS).contains(&count) {
            return Err(corrupt!("its plan has {count} draws"));
        }
        let draws = draws.iter().cycle().take(count);
        let widths: Vec<_> = draws.clone().map(|digit| digit.width.unwrap_or(1.0)).collect();
        let random: Vec<[u64; 2]> = arrays.draw("multipliers", count, RngExt::random)?;
        let terms =
            draws.zip(random).map(|(digit, [a, c])| if digit.raw { (1 << 63, 0) } else { (a, c) });
        let (multipliers, addends) = terms.unzip();
        let family = family.draw(dim, &widths, sample, arrays)?;
        Ok(Self { family, multipliers, addends, shifts, masks })
    }

    pub fn rounding(&self, query: &[u8]) -> RoundingError {
        self.family.rounding(query)
    }

    /// The keys of `rows` in `tables`, table after table.
    pub fn keys(&self, rows: &[&[u8]], tables: Range<usize>) -> Vec<u64> {
        let each = self.shifts.len();
        let mut values = vec![0; rows.len() * tables.len() * each];
        self.family.hash(rows, tables.start * each..tables.end * each, &mut values);
        let mut keys = Vec::with_capacity(rows.len() * tables.len());
        simd::vectorised(
            #[inline(always)]
            || {
                for table in tables.clone() {
                    for values in values.chunks_exact(tables.len() * each) {
                        keys.push(
                            self.key(table, &values[(table - tables.start) * each..][..each]),
                        );
                    }
                }
            },
        );
        keys
    }

    #[inline(always)]
    fn key(&self, table: usize, values: &[u32]) -> u64 {
        let each = values.len();
        let (a, c) =
            (&self.multipliers[table * each..][..each], &self.addends[table * each..][..each]);
        let (shifts, masks) = (&self.shifts[..each], &self.masks[..each]);
        let mut key = 0;
        for draw in 0..each {
            let hash = a[draw].wrapping_mul(values[draw].into()).wrapping_add(c[draw]);
            key ^= hash >> shifts[draw] & masks[draw];
        }
        key
    }
}

impl PostingKeys for KeyHasher {
    fn tables(&self) -> usize {
        self.multipliers.len() / self.shifts.len()
    }

    fn post(&self, items: &[&[u8]], tables: Range<usize>) -> Vec<Posted> {
        let keys = self.keys(items, tables);
        keys.chunks(items.len()).map(|keys| Posted::one_each(keys.to_vec())).collect()
    }
}
