//! Linear maps. Arrays are contiguous, and results flat.

use nearhash_core as core;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::host::run;
use crate::items::Batch;

type Array<'py, T> = PyResult<Bound<'py, PyArray1<T>>>;

#[pyfunction]
pub fn random_matrix<'py>(
    py: Python<'py>,
    rows: &str,
    count: usize,
    dim: usize,
    seed: u64,
) -> Array<'py, f32> {
    let matrix =
        run(py, 1, None, |workers, _| core::random_matrix(rows, count, dim, seed, workers))?;
    Ok(matrix.into_pyarray(py))
}

/// The images of `batch` under `matrix`, in that one's precision.
#[pyfunction]
pub fn project<'py>(
    batch: Batch,
    matrix: &Bound<'py, PyAny>,
    threads: usize,
) -> PyResult<Bound<'py, PyAny>> {
    fn apply<'py, T: core::Float + numpy::Element>(
        batch: &Batch,
        matrix: &PyReadonlyArray2<'py, T>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (items, values, dim) = (batch.items()?, matrix.as_slice()?, matrix.shape()[1]);
        let images = run(matrix.py(), threads, None, |workers, _| {
            core::project(items, values, dim, workers)
        })?;
        Ok(images.into_pyarray(matrix.py()).into_any())
    }
    match matrix.extract::<PyReadonlyArray2<f32>>() {
        Ok(single) => apply(&batch, &single, threads),
        Err(_) => apply::<f64>(&batch, &matrix.extract()?, threads),
    }
}
