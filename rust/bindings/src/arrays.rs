//! Arrays that are handed to Python.

use numpy::{Element, IntoPyArray, PyArray1};
use pyo3::prelude::*;

/// A field of a result.
pub type Array<T> = Py<PyArray1<T>>;

/// It takes over the memory of `values`.
pub fn array<T: Element>(py: Python, values: Vec<T>) -> Array<T> {
    values.into_pyarray(py).unbind()
}
