//! Matrix products on row-major slices.

/// Sets `out[i * n + j]` to the inner product of row `i` of `left` and row `j` of `right`, where
/// rows have `dim` elements and `right` has `n` of them.
pub fn inner_products(left: &[f32], right: &[f32], dim: usize, out: &mut [f32]) {
    product(left, right, [left.len() / dim, dim, right.len() / dim], true, None, out);
}

/// Subtracts from each row of `out` the rows of `basis`, weighted by its own row of `weights`.
pub fn subtract_combinations(weights: &[f32], basis: &[f32], dim: usize, out: &mut [f32]) {
    product(weights, basis, [out.len() / dim, basis.len() / dim, dim], false, Some(-1.0), out);
}

/// Multiplies `left`, of `m` rows and `k` columns, with `right` or its transpose, of `n` columns.
/// The result replaces `out`, or with a `factor` that many times it is added.
fn product(
    left: &[f32],
    right: &[f32],
    [m, k, n]: [usize; 3],
    transpose: bool,
    factor: Option<f32>,
    out: &mut [f32],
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
            1.0,
            factor.unwrap_or(1.0),
            false,
            false,
            false,
            gemm::Parallelism::None,
        );
    }
}
