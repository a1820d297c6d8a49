//! Scans rows for many queries by a matrix product, under the metrics that inner products decide.
//!
//! The product only rules out rows. Those that its rounding leaves in doubt are measured as always.
//! It is [`ByteScreen`] where that leaves few, and otherwise in `f32`.

use std::borrow::Cow;

use bytemuck::cast_slice;

use super::Search;
use super::byte_screen::ByteScreen;
use crate::math::linalg::inner_products;
use crate::math::squared_norm;
use crate::metric::{Metric, ORDINARY};
use crate::simd;

/// For fewer searches, the product does not repay packing its operands.
const FEWEST: usize = 8;
/// Rows in one product, which packs all the queries anew.
pub const TILE: usize = 384;
/// For fewer searches, a coarse product does not repay rounding the rows.
const FEWEST_COARSE: usize = 24;
/// It is given up if it leaves more than one pair in so many in doubt, for this many tiles.
const PAIRS_A_DOUBT: usize = 12;
const PAUSE: usize = 8;

pub struct Screen {
    metric: Metric,
    dim: usize,
    /// The positions of the searches that are served, their vectors and their squared norms.
    served: Vec<usize>,
    queries: Vec<f32>,
    squares: Vec<f32>,
    products: Vec<f32>,
    in_bytes: Option<ByteScreen>,
    /// The tiles until it is next tried.
    pause: usize,
    /// For each served search, the positions in a tile that are in doubt.
    passed: Vec<Vec<usize>>,
    /// The rows that wait for the next product.
    waiting: Vec<f32>,
}

/// NaN, which rules nothing out, stands for an extreme norm.
fn square(vector: &[f32]) -> f32 {
    Some(squared_norm(vector)).filter(|it| ORDINARY.contains(it)).unwrap_or(f64::NAN) as f32
}

fn are_ordinary(norms: &[f32]) -> bool {
    !norms.iter().any(|norm| norm.is_nan())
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
        if served.len() < FEWEST {
            return None;
        }
        let squares: Vec<_> = vectors.iter().map(|vector| square(vector)).collect();
        let queries: Vec<_> = flushed(&vectors.concat()).into();
        let norms: Vec<_> = squares.iter().map(|it| it.sqrt()).collect();
        let is_coarse =
            metric != Metric::Dot && served.len() >= FEWEST_COARSE && are_ordinary(&norms);
        Some(Self {
            metric,
            dim: vectors[0].len(),
            in_bytes: is_coarse.then(|| ByteScreen::new(metric, &queries, &norms)),
            pause: 0,
            passed: vec![Vec::new(); served.len()],
            served,
            queries,
            squares,
            products: Vec::new(),
            waiting: Vec::new(),
        })
    }

    /// Takes the `vectors` of the rows from `first` on, which follow those given before. They are
    /// measured once there are enough, or they are the `last`. `row` says which are eligible.
    pub fn push(
        &mut self,
        (first, vectors): (usize, &[f32]),
        last: bool,
        row: impl Fn(usize) -> Option<u32>,
        searches: &mut [Search],
    ) {
        let mut waiting = std::mem::take(&mut self.waiting);
        let first = first - waiting.len() / self.dim;
        // Copying rows repays only if they spare many queries a packing.
        let wanted = self.dim * self.served.len().min(TILE) * 3 / 4;
        if waiting.is_empty() && vectors.len() >= wanted {
            self.scan(cast_slice(vectors), |at| row(first + at), searches);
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
    pub fn scan(
        &mut self,
        items: &[u8],
        row: impl Fn(usize) -> Option<u32>,
        searches: &mut [Search],
    ) {
        let width = 4 * self.dim;
        for (first, tile) in (0..).step_by(TILE).zip(items.chunks(TILE * width)) {
            let vectors: &[f32] = cast_slice(tile);
            let squares: Vec<_> = vectors.chunks_exact(self.dim).map(square).collect();
            let norms: Vec<_> = squares.iter().map(|it| it.sqrt()).collect();
            let vectors = flushed(vectors);
            if self.pass_coarsely(&vectors, &norms, searches).is_none() {
                let sizes = if self.metric == Metric::L2 { &squares } else { &norms };
                self.pass_finely(&vectors, sizes, searches);
            }
            for (&at, passed) in self.served.iter().zip(&mut self.passed) {
                let search = &mut searches[at];
                if search.wants_more() {
                    search.best.examined += (squares.len() - passed.len()) as u64;
                    if !passed.is_empty() {
                        let items = passed.iter().map(|at| &tile[at * width..][..width]);
                        let row = |rank: usize| row(first + passed[rank]);
                        search.query.measure(items, row, &mut search.best);
                    }
                }
                passed.clear();
            }
        }
    }

    /// Fills `passed`, unless a coarse product does not suit these `vectors`.
    fn pass_coarsely(&mut self, vectors: &[f32], norms: &[f32], searches: &[Search]) -> Option<()> {
        self.pause = self.pause.saturating_sub(1);
        let in_bytes = self.in_bytes.as_mut().filter(|_| self.pause == 0 && are_ordinary(norms))?;
        let bounds = self.served.iter().map(|&at| searches[at].best.bound());
        let most = self.served.len() * norms.len() / PAIRS_A_DOUBT;
        in_bytes.doubtful((vectors, norms), bounds, most, &mut self.passed).or_else(|| {
            self.pause = PAUSE;
            self.passed.iter_mut().for_each(Vec::clear);
            None
        })
    }

    /// Fills `passed` for `vectors` of these [`sizes`](Self::least_product).
    fn pass_finely(&mut self, vectors: &[f32], sizes: &[f32], searches: &[Search]) {
        self.products.resize(self.served.len() * sizes.len(), 0.0);
        inner_products(&self.queries, vectors, self.dim, &mut self.products);
        let mut doubts = vec![0_u8; sizes.len()];
        for (at, products) in self.products.chunks_exact(sizes.len()).enumerate() {
            let search = &searches[self.served[at]];
            let least = self.least_product(self.squares[at], search.best.bound());
            if search.wants_more() && doubt(products, sizes, least, &mut doubts) {
                self.passed[at].extend((0..doubts.len()).filter(|&position| doubts[position] == 1));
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
