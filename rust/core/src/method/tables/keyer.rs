//! Computes an item's key in each table.
//!
//! A key is a sequence of digits from its most significant bit down. A digit of `b` bits hashes its
//! draws `xᵢ` to the top `b` bits of `a₀ + Σ aᵢ·xᵢ mod 2⁶⁴`. With random `aᵢ` this is strongly
//! universal: unequal draws give independent, uniform digits. A raw digit is a one-bit draw as it
//! is, which is the same formula with `a₀ = 0` and `a₁ = 2⁶³`.

use std::ops::Range;

use rand::RngExt;
use serde::Deserialize;

use crate::Result;
use crate::error::corrupt;
use crate::family::{Blur, Family, Spec};
use crate::random::Arrays;

/// More draws than any plan that the planner accepts.
const MAX_DRAWS: usize = 1 << 24;

#[derive(Clone, Copy, Deserialize)]
pub struct Digit {
    bits: u32,
    draws: u16,
    width: Option<f64>,
    raw: bool,
}

/// One draw's part in a key.
#[derive(Clone, Copy)]
struct Term {
    multiplier: u64,
    /// The digit's `a₀`, at its last draw.
    addend: u64,
    /// At a digit's last draw, its bits. Otherwise 0.
    bits: u32,
}

pub struct Keyer {
    family: Box<dyn Family>,
    /// Table after table. Tables share no draws.
    terms: Vec<Term>,
    draws_per_table: usize,
    unused_bits: u32,
}

impl Keyer {
    pub fn new(
        family: Spec,
        dim: usize,
        tables: usize,
        digits: &[Digit],
        sample: &[&[u8]],
        arrays: &mut Arrays,
    ) -> Result<Self> {
        let draws_per_table: usize = digits.iter().map(|digit| usize::from(digit.draws)).sum();
        let count = tables.saturating_mul(draws_per_table);
        let is_sound = |digit: &Digit| (1..=32).contains(&digit.bits) && digit.draws > 0;
        let bits = digits.iter().all(is_sound).then(|| digits.iter().map(|digit| digit.bits).sum());
        let Some(bits @ 1..=64_u32) = bits.filter(|_| (1..=MAX_DRAWS).contains(&count)) else {
            return Err(corrupt!("its plan has impossible keys"));
        };
        let draws = digits.iter().flat_map(|digit| (1..=digit.draws).map(move |nth| (digit, nth)));
        let draws = draws.cycle().take(count);
        let widths: Vec<_> = draws.clone().map(|(digit, _)| digit.width.unwrap_or(1.0)).collect();
        let random: Vec<[u64; 2]> = arrays.draw("multipliers", count, RngExt::random)?;
        let terms = draws.zip(random).map(|((digit, nth), [multiplier, addend])| match digit {
            Digit { raw: true, .. } => Term { multiplier: 1 << 63, addend: 0, bits: 1 },
            _ if nth == digit.draws => Term { multiplier, addend, bits: digit.bits },
            _ => Term { multiplier, addend: 0, bits: 0 },
        });
        Ok(Self {
            family: family.draw(dim, &widths, sample, arrays)?,
            terms: terms.collect(),
            draws_per_table,
            unused_bits: 64 - bits,
        })
    }

    pub fn tables(&self) -> usize {
        self.terms.len() / self.draws_per_table
    }

    pub fn blur(&self, query: &[u8]) -> Blur {
        self.family.blur(query)
    }

    /// The keys of `rows` in `tables`, row after row.
    pub fn keys(&self, rows: &[&[u8]], tables: Range<usize>) -> Vec<u64> {
        let draws = tables.start * self.draws_per_table..tables.end * self.draws_per_table;
        let mut values = vec![0; rows.len() * draws.len()];
        self.family.hash(rows, draws.clone(), &mut values);
        let terms = self.terms[draws].chunks_exact(self.draws_per_table).cycle();
        let keys = values.chunks_exact(self.draws_per_table).zip(terms);
        keys.map(|(values, terms)| combine(values, terms) << self.unused_bits).collect()
    }
}

fn combine(values: &[u32], terms: &[Term]) -> u64 {
    let (mut key, mut sum) = (0_u64, 0_u64);
    for (&value, term) in values.iter().zip(terms) {
        sum = sum.wrapping_add(term.multiplier.wrapping_mul(value.into()));
        if term.bits > 0 {
            key = key << term.bits | sum.wrapping_add(term.addend) >> (64 - term.bits);
            sum = 0;
        }
    }
    key
}
