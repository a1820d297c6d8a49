//! The steps of a join over partitions. Each runs on one thread, and its results are flat.

use nearhash_core::partitioned::{self, Postings};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::batch::Batch;
use crate::host::{detached, run};

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Column<'py, T> = PyReadonlyArray1<'py, T>;

#[pyclass(frozen, module = "nearhash._core")]
pub struct Hasher(partitioned::Hasher);

#[pymethods]
impl Hasher {
    #[new]
    fn new(plan: &str, seed: u64, sample: &Bound<PyAny>, dim: usize) -> PyResult<Self> {
        let batch = Batch::borrow(sample, dim)?;
        let items = batch.items()?;
        detached(sample.py(), || partitioned::Hasher::new(plan, seed, items).map(Self))
    }

    fn reaches<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        dim: usize,
        radius: f64,
    ) -> PyResult<Array<'py, f64>> {
        let batch = Batch::borrow(data, dim)?;
        let items = batch.items()?;
        Ok(detached(data.py(), || Ok(self.0.reaches(items, radius)))?.into_pyarray(data.py()))
    }

    fn post<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        dim: usize,
        rung: &str,
    ) -> PyResult<Array<'py, u64>> {
        let batch = Batch::borrow(data, dim)?;
        let items = batch.items()?;
        let postings = run(data.py(), 1, None, |workers, _| self.0.post(items, rung, workers))?;
        Ok(postings.into_flattened().into_pyarray(data.py()))
    }
}

#[pyfunction]
pub fn identify<'py>(
    data: &Bound<'py, PyAny>,
    dim: usize,
    metric: &str,
) -> PyResult<Array<'py, u64>> {
    let (py, batch) = (data.py(), Batch::borrow(data, dim)?);
    let items = batch.items()?;
    let digests = run(py, 1, None, |workers, _| partitioned::identify(items, metric, workers))?;
    Ok(digests.into_pyarray(py))
}

/// `columns` are those of [`Postings`] that are unsigned, in order.
#[pyfunction]
pub fn candidates<'py>(
    columns: [Column<'py, u64>; 3],
    ids: Column<'py, i64>,
    roles: Column<'py, u8>,
    rung: &str,
    limit: Option<usize>,
) -> PyResult<[Array<'py, i64>; 3]> {
    let postings = Postings {
        buckets: columns[0].as_slice()?,
        keys: columns[1].as_slice()?,
        digests: columns[2].as_slice()?,
        ids: ids.as_slice()?,
        roles: roles.as_slice()?,
    };
    let found = run(ids.py(), 1, None, |workers, _| {
        partitioned::candidates(postings, rung, limit, workers)
    })?;
    Ok([found.pairs.into_flattened(), found.cut, found.crowded].map(|it| it.into_pyarray(ids.py())))
}

/// Each side is a batch and a position in it for each pair.
#[pyfunction]
pub fn verify<'py>(
    left: (Bound<'py, PyAny>, Column<'py, u32>),
    right: (Bound<'py, PyAny>, Column<'py, u32>),
    dim: usize,
    metric: &str,
    radius: f64,
) -> PyResult<Array<'py, f64>> {
    let (py, batches) =
        (left.0.py(), [Batch::borrow(&left.0, dim)?, Batch::borrow(&right.0, dim)?]);
    let earlier = (batches[0].items()?, left.1.as_slice()?);
    let later = (batches[1].items()?, right.1.as_slice()?);
    let distances = run(py, 1, None, |workers, _| {
        partitioned::verify(earlier, later, metric, radius, workers)
    })?;
    Ok(distances.into_pyarray(py))
}

#[pyfunction]
pub fn settle(
    mut states: PyReadwriteArray1<u8>,
    left: Column<i64>,
    right: Column<i64>,
) -> PyResult<()> {
    let (py, states) = (left.py(), states.as_slice_mut()?);
    let (left, right) = (left.as_slice()?, right.as_slice()?);
    detached(py, || partitioned::settle(states, left, right))
}
