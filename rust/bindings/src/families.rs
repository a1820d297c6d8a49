//! Hash families outside an index.

use nearhash_core::tools;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::host;
use crate::items::Batch;

#[pyclass(frozen, module = "nearhash._core")]
pub struct Functions(tools::Functions);

#[pymethods]
impl Functions {
    #[new]
    fn new(py: Python, description: &str, count: usize, seed: u64) -> PyResult<Self> {
        host::detached(py, || tools::Functions::new(description, count, seed).map(Self))
    }

    fn hash<'py>(
        &self,
        py: Python<'py>,
        batch: Batch,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let items = batch.items()?;
        let values = host::run(py, threads, None, |workers, _| self.0.hash(items, workers))?;
        Ok(values.into_pyarray(py))
    }
}

#[pyclass(frozen, module = "nearhash._core")]
pub struct KMeans(tools::KMeans);

#[pymethods]
impl KMeans {
    #[new]
    fn new(py: Python, batch: Batch, k: usize, seed: u64, threads: usize) -> PyResult<Self> {
        let items = batch.items()?;
        host::run(py, threads, None, |workers, _| {
            tools::KMeans::new(items, k, seed, workers).map(Self)
        })
    }

    fn centroids<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f32>> {
        self.0.centroids().into_pyarray(py)
    }

    fn hash<'py>(
        &self,
        py: Python<'py>,
        batch: Batch,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let items = batch.items()?;
        let values = host::run(py, threads, None, |workers, _| self.0.hash(items, workers))?;
        Ok(values.into_pyarray(py))
    }
}

#[pyfunction]
pub fn conjoin<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, i64>,
    k: usize,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let values = values.as_slice()?;
    Ok(host::detached(py, || Ok(tools::conjoin(values, k)))?.into_pyarray(py))
}
