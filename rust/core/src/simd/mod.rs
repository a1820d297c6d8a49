//! The one place where an instruction set is chosen, and the few intrinsics that `pulp` lacks.

mod halves;
mod lanes;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod narrow;
mod prefetch;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

pub use halves::{F16c, widen_halves};
pub use lanes::{
    Codes, LANES, Lanes, Line, LineWeights, Nibbles, Quads, RowChunks, Span, VectorChunk,
    WithLanes, byte_of, ones,
};
pub use prefetch::{Lines, prefetch, prefetch_value};
use pulp::{Simd, WithSimd};

#[derive(Clone, Copy)]
pub enum Arch {
    Portable,
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    Narrow(narrow::Narrow),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
}

/// The instruction sets of this processor with the bits of their vectors, the narrowest first.
fn available() -> impl Iterator<Item = (u32, Arch)> {
    let all = [
        (0, Some(Arch::Portable)),
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        (128, narrow::Narrow::try_new().map(Arch::Narrow)),
        #[cfg(target_arch = "x86_64")]
        (
            256,
            pulp::x86::V3::try_new().filter(|_| is_x86_feature_detected!("f16c")).map(Arch::Avx2),
        ),
        #[cfg(target_arch = "x86_64")]
        (512, pulp::x86::V4::try_new().map(Arch::Avx512)),
    ];
    all.into_iter().filter_map(|(bits, arch)| Some((bits, arch?)))
}

/// The variable lets tests and benchmarks run the kernels of other processors: it caps the width at
/// 0, 128 or 256 bits. All widths give the same answers on one index.
static BEST: LazyLock<Arch> = LazyLock::new(|| {
    let most = std::env::var("NEARHASH_TEST_VECTOR_BITS").ok().and_then(|bits| bits.parse().ok());
    let allowed = available().filter(|&(bits, _)| most.is_none_or(|most| bits <= most));
    allowed.last().map_or(Arch::Portable, |(_, arch)| arch)
});

/// The widest instruction set of this processor.
#[inline(always)]
pub fn arch() -> Arch {
    #[cfg(test)]
    if let Some(forced) = FORCED.get() {
        return forced;
    }
    *BEST
}

/// Runs `op`, which must be `#[inline(always)]`, compiled for [`arch`]. Given to [`dispatch`] itself,
/// a closure that could be called twice would stay behind a shim that is not inlined.
#[inline(always)]
pub fn vectorised<T>(op: impl FnOnce() -> T) -> T {
    dispatch(op)
}

/// Runs `op` with the vector types of [`arch`].
#[inline(always)]
pub fn dispatch<Op: WithSimd>(op: Op) -> Op::Output {
    match arch() {
        Arch::Portable => Simd::vectorize(pulp::Scalar, op),
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        Arch::Narrow(simd) => Simd::vectorize(simd.floats, op),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `simd` vouches for all those features but F16C, which `available` has asked for.
        Arch::Avx2(simd) => unsafe { with_f16c(simd, op) },
        #[cfg(target_arch = "x86_64")]
        Arch::Avx512(simd) => Simd::vectorize(simd, op),
    }
}

/// `pulp`'s own way into AVX2 leaves out the conversion of half-precision numbers.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,f16c,fma,lzcnt,popcnt")]
fn with_f16c<Op: WithSimd>(simd: pulp::x86::V3, op: Op) -> Op::Output {
    op.with_simd(simd)
}

/// Runs `op` with the integer kernels of [`arch`].
#[inline(always)]
pub fn dispatch_lanes<Op: WithLanes>(op: Op) -> Op::Output {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::Avx512(lanes) => lanes.vectorize(
            #[inline(always)]
            || op.run(lanes),
        ),
        #[cfg(target_arch = "x86_64")]
        Arch::Avx2(lanes) => lanes.vectorize(
            #[inline(always)]
            || op.run(lanes),
        ),
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        Arch::Narrow(lanes) => fearless_simd::Simd::vectorize(
            lanes.integers,
            #[inline(always)]
            || op.run(lanes),
        ),
        Arch::Portable => op.run(lanes::Portable),
    }
}

/// `a · b + c`, rounded once or twice. SSE has no fused form, and `pulp` would imitate it.
#[inline(always)]
pub fn mul_add<S: Simd>(simd: S, a: S::f32s, b: S::f32s, c: S::f32s) -> S::f32s {
    if S::F32_LANES > 4 {
        simd.mul_add_e_f32s(a, b, c)
    } else {
        simd.add_f32s(simd.mul_f32s(a, b), c)
    }
}

/// The sum of `term` over the coordinates of `a` and as many of `b`, in an order that vectorises and is
/// the same on every instruction set.
#[inline(always)]
pub fn sum_of_pairs(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<32>(), b[..a.len()].as_chunks::<32>());
    let mut sums = [0.0; 32];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..32 {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let eight: [f32; 8] =
        std::array::from_fn(|at| (sums[at] + sums[at + 8]) + (sums[at + 16] + sums[at + 24]));
    let four: [f32; 4] = std::array::from_fn(|at| eight[at] + eight[at + 4]);
    a_rest
        .iter()
        .zip(b_rest)
        .fold((four[0] + four[2]) + (four[1] + four[3]), |sum, (&a, &b)| sum + term(a, b))
}

/// Products of numbers below this are denormal, and take a hundred times as long as others.
/// The kernels avoid them, and leave the processor's mode alone, since that belongs to the host.
pub const TINY: f32 = 1e-18;

/// `value` in single precision, or zero if it is below [`TINY`].
#[inline(always)]
pub fn flushed(value: f64) -> f32 {
    (if value.abs() < TINY.into() { 0.0 } else { value }) as f32
}

/// `value as i32`, saturating just short of the type's ends, in a form that vectorises.
#[inline(always)]
#[expect(clippy::manual_clamp, reason = "`clamp` would let NaN through")]
pub fn truncate(value: f32) -> i32 {
    const LIMIT: f32 = 2_147_483_520.0;
    // SAFETY: `max` replaces NaN, and everything within ±LIMIT fits an `i32`.
    unsafe { value.max(-LIMIT).min(LIMIT).to_int_unchecked() }
}

#[cfg(test)]
thread_local! {
    static FORCED: std::cell::Cell<Option<Arch>> = const { std::cell::Cell::new(None) };
}

/// The results of `run` under each instruction set of this processor, the portable one first.
#[cfg(test)]
pub fn on_every_arch<T>(run: impl Fn() -> T) -> Vec<T> {
    let results = available().map(|(_, arch)| {
        FORCED.set(Some(arch));
        let result = run();
        FORCED.set(None);
        result
    });
    results.collect()
}
