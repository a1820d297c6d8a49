//! Linear maps and space-filling curves. Arrays are contiguous, and results flat.

use nearhash_core::curves::Curve;
use nearhash_core::family;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::batch::Batch;
use crate::host::run;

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
        run(py, 1, None, |workers, _| family::random_matrix(rows, count, dim, seed, workers))?;
    Ok(matrix.into_pyarray(py))
}

/// The images of `data` under `matrix`, in that one's precision.
#[pyfunction]
pub fn project<'py>(
    data: &Bound<'py, PyAny>,
    dim: usize,
    matrix: &Bound<'py, PyAny>,
    threads: usize,
) -> PyResult<Bound<'py, PyAny>> {
    fn apply<'py, T: family::Float + numpy::Element>(
        batch: &Batch,
        matrix: &PyReadonlyArray2<'py, T>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (items, values, dim) = (batch.items()?, matrix.as_slice()?, matrix.shape()[1]);
        let images = run(matrix.py(), threads, None, |workers, _| {
            family::project(items, values, dim, workers)
        })?;
        Ok(images.into_pyarray(matrix.py()).into_any())
    }
    let batch = Batch::borrow(data, dim)?;
    match matrix.extract::<PyReadonlyArray2<f32>>() {
        Ok(single) => apply(&batch, &single, threads),
        Err(_) => apply::<f64>(&batch, &matrix.extract()?, threads),
    }
}

/// `curve` is whether it is Hilbert's, its dimension and its bits.
#[pyfunction]
pub fn curve_keys(
    points: PyReadonlyArray1<'_, u32>,
    curve: (bool, usize, usize),
    threads: usize,
) -> Array<'_, u64> {
    let (py, points) = (points.py(), points.as_slice()?);
    let keys = run(py, threads, None, |workers, _| {
        Curve::new(curve.0, curve.1, curve.2)?.encode(points, workers)
    })?;
    Ok(keys.into_pyarray(py))
}

#[pyfunction]
pub fn curve_points(
    keys: PyReadonlyArray1<'_, u64>,
    curve: (bool, usize, usize),
    threads: usize,
) -> Array<'_, u32> {
    let (py, keys) = (keys.py(), keys.as_slice()?);
    let points = run(py, threads, None, |workers, _| {
        Curve::new(curve.0, curve.1, curve.2)?.decode(keys, workers)
    })?;
    Ok(points.into_pyarray(py))
}
