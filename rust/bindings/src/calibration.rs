//! The calls by which Python calibrates and evaluates an index.

use nearhash_core::index::Survey;
use nearhash_core::{EFFORTS, Neighbour};
use pyo3::prelude::*;

use crate::arrays::{Array, array};
use crate::enums::Population;
use crate::host::{detached, run};
use crate::index::Index;
use crate::items::Batch;
use crate::keys;

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct SampledRows {
    rows: Vec<u32>,
    /// Their stored forms end to end.
    items: Vec<u8>,
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct HeldOut {
    keys: Py<PyAny>,
    /// Those of their copies and of themselves.
    keys_with_copies: Py<PyAny>,
}

/// What it takes to find the true neighbours of some queries.
#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Observations {
    /// For each query, the score of its nearest centroid.
    nearest: Array<f32>,
    /// For each neighbour, query after query, the fields of the core's `Neighbour` of these names.
    nearer: Array<f32>,
    score: Array<f32>,
    gap: Array<f32>,
    width: Array<f32>,
    estimate: Array<f32>,
    unit: Array<f32>,
    /// Rising efforts, and for each the rows that all queries read beyond those of the one before.
    efforts: Vec<f32>,
    rows: Vec<f32>,
}

#[pyfunction]
#[pyo3(signature = (index, count, population, *, distinct, stream))]
pub fn sample_rows(
    py: Python,
    index: &Index,
    count: usize,
    population: Population,
    distinct: bool,
    stream: &str,
) -> PyResult<SampledRows> {
    let (rows, items) =
        detached(py, || index.inner.sample_items(count, population.into(), distinct, stream))?;
    Ok(SampledRows { rows, items: items.concat() })
}

/// Queries that are stored do not see their `own` rows.
#[pyfunction]
#[pyo3(signature = (index, batch, *, own, neighbours, recall, copies, progress))]
pub fn observe(
    index: &Bound<Index>,
    batch: Batch,
    own: Vec<u32>,
    neighbours: usize,
    recall: f64,
    copies: Option<f64>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Observations> {
    let (py, index) = (index.py(), index.get());
    let (queries, survey) = (batch.items()?, Survey { neighbours, recall, copies });
    let seen = run(py, index.threads, progress.as_ref(), |workers, host| {
        index.inner.observe((queries, &own), survey, workers, &|it| index.advise(host, &it))
    })?;
    let field = |of: fn(&Neighbour) -> f32| {
        array(py, seen.iter().flat_map(|query| &query.neighbours).map(of).collect())
    };
    let rows = |step: usize| seen.iter().map(|query| query.rows_by_effort[step]).sum();
    Ok(Observations {
        nearest: array(py, seen.iter().map(|query| query.nearest).collect()),
        nearer: field(|it| it.nearer),
        score: field(|it| it.score),
        gap: field(|it| it.gap),
        width: field(|it| it.width),
        estimate: field(|it| it.estimate),
        unit: field(|it| it.unit),
        efforts: EFFORTS.clone(),
        rows: (0..EFFORTS.len()).map(rows).collect(),
    })
}

/// Up to `count` distinct items.
#[pyfunction]
pub fn held_out(py: Python, index: &Index, count: usize, copies: f64) -> PyResult<HeldOut> {
    let (own, left_out) = run(py, index.threads, None, |workers, host| {
        index.inner.held_out(count, copies, workers, &|it| index.advise(host, &it))
    })?;
    Ok(HeldOut {
        keys: keys::to_python(py, own)?.unbind(),
        keys_with_copies: keys::to_python(py, left_out)?.unbind(),
    })
}

/// The user's queries end to end.
#[pyfunction]
pub fn queries(py: Python, index: &Index) -> PyResult<Option<Vec<u8>>> {
    detached(py, || index.inner.queries())
}

#[pyfunction]
pub fn set_queries(py: Python, index: &Index, batch: Batch, most: usize) -> PyResult<()> {
    let items = batch.items()?;
    run(py, 1, None, |workers, _| index.inner.set_queries(items, most, workers))
}

#[pyfunction]
pub fn calibration(py: Python, index: &Index) -> PyResult<Option<Vec<u8>>> {
    detached(py, || index.inner.calibration())
}

#[pyfunction]
pub fn set_calibration(py: Python, index: &Index, calibration: &[u8]) -> PyResult<()> {
    detached(py, || index.inner.set_calibration(calibration))
}
