//! Borrows a batch of items from Python, without a copy.

use nearhash_core::Items;
use numpy::{PyArray2, PyArrayMethods, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::sets::Sets;

pub enum Batch<'py> {
    Vectors(PyReadonlyArray2<'py, f32>, usize),
    Bits(PyReadonlyArray2<'py, u8>, usize),
    Sets(Bound<'py, Sets>),
}

impl<'py> Batch<'py> {
    /// `data` is a C-contiguous 2-D array of `float32` or `uint8`, or a `Sets`.
    pub fn borrow(data: &Bound<'py, PyAny>, dim: usize) -> PyResult<Self> {
        Ok(if let Ok(vectors) = data.cast::<PyArray2<f32>>() {
            Self::Vectors(vectors.try_readonly()?, dim)
        } else if let Ok(codes) = data.cast::<PyArray2<u8>>() {
            Self::Bits(codes.try_readonly()?, dim)
        } else {
            Self::Sets(data.cast::<Sets>()?.clone())
        })
    }

    pub fn items(&self) -> PyResult<Items<'_>> {
        Ok(match self {
            Self::Vectors(array, dim) => Items::Vectors { values: array.as_slice()?, dim: *dim },
            Self::Bits(array, dim) => Items::Bits { bytes: array.as_slice()?, dim: *dim },
            Self::Sets(sets) => Items::Sets(&sets.get().0),
        })
    }
}
