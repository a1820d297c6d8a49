//! The steps of a join over partitions. Each runs on one thread.

use nearhash_core::tools::partitioned::{self, Postings};
use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::arrays::{Array, array};
use crate::host::{detached, run};
use crate::items::Batch;

type Column<'py, T> = PyReadonlyArray1<'py, T>;

#[pyclass(frozen, module = "nearhash._core")]
pub struct Hasher(partitioned::Hasher);

/// The postings of some items, item after item.
#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Posted {
    buckets: Array<u64>,
    keys: Array<u64>,
}

#[pymethods]
impl Hasher {
    #[new]
    fn new(py: Python, plan: &str, seed: u64, sample: Batch) -> PyResult<Self> {
        let items = sample.items()?;
        detached(py, || partitioned::Hasher::new(plan, seed, items).map(Self))
    }

    fn widened_radii(&self, py: Python, batch: Batch, radius: f64) -> PyResult<Array<f64>> {
        let items = batch.items()?;
        Ok(array(py, detached(py, || Ok(self.0.widened_radii(items, radius)))?))
    }

    fn post(&self, py: Python, batch: Batch, rung: &str) -> PyResult<Posted> {
        let items = batch.items()?;
        let postings = run(py, 1, None, |workers, _| self.0.post(items, rung, workers))?;
        let (buckets, keys) = postings.into_iter().map(<(u64, u64)>::from).unzip();
        Ok(Posted { buckets: array(py, buckets), keys: array(py, keys) })
    }
}

#[pyfunction]
pub fn item_hashes(py: Python, batch: Batch, metric: &str) -> PyResult<Array<u64>> {
    let items = batch.items()?;
    Ok(array(py, run(py, 1, None, |workers, _| partitioned::item_hashes(items, metric, workers))?))
}

/// As the core's, with the two rows of the pairs apart.
#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Candidates {
    earlier: Array<i64>,
    later: Array<i64>,
    cut: Array<i64>,
    crowded: Array<i64>,
}

/// The columns are those of [`Postings`].
#[pyfunction]
#[pyo3(signature = (*, buckets, keys, item_hashes, ids, roles, rung, limit))]
pub fn candidates(
    buckets: Column<u64>,
    keys: Column<u64>,
    item_hashes: Column<u64>,
    ids: Column<i64>,
    roles: Column<u8>,
    rung: &str,
    limit: Option<usize>,
) -> PyResult<Candidates> {
    let postings = Postings {
        buckets: buckets.as_slice()?,
        keys: keys.as_slice()?,
        item_hashes: item_hashes.as_slice()?,
        ids: ids.as_slice()?,
        roles: roles.as_slice()?,
    };
    let py = ids.py();
    let found =
        run(py, 1, None, |workers, _| partitioned::candidates(postings, rung, limit, workers))?;
    let (earlier, later) = found.pairs.into_iter().map(<(i64, i64)>::from).unzip();
    Ok(Candidates {
        earlier: array(py, earlier),
        later: array(py, later),
        cut: array(py, found.cut),
        crowded: array(py, found.crowded),
    })
}

/// Each pair has a position in `left` and one in `right`.
#[pyfunction]
#[pyo3(signature = (left, right, *, left_positions, right_positions, metric, radius))]
pub fn verify(
    py: Python,
    left: Batch,
    right: Batch,
    left_positions: Column<u32>,
    right_positions: Column<u32>,
    metric: &str,
    radius: f64,
) -> PyResult<Array<f64>> {
    let earlier = (left.items()?, left_positions.as_slice()?);
    let later = (right.items()?, right_positions.as_slice()?);
    let distances = run(py, 1, None, |workers, _| {
        partitioned::verify(earlier, later, metric, radius, workers)
    })?;
    Ok(array(py, distances))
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
