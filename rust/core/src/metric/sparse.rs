//! Cosine and the dot product of sparse vectors.

use pulp::Simd;

use super::Kernel;
use super::sets::is_lopsided;
use crate::item::sparse::SparseVector;

/// The query and its squared norm.
pub struct Cosine<'a>(pub SparseVector<'a>, pub f64);

impl Kernel for Cosine<'_> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], _: f64) -> f64 {
        let row = SparseVector::of(row);
        match dot(self.0, row) {
            0.0 => 1.0,
            dot => (1.0 - dot / (self.1 * row.squared_norm()).sqrt()).clamp(0.0, 2.0),
        }
    }
}

pub struct Dot<'a>(pub SparseVector<'a>);

impl Kernel for Dot<'_> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], _: f64) -> f64 {
        0.0 - dot(self.0, SparseVector::of(row))
    }
}

/// The products are added in the order of their tokens, so the result is the same either way round.
#[inline(always)]
fn dot(a: SparseVector, b: SparseVector) -> f64 {
    const WINDOW: usize = 8;
    let (few, many) = if a.tokens.len() < b.tokens.len() { (a, b) } else { (b, a) };
    let is_lopsided = is_lopsided(few.tokens.len(), many.tokens.len());
    let (mut sum, mut at) = (0.0, 0);
    for (token, &weight) in few.tokens.iter().zip(few.weights) {
        loop {
            let rest = &many.tokens[at..];
            let Some(window) = rest.first_chunk::<WINDOW>().filter(|_| !is_lopsided) else {
                at += rest.partition_point(|other| other < token);
                break;
            };
            let before = window.iter().filter(|other| *other < token).count();
            at += before;
            if before < WINDOW {
                break;
            }
        }
        let Some((other, &own)) = many.tokens.get(at).zip(many.weights.get(at)) else { break };
        sum += f64::from(weight) * f64::from(own) * f64::from(u8::from(other == token));
    }
    sum
}
