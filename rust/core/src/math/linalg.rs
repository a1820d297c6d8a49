//! Matrix products on row-major slices of `f32` or `f64`.

use std::borrow::Cow;

pub trait Float: Copy + From<f32> + Send + Sync + 'static {
    fn widen(values: &[f32]) -> Cow<'_, [Self]>;

    fn is_finite(self) -> bool;
}

impl Float for f32 {
    fn widen(values: &[f32]) -> Cow<'_, [Self]> {
        values.into()
    }

    fn is_finite(self) -> bool {
        self.is_finite()
    }
}

impl Float for f64 {
    fn widen(values: &[f32]) -> Cow<'_, [Self]> {
        values.iter().copied().map(Self::from).collect()
    }

    fn is_finite(self) -> bool {
        self.is_finite()
    }
}

/// Sets `out[i * n + j]` to the inner product of row `i` of `left` and row `j` of `right`, where
/// rows have `dim` elements and `right` has `n` of them.
pub fn inner_products<T: Float>(left: &[T], right: &[T], dim: usize, out: &mut [T]) {
    product(left, right, [left.len() / dim, dim, right.len() / dim], true, None, out);
}

/// Subtracts from each row of `out` the rows of `basis`, weighted by its own row of `weights`.
pub fn subtract_combinations(weights: &[f32], basis: &[f32], dim: usize, out: &mut [f32]) {
    product(weights, basis, [out.len() / dim, basis.len() / dim, dim], false, Some(-1.0), out);
}

/// Multiplies `left`, of `m` rows and `k` columns, with `right` or its transpose, of `n` columns.
/// The result replaces `out`, or with a `factor` that many times it is added.
fn product<T: Float>(
    left: &[T],
    right: &[T],
    [m, k, n]: [usize; 3],
    transpose: bool,
    factor: Option<f32>,
    out: &mut [T],
) {
    assert_eq!([left.len(), right.len(), out.len()], [m * k, k * n, m * n]);
    let (column_stride, row_stride) = if transpose { (k, 1) } else { (1, n) };
    // SAFETY: with these strides `gemm` touches just the elements that were counted above, and
    // `out` is borrowed exclusively.
    unsafe {
        gemm::gemm(
            m,
            n,
            k,
            out.as_mut_ptr(),
            1,
            n as isize,
            factor.is_some(),
            left.as_ptr(),
            1,
            k as isize,
            right.as_ptr(),
            column_stride as isize,
            row_stride as isize,
            T::from(1.0),
            T::from(factor.unwrap_or(1.0)),
            false,
            false,
            false,
            gemm::Parallelism::None,
        );
    }
}
