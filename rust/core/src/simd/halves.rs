//! The instructions that widen half-precision numbers.

use pulp::Simd;

/// Proof that the processor has F16C, which `pulp`'s proof of AVX2 leaves out.
#[derive(Clone, Copy)]
pub struct F16c(());

impl F16c {
    #[inline(always)]
    pub fn detect() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        return is_x86_feature_detected!("f16c").then_some(Self(()));
        #[cfg(not(target_arch = "x86_64"))]
        None
    }
}

/// One whole vector of half-precision numbers as `f32`, if there is an instruction for that.
#[inline(always)]
pub fn widen_halves<S: Simd>(_: S, f16c: Option<F16c>, halves: &[u16]) -> Option<S::f32s> {
    #[cfg(target_arch = "x86_64")]
    {
        use std::any::TypeId;
        use std::arch::x86_64::{_mm256_cvtph_ps, _mm512_cvtph_ps};

        use bytemuck::{try_cast, try_pod_read_unaligned as read};
        let bytes = bytemuck::cast_slice(halves);
        if TypeId::of::<S>() == TypeId::of::<pulp::x86::V4>() {
            // SAFETY: the caller has a `V4`, which proves AVX-512F, and that has this instruction.
            return try_cast(unsafe { _mm512_cvtph_ps(read(bytes).ok()?) }).ok();
        } else if S::F32_LANES == 8 && f16c.is_some() {
            // SAFETY: the caller has an `F16c`.
            return try_cast(unsafe { _mm256_cvtph_ps(read(bytes).ok()?) }).ok();
        }
    }
    let _ = (f16c, halves);
    None
}
