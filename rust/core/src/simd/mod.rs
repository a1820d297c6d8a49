//! The one place where an instruction set is chosen, and the few intrinsics that `pulp` lacks.

mod lanes;
mod prefetch;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

pub use lanes::{Codes, Eight, LANES, Lanes, Nibbles, Strip, WithLanes, byte_of, ones};
pub use prefetch::{Lines, prefetch};
use pulp::{Arch, WithSimd};

static BEST: LazyLock<Arch> = LazyLock::new(Arch::new);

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
    arch().dispatch(op)
}

/// Runs `op` with the integer kernels of [`arch`].
#[inline(always)]
pub fn dispatch_lanes<Op: WithLanes>(op: Op) -> Op::Output {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(lanes) => lanes.vectorize(
            #[inline(always)]
            || op.run(lanes),
        ),
        #[cfg(target_arch = "x86_64")]
        Arch::V3(lanes) => lanes.vectorize(
            #[inline(always)]
            || op.run(lanes),
        ),
        _ => op.run(lanes::Portable),
    }
}

/// Products of numbers below this are denormal, and take a hundred times as long as others.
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
    let mut arches = vec![Arch::Scalar, *BEST];
    #[cfg(target_arch = "x86_64")]
    arches.extend(pulp::x86::V3::try_new().map(Arch::V3));
    let results = arches.into_iter().map(|arch| {
        FORCED.set(Some(arch));
        let result = run();
        FORCED.set(None);
        result
    });
    results.collect()
}
