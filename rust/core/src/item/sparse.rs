//! The stored form of a sparse vector.
//!
//! With `n` weights that are not zero, it is `n` ascending `u64` tokens, then their `n` weights as
//! `f32`, and then zeros up to a multiple of 8 bytes.

use bytemuck::cast_slice;

use crate::runtime::{Result, bad_row};

pub const ENTRY_BYTES: usize = 12;

#[derive(Clone, Copy)]
pub struct SparseVector<'a> {
    pub tokens: &'a [u64],
    pub weights: &'a [f32],
}

impl<'a> SparseVector<'a> {
    pub fn of(stored: &'a [u8]) -> Self {
        let len = stored.len() / ENTRY_BYTES;
        let (tokens, weights) = stored.split_at(8 * len);
        Self { tokens: cast_slice(tokens), weights: &cast_slice(weights)[..len] }
    }

    pub fn squared_norm(self) -> f64 {
        self.weights.iter().map(|&weight| f64::from(weight) * f64::from(weight)).sum()
    }
}

/// The stored form of `entries`, which may be in any order. The weights of a repeated token are
/// added up. `row` is for an error.
pub fn encode(entries: &mut [(u64, f64)], row: usize) -> Result<Vec<u64>> {
    entries.sort_by_key(|&(token, _)| token);
    let (mut words, mut weights) = (Vec::with_capacity((3 * entries.len()).div_ceil(2)), vec![]);
    weights.reserve(entries.len() + 1);
    for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
        let sum: f64 = repeats.iter().map(|&(_, weight)| weight).sum();
        let (token, weight) = (repeats[0].0, sum as f32);
        if !weight.is_finite() {
            return Err(bad_row!(row, "{} at column {token}", fault(sum)));
        } else if weight != 0.0 {
            words.push(token);
            weights.push(weight);
        }
    }
    weights.push(0.0);
    words.extend(weights.as_chunks::<2>().0.iter().map(|&pair| bytemuck::cast::<_, u64>(pair)));
    Ok(words)
}

/// What is wrong with a `weight` that no finite `f32` can stand for.
pub fn fault(weight: f64) -> &'static str {
    match weight {
        _ if weight.is_nan() => "holds NaN",
        _ if weight.is_infinite() => "holds infinity",
        _ => "overflows float32",
    }
}
