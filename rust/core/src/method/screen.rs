//! Scans rows for many queries by a matrix product, under the metrics that inner products decide.
//!
//! The product is in `f32`, and only rules out rows. Those that its rounding leaves in doubt are
//! measured as always.

use std::borrow::Cow;

use bytemuck::cast_slice;

use super::Search;
use crate::linalg::inner_products;
use crate::metric::{ORDINARY, squared_norm};
use crate::{Metric, simd};

/// For fewer searches, the product does not repay packing its operands.
const FEWEST: usize = 8;
/// Rows in one product, which packs all the queries anew.
const TILE: usize = 384;

pub struct Screen {
    metric: Metric,
    dim: usize,
    /// The positions of the searches that are served, their vectors and their squared norms.
    served: Vec<usize>,
    queries: Vec<f32>,
    squares: Vec<f32>,
    products: Vec<f32>,
    /// The rows that wait for the next product.
    waiting: Vec<f32>,
}

/// NaN, which rules nothing out, stands for an extreme norm.
fn square(vector: &[f32]) -> f32 {
    Some(squared_norm(vector)).filter(|it| ORDINARY.contains(it)).unwrap_or(f64::NAN) as f32
}

/// `values`, with zero for those that would make denormal products.
fn flushed(values: &[f32]) -> Cow<'_, [f32]> {
    let is_tiny = |value: f32| value.abs().to_bits().wrapping_sub(1) < simd::TINY.to_bits();
    simd::vectorised(
        #[inline(always)]
        || {
            if values.iter().fold(false, |any, &value| any | is_tiny(value)) {
                values.iter().map(|&value| if is_tiny(value) { 0.0 } else { value }).collect()
            } else {
                values.into()
            }
        },
    )
}

impl Screen {
    /// A screen for those of `searches` that want more, if it would pay.
    pub fn new(searches: &[Search]) -> Option<Self> {
        let metric = searches.first()?.query.metric();
        if searches.len() < FEWEST || !matches!(metric, Metric::L2 | Metric::Cosine | Metric::Dot) {
            return None;
        }
        let served: Vec<_> = (0..searches.len()).filter(|&at| searches[at].wants_more()).collect();
        let vectors: Vec<&[f32]> =
            served.iter().map(|&at| cast_slice(searches[at].query.item())).collect();
        (served.len() >= FEWEST).then(|| Self {
            metric,
            dim: vectors[0].len(),
            squares: vectors.iter().map(|vector| square(vector)).collect(),
            queries: flushed(&vectors.concat()).into(),
            served,
            products: Vec::new(),
            waiting: Vec::new(),
        })
    }

    /// Takes the `items` of the rows from `first` on, which follow those given before. They are
    /// measured once there are enough, or they are the `last`. `row` says which are eligible.
    pub fn push(
        &mut self,
        (first, items): (usize, &[u8]),
        last: bool,
        row: impl Fn(usize) -> Option<u32>,
        searches: &mut [Search],
    ) {
        let (mut waiting, vectors) = (std::mem::take(&mut self.waiting), cast_slice(items));
        let first = first - waiting.len() / self.dim;
        // Copying rows repays only if they spare many queries a packing.
        let wanted = self.dim * self.served.len().min(TILE) * 3 / 4;
        if waiting.is_empty() && vectors.len() >= wanted {
            self.scan(items, |at| row(first + at), searches);
        } else {
            waiting.extend_from_slice(vectors);
            if last || waiting.len() >= wanted {
                self.scan(cast_slice(&waiting), |at| row(first + at), searches);
                waiting.clear();
            }
        }
        self.waiting = waiting;
    }

    /// Measures contiguous `items`. `row` gives the number of each that is eligible, by position.
    fn scan(&mut self, items: &[u8], row: impl Fn(usize) -> Option<u32>, searches: &mut [Search]) {
        let width = 4 * self.dim;
        for (first, tile) in (0..).step_by(TILE).zip(items.chunks(TILE * width)) {
            let vectors: &[f32] = cast_slice(tile);
            let squares: Vec<_> = vectors.chunks_exact(self.dim).map(square).collect();
            let norms: Vec<_> = squares.iter().map(|it| it.sqrt()).collect();
            self.products.resize(self.served.len() * squares.len(), 0.0);
            inner_products(&self.queries, &flushed(vectors), self.dim, &mut self.products);
            let (mut doubts, mut passed) = (vec![0_u8; squares.len()], Vec::new());
            for (at, products) in self.products.chunks_exact(squares.len()).enumerate() {
                let search = &mut searches[self.served[at]];
                if !search.wants_more() {
                    continue;
                }
                let (fixed, factor) = self.least_product(self.squares[at], search.best.bound());
                let sizes = if self.metric == Metric::L2 { &squares } else { &norms };
                if !doubt(products, sizes, (fixed, factor), &mut doubts) {
                    search.best.examined += squares.len() as u64;
                    continue;
                }
                passed.clear();
                passed.extend((0..doubts.len()).filter(|&position| doubts[position] == 1));
                search.best.examined += (squares.len() - passed.len()) as u64;
                let items = passed.iter().map(|position| &tile[position * width..][..width]);
                search.query.measure(items, |rank| row(first + passed[rank]), &mut search.best);
            }
        }
    }

    /// A row within `bound` has a computed product of at least `fixed + factor * size`, where its
    /// size is its squared norm under ℓ2, and otherwise its norm.
    fn least_product(&self, squared: f32, bound: f64) -> (f32, f32) {
        let rounding = (self.dim + 16) as f64 * f64::from(f32::EPSILON);
        let (squared, norm) = (f64::from(squared), f64::from(squared).sqrt());
        let (fixed, factor) = match self.metric {
            Metric::L2 => {
                let fixed = squared * (1.0 - rounding) - bound * bound * (1.0 + rounding);
                (fixed / 2.0, (1.0 - rounding) / 2.0)
            }
            Metric::Cosine => (0.0, (1.0 - bound - rounding) * norm),
            _ => (-bound - rounding * bound.abs(), -rounding * norm),
        };
        (fixed as f32, factor as f32)
    }
}

/// Marks the rows whose product does not rule them out, and returns whether there are any.
fn doubt(products: &[f32], sizes: &[f32], (fixed, factor): (f32, f32), marks: &mut [u8]) -> bool {
    simd::vectorised(
        #[inline(always)]
        || {
            let mut any = 0;
            for ((mark, product), size) in marks.iter_mut().zip(products).zip(sizes) {
                let is_beyond = *product < fixed + factor * size && product.is_finite();
                *mark = u8::from(!is_beyond);
                any |= *mark;
            }
            any == 1
        },
    )
}
