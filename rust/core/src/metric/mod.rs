//! Distances, and the loop that measures rows against a query.

mod best;
mod bits;
mod dense;
mod domain;
mod edits;
mod sets;
mod space;
mod sparse;
mod tlsh;

pub use best::{Best, Hit};
use bytemuck::cast_slice;
pub use dense::ORDINARY;
use pulp::{Simd, WithSimd};
use serde::Deserialize;
pub use space::{DistanceToScore, Space};
pub use tlsh::{BYTES as TLSH_BYTES, UNARY_BITS};

use self::dense::Rows;
use crate::item::sparse::SparseVector;
use crate::item::{Element, ElementType, with_element};
use crate::math::squared_norm;
use crate::simd;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(tag = "metric", rename_all = "lowercase")]
pub enum Metric {
    L2,
    L1,
    Linf,
    Lp {
        p: f64,
    },
    Cosine,
    Dot,
    Hamming,
    Jaccard,
    Overlap,
    Tlsh,
    Tanimoto,
    Edit {
        transpositions: bool,
    },
    /// No settings name these. An index comes to have them by its first items.
    #[serde(skip)]
    SparseCosine,
    #[serde(skip)]
    SparseDot,
}

impl Metric {
    /// Whether items are `f32` vectors.
    pub fn is_dense(self) -> bool {
        use Metric::{Cosine, Dot, L1, L2, Linf, Lp};
        matches!(self, L2 | L1 | Linf | Lp { .. } | Cosine | Dot)
    }

    pub fn is_on_sets(self) -> bool {
        matches!(self, Self::Jaccard | Self::Overlap)
    }

    /// Whether items differ in size.
    pub fn is_ragged(self) -> bool {
        self.is_on_sets() || self.is_sparse() || matches!(self, Self::Edit { .. })
    }

    pub fn is_sparse(self) -> bool {
        matches!(self, Self::SparseCosine | Self::SparseDot)
    }

    /// The same distance between sparse vectors, if there is one.
    pub fn sparse(self) -> Option<Self> {
        match self {
            Self::Cosine | Self::SparseCosine => Some(Self::SparseCosine),
            Self::Dot | Self::SparseDot => Some(Self::SparseDot),
            _ => None,
        }
    }

    /// No two items are farther apart if a third is within `a` of one and within `b` of the other.
    pub fn farthest(self, a: f64, b: f64) -> f64 {
        // Far more than the rounding of any distance.
        const SLACK: f64 = 1e-6;
        let bound = match self {
            Self::L2
            | Self::L1
            | Self::Linf
            | Self::Lp { .. }
            | Self::Hamming
            | Self::Jaccard
            | Self::Tanimoto
            | Self::Edit { transpositions: false } => a + b,
            // The triangle inequality holds for its root, which is proportional to a chord.
            Self::Cosine | Self::SparseCosine => ((a + SLACK).sqrt() + (b + SLACK).sqrt()).powi(2),
            Self::Dot | Self::SparseDot | Self::Overlap | Self::Tlsh | Self::Edit { .. } => {
                f64::INFINITY
            }
        };
        bound * (1.0 + SLACK)
    }

    /// `Lp` under its usual name, where it has one.
    fn named(self) -> Self {
        match self {
            Self::Lp { p: 1.0 } => Self::L1,
            Self::Lp { p: 2.0 } => Self::L2,
            other => other,
        }
    }
}

/// The distance from one query to a stored row.
trait Kernel {
    /// The true distance if it is at most `bound`; otherwise any value above `bound`.
    fn distance<S: Simd>(&self, simd: S, row: &[u8], bound: f64) -> f64;
}

/// An item prepared for measuring against many rows.
pub struct Query<'a> {
    metric: Metric,
    item: &'a [u8],
    squared_norm: f64,
    edits: Option<Box<edits::Edits>>,
}

impl<'a> Query<'a> {
    pub fn new(metric: Metric, item: &'a [u8]) -> Self {
        let squared_norm = match metric {
            Metric::Cosine | Metric::Dot => squared_norm(cast_slice(item)),
            Metric::SparseCosine => SparseVector::of(item).squared_norm(),
            _ => 0.0,
        };
        let edits = match metric {
            Metric::Edit { transpositions } => Some(edits::Edits::new(item, transpositions).into()),
            _ => None,
        };
        Self { metric: metric.named(), item, squared_norm, edits }
    }

    pub fn metric(&self) -> Metric {
        self.metric
    }

    pub fn item(&self) -> &'a [u8] {
        self.item
    }

    /// Offers each of `items` to `best`. Only for one within the bound is `row` asked, with its
    /// position, for its row number; without one it is passed over.
    pub fn measure<'r>(
        &self,
        items: impl Iterator<Item = &'r [u8]>,
        row: impl Fn(usize) -> Option<u32>,
        best: &mut Best,
    ) {
        let (rows, item) = ((items, row), self.item);
        if let Some(edits) = self.edits.as_deref() {
            return run(edits, rows, best);
        }
        match self.metric {
            Metric::Tanimoto => run(bits::Tanimoto(item), rows, best),
            Metric::Hamming => match item.len() {
                8 => run(bits::Words::<1>::new(item), rows, best),
                16 => run(bits::Words::<2>::new(item), rows, best),
                32 => run(bits::Words::<4>::new(item), rows, best),
                _ => run(bits::Bytes(item), rows, best),
            },
            Metric::Jaccard => run(sets::Jaccard(cast_slice(item)), rows, best),
            Metric::Overlap => run(sets::Overlap(cast_slice(item)), rows, best),
            Metric::SparseCosine => {
                run(sparse::Cosine(SparseVector::of(item), self.squared_norm), rows, best);
            }
            Metric::SparseDot => run(sparse::Dot(SparseVector::of(item)), rows, best),
            Metric::Tlsh => run(tlsh::Tlsh::new(item), rows, best),
            _ => self.measure_vectors::<f32>(rows.0, rows.1, best),
        }
    }

    /// [`Self::measure`] for items as they are stored, whose coordinates are of the type `element`.
    pub fn measure_stored<'r>(
        &self,
        element: ElementType,
        items: impl Iterator<Item = &'r [u8]>,
        row: impl Fn(usize) -> Option<u32>,
        best: &mut Best,
    ) {
        if element == ElementType::Float32 {
            return self.measure(items, row, best);
        }
        with_element!(element, E => self.measure_vectors::<E>(items, row, best));
    }

    fn measure_vectors<'r, E: Element>(
        &self,
        items: impl Iterator<Item = &'r [u8]>,
        row: impl Fn(usize) -> Option<u32>,
        best: &mut Best,
    ) {
        let (rows, query, norm) = ((items, row), cast_slice(self.item), self.squared_norm);
        match self.metric {
            Metric::L2 => run(Rows::<_, E>::new(dense::L2(query)), rows, best),
            Metric::L1 => run(Rows::<_, E>::new(dense::L1(query)), rows, best),
            Metric::Linf => run(Rows::<_, E>::new(dense::Linf(query)), rows, best),
            Metric::Lp { p } => run(Rows::<_, E>::new(dense::Lp::new(query, p)), rows, best),
            Metric::Cosine => run(Rows::<_, E>::new(dense::Cosine(query, norm)), rows, best),
            Metric::Dot => run(Rows::<_, E>::new(dense::Dot(query, norm)), rows, best),
            _ => unreachable!("the others have no dense vectors"),
        }
    }
}

fn run<'r>(
    kernel: impl Kernel,
    (items, row): (impl Iterator<Item = &'r [u8]>, impl Fn(usize) -> Option<u32>),
    best: &mut Best,
) {
    struct Loop<'b, K, Items, Row>(K, Items, Row, &'b mut Best);

    impl<'r, K, Items, Row> WithSimd for Loop<'_, K, Items, Row>
    where
        K: Kernel,
        Items: Iterator<Item = &'r [u8]>,
        Row: Fn(usize) -> Option<u32>,
    {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(kernel, mut items, row, best) = self;
            let mut position = 0;
            // What a kernel derives from the bound is then worked out once for many rows.
            'bounds: loop {
                let bound = best.bound();
                for item in items.by_ref() {
                    let distance = kernel.distance(simd, item, bound);
                    position += 1;
                    if distance <= bound
                        && let Some(row) = row(position - 1)
                    {
                        best.push(Hit { distance, row });
                        continue 'bounds;
                    }
                }
                break;
            }
            best.examined += position as u64;
        }
    }

    simd::dispatch(Loop(kernel, items, row, best));
}

#[cfg(test)]
mod tests;
