//! The core's index. It is closed by dropping it, which a call under way holds off.

use std::path::PathBuf;

use nearhash_core::AdviceRequest;
use nearhash_core::index::{self as core, Options};
use numpy::PyArray2;
use pyo3::prelude::*;

use crate::enums::Attempts;
use crate::filters::{Filter, inner};
use crate::host::{Host, detached, run};
use crate::items::Batch;
use crate::keys;

#[pyfunction]
pub fn create(py: Python, path: PathBuf, settings: &str) -> PyResult<()> {
    detached(py, || core::Index::create(&path, settings))
}

/// Distances within a sample that is in no index. `metric` is JSON, as in the settings.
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

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Counts {
    format: u32,
    dim: Option<usize>,
    is_sparse: bool,
    key_kind: Option<String>,
    live: u32,
    removed: u32,
    tail: u32,
    planned: Option<u32>,
    plan_stamp: Option<u64>,
    uncalibrated: Option<u64>,
    recent_payloads: usize,
    item_bytes: usize,
    bucket_bytes: usize,
}

#[pyclass(frozen, module = "nearhash._core")]
pub struct Index {
    pub inner: core::Index,
    pub threads: usize,
    /// Called with the fields of a [`AdviceRequest`].
    advisor: Py<PyAny>,
}

impl Index {
    pub fn advise(&self, host: &Host, request: &AdviceRequest) -> nearhash_core::Result<String> {
        let &AdviceRequest { plan, recall, measured } = request;
        let (k, calibration) = measured.unzip();
        host.call(|py| self.advisor.call1(py, (plan, recall, k, calibration))?.extract(py))
    }
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (path, *, durable, headroom, threads, advisor))]
    fn new(
        py: Python,
        path: PathBuf,
        durable: bool,
        headroom: usize,
        threads: usize,
        advisor: Py<PyAny>,
    ) -> PyResult<Self> {
        let inner = detached(py, || core::Index::open(&path, Options { durable, headroom }))?;
        Ok(Self { inner, threads, advisor })
    }

    fn settings(&self, py: Python) -> PyResult<String> {
        detached(py, || self.inner.settings())
    }

    fn plan(&self, py: Python) -> PyResult<Option<String>> {
        detached(py, || self.inner.plan())
    }

    fn counts(&self, py: Python) -> PyResult<Counts> {
        let counts = detached(py, || self.inner.counts())?;
        Ok(Counts {
            format: counts.format,
            dim: counts.dim,
            is_sparse: counts.is_sparse,
            key_kind: counts.key_kind.map(|kind| kind.to_string()),
            live: counts.live,
            removed: counts.removed,
            tail: counts.tail,
            planned: counts.planned,
            plan_stamp: counts.plan_stamp,
            uncalibrated: counts.uncalibrated,
            recent_payloads: counts.recent_payloads,
            item_bytes: counts.item_bytes,
            bucket_bytes: counts.bucket_bytes,
        })
    }

    fn keys<'py>(&self, py: Python<'py>, filter: Option<&Filter>) -> PyResult<Bound<'py, PyAny>> {
        let keys =
            run(py, self.threads, None, |workers, _| self.inner.keys(inner(filter), workers))?;
        keys::to_python(py, keys)
    }

    fn count_where(&self, py: Python, filter: &Filter) -> PyResult<usize> {
        run(py, self.threads, None, |workers, _| self.inner.count_where(&filter.0, workers))
    }

    fn count(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<usize> {
        let keys = keys::from_python(keys)?;
        detached(py, || self.inner.count(&keys))
    }

    fn items(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<Vec<Option<Vec<u8>>>> {
        let keys = keys::from_python(keys)?;
        detached(py, || self.inner.items(&keys))
    }

    fn payloads(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<Vec<Option<Vec<u8>>>> {
        let keys = keys::from_python(keys)?;
        detached(py, || self.inner.payloads(&keys))
    }

    fn is_inherited(&self) -> bool {
        self.inner.is_inherited()
    }

    fn in_transaction(&self) -> bool {
        self.inner.in_transaction()
    }

    fn begin(&self, py: Python, attempts: Attempts) -> PyResult<()> {
        run(py, 1, None, |workers, _| self.inner.begin(attempts.into(), workers))
    }

    fn commit(&self, py: Python) -> PyResult<()> {
        run(py, 1, None, |workers, _| self.inner.commit(workers))
    }

    fn erase_after_commit(&self, py: Python) -> PyResult<()> {
        detached(py, || self.inner.erase_after_commit())
    }

    fn rollback(&self) {
        self.inner.rollback();
    }

    fn fail(&self) {
        self.inner.fail();
    }

    fn add<'py>(
        &self,
        py: Python<'py>,
        batch: Batch,
        keys: Option<&Bound<PyAny>>,
        payloads: Option<Vec<Option<String>>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (items, keys) = (batch.items()?, keys.map(keys::from_python).transpose()?);
        let keys = run(py, self.threads, progress.as_ref(), |workers, _| {
            self.inner.add(core::Batch { items, keys, payloads: payloads.as_deref() }, workers)
        })?;
        keys::to_python(py, keys)
    }

    fn remove(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<usize> {
        let keys = keys::from_python(keys)?;
        run(py, 1, None, |workers, _| self.inner.remove(&keys, workers))
    }

    fn set_payloads(
        &self,
        keys: &Bound<PyAny>,
        payloads: Vec<Option<String>>,
    ) -> PyResult<Option<usize>> {
        let (py, keys) = (keys.py(), keys::from_python(keys)?);
        run(py, 1, None, |workers, _| self.inner.set_payloads(&keys, &payloads, workers))
    }

    fn last_run(&self, py: Python) -> PyResult<Option<String>> {
        detached(py, || self.inner.last_run())
    }

    fn set_last_run(&self, py: Python, text: &str) -> PyResult<()> {
        detached(py, || self.inner.set_last_run(text))
    }

    fn flush_terms(&self, py: Python, progress: Option<Py<PyAny>>) -> PyResult<()> {
        run(py, self.threads, progress.as_ref(), |workers, _| self.inner.flush_terms(workers))
    }

    fn check_rows(&self, py: Python) -> PyResult<()> {
        run(py, 1, None, |workers, _| self.inner.check_rows(workers))
    }

    fn flush(&self, py: Python, progress: Option<Py<PyAny>>) -> PyResult<()> {
        run(py, self.threads, progress.as_ref(), |workers, _| self.inner.flush(workers))
    }

    fn split_buckets(&self, py: Python, plan: &str, progress: Option<Py<PyAny>>) -> PyResult<()> {
        run(py, self.threads, progress.as_ref(), |workers, _| {
            self.inner.split_buckets(plan, workers)
        })
    }

    fn rebuild(&self, py: Python, plan: &str, progress: Option<Py<PyAny>>) -> PyResult<()> {
        run(py, self.threads, progress.as_ref(), |workers, _| self.inner.rebuild(plan, workers))
    }

    /// The stored forms of up to `count` random items.
    fn sample_items(&self, py: Python, count: usize) -> PyResult<Vec<Vec<u8>>> {
        let population = core::Population::Live;
        detached(py, || Ok(self.inner.sample_items(count, population, false, "sample")?.1))
    }

    fn sample_distances<'py>(
        &self,
        py: Python<'py>,
        queries: usize,
        rows: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let distances = run(py, self.threads, None, |workers, _| {
            self.inner.sample_distances(queries, rows, workers)
        })?;
        Ok(PyArray2::from_vec2(py, &distances)?)
    }
}
