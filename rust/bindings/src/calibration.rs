//! The calls by which Python calibrates and evaluates an index.

use nearhash_core::index::{self as core, Survey};
use nearhash_core::{EFFORTS, Neighbour};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::batch::Batch;
use crate::host::{detached, run};
use crate::index::Index;
use crate::keys;

/// The rows that a sample is drawn from.
#[pyclass(
    frozen,
    eq,
    from_py_object,
    module = "nearhash._core",
    rename_all = "SCREAMING_SNAKE_CASE"
)]
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    HeldOut,
    Recent,
    Removed,
}

/// What it takes to find the true neighbours of some queries.
#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Observations {
    /// For each query, the score of its nearest centroid.
    nearest: Py<PyArray1<f32>>,
    /// For each neighbour, query after query, the fields of the core's `Neighbour` of these names.
    nearer: Py<PyArray1<f32>>,
    score: Py<PyArray1<f32>>,
    gap: Py<PyArray1<f32>>,
    width: Py<PyArray1<f32>>,
    estimate: Py<PyArray1<f32>>,
    unit: Py<PyArray1<f32>>,
    /// Rising efforts, and for each the rows that all queries read beyond those of the one before.
    efforts: Vec<f32>,
    rows: Vec<f32>,
}

/// Up to `count` random rows of `part`, and their stored forms end to end.
#[pyfunction]
pub fn sample_rows(
    py: Python,
    index: &Index,
    count: usize,
    part: Part,
    distinct: bool,
    stream: &str,
) -> PyResult<(Vec<u32>, Vec<u8>)> {
    let part = match part {
        Part::HeldOut => core::Part::HeldOut,
        Part::Recent => core::Part::Recent,
        Part::Removed => core::Part::Removed,
    };
    let (rows, items) = detached(py, || index.inner.sample_items(count, part, distinct, stream))?;
    Ok((rows, items.concat()))
}

/// Queries that are stored do not see their `own` rows.
#[pyfunction]
pub fn observe(
    index: &Index,
    queries: (Bound<PyAny>, usize),
    own: Vec<u32>,
    neighbours: usize,
    recall: f64,
    copies: Option<f64>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Observations> {
    let (py, batch) = (queries.0.py(), Batch::borrow(&queries.0, queries.1)?);
    let (queries, survey) = (batch.items()?, Survey { neighbours, recall, copies });
    let seen = run(py, index.threads, progress.as_ref(), |workers, host| {
        index.inner.observe((queries, &own), survey, workers, &|it| index.advise(host, &it))
    })?;
    let array = |values: Vec<f32>| values.into_pyarray(py).unbind();
    let field = |of: fn(&Neighbour) -> f32| {
        array(seen.iter().flat_map(|query| &query.neighbours).map(of).collect())
    };
    let rows = |step: usize| seen.iter().map(|query| query.rows_by_effort[step]).sum();
    Ok(Observations {
        nearest: array(seen.iter().map(|query| query.nearest).collect()),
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

/// The keys of up to `count` distinct items, and those of their copies and of themselves.
#[pyfunction]
pub fn held_out<'py>(
    py: Python<'py>,
    index: &Index,
    count: usize,
    copies: f64,
) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
    let (own, left_out) = run(py, index.threads, None, |workers, host| {
        index.inner.held_out(count, copies, workers, &|it| index.advise(host, &it))
    })?;
    Ok((keys::to_python(py, own)?, keys::to_python(py, left_out)?))
}

/// The user's queries end to end.
#[pyfunction]
pub fn queries(py: Python, index: &Index) -> PyResult<Option<Vec<u8>>> {
    detached(py, || index.inner.queries())
}

#[pyfunction]
pub fn set_queries(index: &Index, data: &Bound<PyAny>, dim: usize, most: usize) -> PyResult<()> {
    let batch = Batch::borrow(data, dim)?;
    let items = batch.items()?;
    run(data.py(), 1, None, |workers, _| index.inner.set_queries(items, most, workers))
}

#[pyfunction]
pub fn calibration(py: Python, index: &Index) -> PyResult<Option<Vec<u8>>> {
    detached(py, || index.inner.calibration())
}

#[pyfunction]
pub fn set_calibration(py: Python, index: &Index, calibration: &[u8]) -> PyResult<()> {
    detached(py, || index.inner.set_calibration(calibration))
}
