//! Digests of texts and of bytes.

use nearhash_core::tools::digest;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::host::run;
use crate::ragged::Ragged;

#[pyfunction]
pub fn simhash<'py>(
    py: Python<'py>,
    sets: &Ragged,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<u64>>> {
    Ok(run(py, threads, None, |workers, _| digest::simhash(&sets.rows, workers))?.into_pyarray(py))
}

#[pyfunction]
pub fn nilsimsa(py: Python, data: PyReadonlyArray1<u8>) -> PyResult<[u8; 32]> {
    let data = data.as_slice()?;
    run(py, 1, None, |workers, _| digest::nilsimsa(data, workers))
}

#[pyfunction]
pub fn tlsh(py: Python, data: PyReadonlyArray1<u8>) -> PyResult<String> {
    let data = data.as_slice()?;
    run(py, 1, None, |workers, _| digest::tlsh(data, workers))
}
