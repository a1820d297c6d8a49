//! Arrays that are handed to Python, or come from it.

use std::ops::Range;

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

/// A field of a result.
pub type Array<T> = Py<PyArray1<T>>;

/// It takes over the memory of `values`.
pub fn array<T: Element>(py: Python, values: Vec<T>) -> Array<T> {
    values.into_pyarray(py).unbind()
}

/// A negative bound becomes one that lies beyond any slice.
pub fn spans(starts: &PyReadonlyArray1<i64>, ends: &PyReadonlyArray1<i64>) -> Vec<Range<usize>> {
    let both = starts.as_array().into_iter().zip(ends.as_array());
    both.map(|(&start, &end)| start as usize..end as usize).collect()
}
