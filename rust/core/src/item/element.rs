//! The types in which the coordinates of vectors are stored. All else computes in `f32`.
//!
//! Narrow rows are widened in registers as they are measured. Buckets are made from the rows as they
//! are stored, and not from the vectors that were given.

use bytemuck::{Pod, cast_slice};
use half::f16;
use half::slice::HalfFloatSliceExt;
use pulp::Simd;
use serde::{Deserialize, Serialize};

use crate::simd::{self, F16c};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ElementType {
    #[default]
    Float32,
    Float16,
    Int8,
    Uint8,
}

/// Runs `$body` with `$element` as the Rust type of an [`ElementType`].
macro_rules! with_element {
    ($type:expr, $element:ident => $body:expr) => {{
        use $crate::item::ElementType;
        match $type {
            ElementType::Float32 => {
                type $element = f32;
                $body
            }
            ElementType::Float16 => {
                type $element = half::f16;
                $body
            }
            ElementType::Int8 => {
                type $element = i8;
                $body
            }
            ElementType::Uint8 => {
                type $element = u8;
                $body
            }
        }
    }};
}
pub(crate) use with_element;

impl ElementType {
    pub fn bytes(self) -> usize {
        with_element!(self, E => size_of::<E>())
    }

    /// Writes the coordinates that are `stored` to `out`.
    pub fn widen(self, stored: &[u8], out: &mut [f32]) {
        with_element!(self, E => simd::vectorised(
            #[inline(always)]
            || E::widen_all(cast_slice(stored), out)
        ));
    }

    /// The coordinates that are `stored`, in `scratch` unless they are `f32` already.
    pub fn as_f32<'a>(self, stored: &'a [u8], scratch: &'a mut Vec<f32>) -> &'a [f32] {
        if self == Self::Float32 {
            return cast_slice(stored);
        }
        scratch.resize(stored.len() / self.bytes(), 0.0);
        self.widen(stored, scratch);
        scratch
    }

    /// Rounds `vector` to this type, and appends it to `stored`. Returns the first coordinate that
    /// the type cannot hold, if there is one.
    pub fn narrow(self, vector: &[f32], stored: &mut Vec<u8>) -> Option<usize> {
        let start = stored.len();
        stored.resize(start + vector.len() * self.bytes(), 0);
        with_element!(self, E => simd::vectorised(
            #[inline(always)]
            || {
                let out: &mut [E] = bytemuck::cast_slice_mut(&mut stored[start..]);
                E::narrow_all(vector, out);
                let mut pairs = out.iter().zip(vector);
                let is_sound = pairs.clone().fold(true, |all, (it, &given)| all & it.holds(given));
                if is_sound { None } else { pairs.position(|(it, &given)| !it.holds(given)) }
            }
        ))
    }
}

pub trait Element: Pod {
    fn widen(self) -> f32;

    fn narrow_all(values: &[f32], out: &mut [Self]);

    /// Whether this may stand for the value that it was made from.
    #[inline(always)]
    fn holds(self, given: f32) -> bool {
        self.widen() == given
    }

    #[inline(always)]
    fn widen_all(values: &[Self], out: &mut [f32]) {
        out.iter_mut().zip(values).for_each(|(out, value)| *out = value.widen());
    }

    /// What [`Self::load`] can use for values like these. It is asked once for many vectors.
    #[inline(always)]
    fn f16c(_: &[Self]) -> Option<F16c> {
        None
    }

    /// One vector of the processor, from as many `values`, or from fewer and zeros.
    #[inline(always)]
    fn load<S: Simd>(simd: S, _: Option<F16c>, values: &[Self]) -> S::f32s {
        let mut vector = [simd.splat_f32s(0.0)];
        Self::widen_all(values, bytemuck::cast_slice_mut(&mut vector));
        vector[0]
    }

    /// `values` as `f32`, in `scratch` unless they are that already.
    #[inline(always)]
    fn widened<'a, S: Simd>(simd: S, values: &'a [Self], scratch: &'a mut Vec<f32>) -> &'a [f32] {
        scratch.resize(values.len(), 0.0);
        let (vectors, rest) = S::as_mut_simd_f32s(scratch);
        let (chunks, f16c) = (values.chunks_exact(S::F32_LANES), Self::f16c(values));
        Self::widen_all(chunks.remainder(), rest);
        for (vector, values) in vectors.iter_mut().zip(chunks) {
            *vector = Self::load(simd, f16c, values);
        }
        scratch
    }
}

impl Element for f32 {
    #[inline(always)]
    fn widen(self) -> f32 {
        self
    }

    fn narrow_all(values: &[f32], out: &mut [Self]) {
        out.copy_from_slice(values);
    }

    #[inline(always)]
    fn load<S: Simd>(simd: S, _: Option<F16c>, values: &[Self]) -> S::f32s {
        S::as_simd_f32s(values).0.first().copied().unwrap_or_else(
            #[inline(always)]
            || simd.partial_load_f32s(values),
        )
    }

    #[inline(always)]
    fn widened<'a, S: Simd>(_: S, values: &'a [Self], _: &'a mut Vec<f32>) -> &'a [f32] {
        values
    }
}

impl Element for f16 {
    /// For finite values, in a form that vectorises and meets no denormal number.
    #[inline(always)]
    fn widen(self) -> f32 {
        const LEAST_NORMAL: f32 = 1.0 / 16384.0;
        let bits = u32::from(self.to_bits());
        // This is right for a normal number. For any other, twice as much is too much by a constant.
        let size = f32::from_bits(((bits & 0x7FFF) << 13) + (112 << 23));
        let other = size + size - LEAST_NORMAL;
        f32::from_bits((if other < size { other } else { size }).to_bits() | (bits >> 15) << 31)
    }

    fn narrow_all(values: &[f32], out: &mut [Self]) {
        out.convert_from_f32_slice(values);
    }

    #[inline(always)]
    fn holds(self, _: f32) -> bool {
        self.is_finite()
    }

    #[inline(always)]
    fn f16c(_: &[Self]) -> Option<F16c> {
        F16c::detect()
    }

    #[inline(always)]
    fn load<S: Simd>(simd: S, f16c: Option<F16c>, values: &[Self]) -> S::f32s {
        let mut vector = [simd.splat_f32s(0.0)];
        simd::widen_halves(simd, f16c, cast_slice(values)).unwrap_or_else(
            #[inline(always)]
            || {
                Self::widen_all(values, bytemuck::cast_slice_mut(&mut vector));
                vector[0]
            },
        )
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Element for $type {
            #[inline(always)]
            fn widen(self) -> f32 {
                self.into()
            }

            #[inline(always)]
            fn narrow_all(values: &[f32], out: &mut [Self]) {
                out.iter_mut().zip(values).for_each(|(out, &it)| *out = simd::truncate(it) as Self);
            }
        }
    )*};
}
integers!(i8, u8);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_finite_half_widens_as_the_library_has_it() {
        for half in (0..=u16::MAX).map(f16::from_bits).filter(|it| it.is_finite()) {
            assert_eq!(half.widen().to_bits(), half.to_f32().to_bits());
        }
    }
}
