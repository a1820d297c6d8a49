//! Borrows items from Python, without a copy.

use nearhash_core::{Items, Metric};
use numpy::{Element, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;

use crate::ragged::Ragged;

/// From an object with a `dim`, and as `data` a C-contiguous 2-D array of `float32` or `uint8`, or
/// a [`Ragged`].
pub enum Batch<'py> {
    Vectors(PyReadonlyArray2<'py, f32>, usize),
    Bits(PyReadonlyArray2<'py, u8>, usize),
    Ragged(Bound<'py, Ragged>),
}

impl<'py> FromPyObject<'_, 'py> for Batch<'py> {
    type Error = PyErr;

    fn extract(batch: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let data = batch.getattr(intern!(batch.py(), "data"))?;
        let dim = batch.getattr(intern!(batch.py(), "dim"))?.extract()?;
        Ok(if let Ok(vectors) = data.cast::<PyArray2<f32>>() {
            Self::Vectors(vectors.try_readonly()?, dim)
        } else if let Ok(codes) = data.cast::<PyArray2<u8>>() {
            Self::Bits(codes.try_readonly()?, dim)
        } else {
            Self::Ragged(data.cast_into()?)
        })
    }
}

impl Batch<'_> {
    pub fn items(&self) -> PyResult<Items<'_>> {
        Ok(match self {
            Self::Vectors(array, dim) => Items::Vectors { values: array.as_slice()?, dim: *dim },
            Self::Bits(array, dim) => Items::Bits { bytes: array.as_slice()?, dim: *dim },
            Self::Ragged(items) => items.get().items(),
        })
    }
}

/// A copy of one item that is a plain array already. Copying is quicker than borrowing from NumPy.
pub enum OneItem {
    Vector(Vec<f32>),
    Bits(Vec<u8>),
}

impl OneItem {
    /// Longer ones may exceed the largest dimension, which Python checks.
    const LONGEST: usize = 1 << 17;

    /// There is none for a subclass, such as a masked array, or for an array with gaps.
    pub fn copy(item: &Bound<PyAny>, metric: Metric) -> Option<Self> {
        fn values<T: Element>(item: &Bound<PyAny>) -> Option<Vec<T>> {
            let array = item.cast_exact::<PyArray1<T>>().ok()?;
            (1..=OneItem::LONGEST).contains(&array.len()).then(|| array.to_vec().ok())?
        }
        match metric {
            Metric::Hamming => values(item).map(Self::Bits),
            _ if metric.is_dense() => values(item).map(Self::Vector),
            _ => None,
        }
    }

    pub fn items(&self) -> Items<'_> {
        match self {
            Self::Vector(values) => Items::Vectors { values, dim: values.len() },
            Self::Bits(bytes) => Items::Bits { bytes, dim: 8 * bytes.len() },
        }
    }
}
