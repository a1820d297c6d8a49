//! The calls that look after an index as a whole.

use std::path::PathBuf;

use pyo3::prelude::*;

use crate::enums::Conflict;
use crate::host::run;
use crate::index::Index;

#[pyfunction]
pub fn check(py: Python, index: &Index) -> PyResult<()> {
    run(py, 1, None, |workers, _| index.inner.check(workers))
}

#[pyfunction]
pub fn backup(py: Python, index: &Index, path: PathBuf) -> PyResult<()> {
    run(py, 1, None, |workers, _| index.inner.backup(&path, workers))
}

#[pyfunction]
pub fn merge(py: Python, index: &Index, other: &Index, on_conflict: Conflict) -> PyResult<usize> {
    run(py, index.threads, None, |workers, _| {
        index.inner.merge(&other.inner, on_conflict.into(), workers)
    })
}
