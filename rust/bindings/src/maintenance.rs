//! The calls that look after an index as a whole.

use std::path::PathBuf;

use pyo3::prelude::*;

use crate::enums::Conflict;
use crate::filters::{Filter, inner};
use crate::host::run;
use crate::index::Index;
use crate::keys;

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

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Exported {
    keys: Py<PyAny>,
    items: Vec<Vec<u8>>,
    payloads: Vec<Option<Vec<u8>>>,
}

/// Calls `take` with one [`Exported`] after another.
#[pyfunction]
pub fn export(
    py: Python,
    index: &Index,
    filter: Option<&Filter>,
    take: Py<PyAny>,
) -> PyResult<usize> {
    run(py, index.threads, None, |workers, host| {
        index.inner.export(inner(filter), workers, &|step| {
            host.call(|py| {
                let keys = keys::to_python(py, step.keys)?.unbind();
                take.call1(py, (Exported { keys, items: step.items, payloads: step.payloads },))
                    .map(drop)
            })
        })
    })
}
