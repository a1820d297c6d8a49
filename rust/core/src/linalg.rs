//! Matrix products on row-major slices.

/// Sets `out[i * n + j]` to the inner product of row `i` of `left` and row `j` of `right`, where
/// rows have `dim` elements and `right` has `n` of them.
pub fn inner_products(left: &[f32], right: &[f32], dim: usize, out: &mut [f32]) {
    let (m, n) = (left.len() / dim, right.len() / dim);
    assert_eq!(out.len(), m * n);
    // SAFETY: with these strides `gemm` reads `m * dim` elements of `left` and `n * dim` of
    // `right`, and writes the `m * n` of `out`, which is borrowed exclusively.
    unsafe {
        gemm::gemm(
            m,
            n,
            dim,
            out.as_mut_ptr(),
            1,
            n as isize,
            false,
            left.as_ptr(),
            1,
            dim as isize,
            right.as_ptr(),
            dim as isize,
            1,
            0.0,
            1.0,
            false,
            false,
            false,
            gemm::Parallelism::None,
        );
    }
}
