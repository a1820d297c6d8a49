//! Distances between packed codes.

use pulp::Simd;

use super::Kernel;

/// A code of `N` 64-bit words, which stays in registers.
pub struct Words<const N: usize>([u64; N]);

impl<const N: usize> Words<N> {
    pub fn new(code: &[u8]) -> Self {
        Self(std::array::from_fn(|word| bytemuck::pod_read_unaligned(&code[8 * word..][..8])))
    }
}

impl<const N: usize> Kernel for Words<N> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], bound: f64) -> f64 {
        let words = &row.as_chunks::<8>().0[..N];
        let mut differing = 0_u32;
        for (at, (query, word)) in self.0.iter().zip(words).enumerate() {
            // This also keeps the compiler from counting in vectors, which for one code is slower.
            if at == 3 && differing > bound as u32 {
                return f64::INFINITY;
            }
            differing += (query ^ u64::from_le_bytes(*word)).count_ones();
        }
        if differing > bound as u32 { f64::INFINITY } else { differing.into() }
    }
}

/// A code of any length.
pub struct Bytes<'a>(pub &'a [u8]);

impl Kernel for Bytes<'_> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], _: f64) -> f64 {
        count(self.0, row, |a, b| a ^ b).into()
    }
}

/// The share of the bits of either code that only one has. Two empty codes are equal.
pub struct Tanimoto<'a>(pub &'a [u8]);

impl Kernel for Tanimoto<'_> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], _: f64) -> f64 {
        let (both, either) = (count(self.0, row, |a, b| a & b), count(self.0, row, |a, b| a | b));
        if either == 0 { 0.0 } else { 1.0 - f64::from(both) / f64::from(either) }
    }
}

/// The bits that `combine` leaves of two codes.
#[inline(always)]
fn count(a: &[u8], b: &[u8], combine: impl Fn(u64, u64) -> u64) -> u32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut count = 0;
    for (a, b) in a.iter().zip(b) {
        count += combine(u64::from_le_bytes(*a), u64::from_le_bytes(*b)).count_ones();
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        count += combine(a.into(), b.into()).count_ones();
    }
    count
}
