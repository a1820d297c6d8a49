//! Each metric as a sum over shared tokens.
//!
//! | Metric  | Weight of a token | Remainder of some tokens | Two of either give |
//! | ------- | ----------------- | ------------------------ | ------------------ |
//! | overlap | 1 / size          | their number / size      | the larger         |
//! | cosine  | its own / norm    | their norm / norm        | the product        |
//! | dot     | its own           | their norm               | the product        |

use bytemuck::cast_slice;

use crate::item::sparse::{ENTRY_BYTES, SparseVector};
use crate::metric::Metric;

/// Similarities that differ by less count as a tie. It is more than their rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scoring {
    Overlap,
    Cosine,
    Dot,
}

/// An item as its tokens and their weights.
#[derive(Clone, Copy)]
pub struct Weighted<'a> {
    pub tokens: &'a [u64],
    /// A set has none, and each of its tokens counts as 1.
    weights: &'a [f32],
}

impl Weighted<'_> {
    #[inline(always)]
    pub fn weight(&self, position: usize) -> f32 {
        self.weights.get(position).copied().unwrap_or(1.0)
    }
}

impl Scoring {
    pub fn of(metric: Metric) -> Option<Self> {
        match metric {
            Metric::Overlap => Some(Self::Overlap),
            Metric::SparseCosine => Some(Self::Cosine),
            Metric::SparseDot => Some(Self::Dot),
            _ => None,
        }
    }

    /// How many tokens an item of so many bytes has, but at least one.
    pub fn tokens_in(self, bytes: usize) -> usize {
        (bytes / if self == Self::Overlap { 8 } else { ENTRY_BYTES }).max(1)
    }

    pub fn weighted(self, item: &[u8]) -> Weighted<'_> {
        match self {
            // Empty sets match each other.
            Self::Overlap if item.is_empty() => Weighted { tokens: &[0], weights: &[] },
            Self::Overlap => Weighted { tokens: cast_slice(item), weights: &[] },
            Self::Cosine | Self::Dot => {
                let SparseVector { tokens, weights } = SparseVector::of(item);
                Weighted { tokens, weights }
            }
        }
    }

    /// What the weights and the remainders of a row are divided by.
    pub fn row_scale(self, Weighted { tokens, weights }: Weighted) -> f64 {
        match self {
            Self::Overlap => tokens.len() as f64,
            Self::Cosine => SparseVector { tokens, weights }.squared_norm().sqrt(),
            Self::Dot => 1.0,
        }
    }

    /// The same for a query. Under the dot product it is so large that no sum overflows an `f32`.
    pub fn query_scale(self, query: Weighted) -> f64 {
        if self != Self::Dot {
            return self.row_scale(query);
        }
        let sum: f64 = query.weights.iter().map(|weight| f64::from(weight.abs())).sum();
        (1024.0 * sum).max(1e-100)
    }

    /// The remainder of tokens whose weights have this sum of squares.
    #[inline(always)]
    pub fn remainder(self, squares: f64, scale: f64) -> f64 {
        (if self == Self::Overlap { squares } else { squares.sqrt() }) / scale
    }

    /// The most that tokens add to a similarity, given the two remainders at the first of them.
    #[inline(always)]
    pub fn level(self, query: f64, row: f64) -> f64 {
        if self == Self::Overlap { query.max(row) } else { query * row }
    }

    /// Those just below and just above the similarity at `distance` from a query of this `scale`.
    pub fn similarities_around(self, distance: f64, scale: f64) -> (f64, f64) {
        if self == Self::Dot {
            let [a, b] = [1.0 - ROUNDING, 1.0 + ROUNDING].map(|it| -distance / scale * it);
            return (a.min(b), a.max(b));
        }
        (1.0 - distance - ROUNDING, 1.0 - distance + ROUNDING)
    }
}
