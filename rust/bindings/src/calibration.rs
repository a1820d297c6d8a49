//! The calls by which Python samples, calibrates and evaluates an index.

use nearhash_core::index::{self as core, Need, Survey};
use nearhash_core::{EFFORTS, Neighbour};
use numpy::PyArray2;
use pyo3::prelude::*;

use crate::arrays::{Array, array};
use crate::enums::Population;
use crate::host::run;
use crate::items::Batch;
use crate::keys;
use crate::reader::Reader;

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
    /// The fields of the core's `WalkObservation`, query after query. Without a graph they are empty.
    walk_needs: Array<u8>,
    walk_limits: Array<u8>,
    walk_costs: Array<u16>,
}

#[pyfunction]
#[pyo3(signature = (reader, count, population, *, distinct, stream))]
pub fn sample_rows(
    py: Python,
    reader: &Reader,
    count: usize,
    population: Population,
    distinct: bool,
    stream: &str,
) -> PyResult<SampledRows> {
    let (rows, items) =
        reader.look_up(py, |it| it.sample_items(count, population.into(), distinct, stream))?;
    Ok(SampledRows { rows, items: items.concat() })
}

/// The stored forms of up to `count` random items.
#[pyfunction]
pub fn sample_items(py: Python, reader: &Reader, count: usize) -> PyResult<Vec<Vec<u8>>> {
    reader.look_up(py, |it| Ok(it.sample_items(count, core::Population::Live, false, "sample")?.1))
}

/// The distances from each of `queries` random items to up to `rows` other ones.
#[pyfunction]
pub fn stored_distances<'py>(
    py: Python<'py>,
    reader: &Reader,
    queries: usize,
    rows: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let distances = reader.read(py, Need::Rows, None, |it, context| {
        it.sample_distances(queries, rows, context.workers)
    })?;
    Ok(PyArray2::from_vec2(py, &distances)?)
}

/// The same within a sample that is in no index. `metric` is JSON, as in the settings.
#[pyfunction]
pub fn sample_distances<'py>(
    py: Python<'py>,
    batch: Batch,
    metric: &str,
    queries: usize,
    rows: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let items = batch.items()?;
    let distances = run(py, 1, None, |workers, _| {
        core::distances_within(items, metric, queries, rows, workers)
    })?;
    Ok(PyArray2::from_vec2(py, &distances)?)
}

/// Queries that are stored do not see their `own` rows.
#[pyfunction]
#[pyo3(signature = (reader, batch, *, own, neighbours, recall, copies, progress))]
pub fn observe(
    reader: &Bound<Reader>,
    batch: Batch,
    own: Vec<u32>,
    neighbours: usize,
    recall: f64,
    copies: Option<f64>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Observations> {
    let (py, reader) = (reader.py(), reader.get());
    let (queries, survey) = (batch.items()?, Survey { neighbours, recall, copies });
    let seen = reader.read(py, Need::Rows, progress.as_ref(), |it, context| {
        it.observe((queries, &own), survey, context.workers, context.advisor)
    })?;
    let field = |of: fn(&Neighbour) -> f32| {
        array(py, seen.iter().flat_map(|query| &query.neighbours).map(of).collect())
    };
    let rows = |step: usize| seen.iter().map(|query| query.rows_by_effort[step]).sum();
    let walks = || seen.iter().flat_map(|query| &query.walk);
    Ok(Observations {
        walk_needs: array(py, walks().flat_map(|it| it.needs.as_flattened()).copied().collect()),
        walk_limits: array(py, walks().flat_map(|it| it.limits).collect()),
        walk_costs: array(py, walks().flat_map(|it| it.costs.as_flattened()).copied().collect()),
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
pub fn held_out(py: Python, reader: &Reader, count: usize, copies: f64) -> PyResult<HeldOut> {
    let (own, left_out) = reader.read(py, Need::All, None, |it, context| {
        it.held_out(count, copies, context.workers, context.advisor)
    })?;
    Ok(HeldOut {
        keys: keys::to_python(py, own)?.unbind(),
        keys_with_copies: keys::to_python(py, left_out)?.unbind(),
    })
}

/// The user's queries end to end.
#[pyfunction]
pub fn queries(py: Python, reader: &Reader) -> PyResult<Option<Vec<u8>>> {
    reader.look_up(py, |it| it.queries())
}

#[pyfunction]
pub fn calibration(py: Python, reader: &Reader) -> PyResult<Option<Vec<u8>>> {
    reader.look_up(py, |it| it.calibration())
}
