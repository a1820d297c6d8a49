//! Hash families outside an index.

use nearhash_core::{cluster, family};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::batch::Batch;
use crate::host;

#[pyclass(frozen, module = "nearhash._core")]
pub struct Functions(family::Functions);

#[pymethods]
impl Functions {
    #[new]
    fn new(py: Python, description: &str, count: usize, seed: u64) -> PyResult<Self> {
        host::detached(py, || family::Functions::new(description, count, seed).map(Self))
    }

    fn hash<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        dim: usize,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let batch = Batch::borrow(data, dim)?;
        let items = batch.items()?;
        let values = host::run(data.py(), threads, None, |workers, _| self.0.hash(items, workers))?;
        Ok(values.into_pyarray(data.py()))
    }
}

#[pyclass(frozen, module = "nearhash._core")]
pub struct Clustering(cluster::Clustering);

#[pymethods]
impl Clustering {
    #[new]
    fn new(data: &Bound<PyAny>, dim: usize, k: usize, seed: u64, threads: usize) -> PyResult<Self> {
        let batch = Batch::borrow(data, dim)?;
        let items = batch.items()?;
        host::run(data.py(), threads, None, |workers, _| {
            cluster::Clustering::new(items, k, seed, workers).map(Self)
        })
    }

    fn centroids<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f32>> {
        self.0.centroids().into_pyarray(py)
    }

    fn hash<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        dim: usize,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let batch = Batch::borrow(data, dim)?;
        let items = batch.items()?;
        let values = host::run(data.py(), threads, None, |workers, _| self.0.hash(items, workers))?;
        Ok(values.into_pyarray(data.py()))
    }
}

#[pyfunction]
pub fn conjoin<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, i64>,
    k: usize,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let values = values.as_slice()?;
    Ok(host::detached(py, || Ok(family::conjoin(values, k)))?.into_pyarray(py))
}
