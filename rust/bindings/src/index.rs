//! The core's index. It is closed by dropping it, which a call under way holds off.

use std::path::PathBuf;

use nearhash_core::index::{self as core, Attempts, Options};
use nearhash_core::{Eligible, Error, Goal, Guarantee, Question, Request};
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString};

use crate::batch::{Batch, One};
use crate::host::{Host, detached, run};
use crate::keys;

#[pyfunction]
pub fn create(py: Python, path: PathBuf, settings: &str) -> PyResult<()> {
    detached(py, || core::Index::create(&path, settings))
}

/// Distances within a sample that is in no index. `metric` is JSON, as in the settings.
#[pyfunction]
pub fn sample_distances<'py>(
    data: &Bound<'py, PyAny>,
    dim: usize,
    metric: &str,
    queries: usize,
    rows: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let batch = Batch::borrow(data, dim)?;
    let items = batch.items()?;
    let distances = run(data.py(), 1, None, |workers, _| {
        core::distances_within(items, metric, queries, rows, workers)
    })?;
    Ok(PyArray2::from_vec2(data.py(), &distances)?)
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Counts {
    format: u32,
    dim: Option<usize>,
    key_kind: Option<String>,
    live: u32,
    removed: u32,
    tail: u32,
    planned: Option<u32>,
    plan_stamp: Option<u64>,
    uncalibrated: Option<u64>,
    item_bytes: usize,
    bucket_bytes: usize,
}

/// Keys, distances, offsets, the rows examined for each query, and a byte for each guarantee.
type Answers<'py> =
    (Bound<'py, PyAny>, Bound<'py, PyArray1<f64>>, Bound<'py, PyArray1<i64>>, Vec<u64>, Vec<u8>);

/// Keys, distances, the guarantee, and the rows examined.
type Neighbors<'py> = (Bound<'py, PyAny>, Bound<'py, PyArray1<f64>>, Bound<'py, PyString>, u64);

#[pyclass(frozen, module = "nearhash._core")]
pub struct Index {
    pub inner: core::Index,
    pub threads: usize,
    /// Called with the fields of a [`Question`].
    advisor: Py<PyAny>,
}

impl Index {
    pub fn advise(&self, host: &Host, question: &Question) -> nearhash_core::Result<String> {
        let &Question { plan, recall, measured } = question;
        host.call(|py| self.advisor.call1(py, (plan, recall, measured))?.extract(py))
    }
}

#[pymethods]
impl Index {
    #[new]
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
            key_kind: counts.key_kind.map(|kind| kind.to_string()),
            live: counts.live,
            removed: counts.removed,
            tail: counts.tail,
            planned: counts.planned,
            plan_stamp: counts.plan_stamp,
            uncalibrated: counts.uncalibrated,
            item_bytes: counts.item_bytes,
            bucket_bytes: counts.bucket_bytes,
        })
    }

    fn keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        keys::to_python(py, detached(py, || self.inner.keys())?)
    }

    fn count(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<usize> {
        let keys = keys::from_python(keys)?;
        detached(py, || self.inner.count(&keys))
    }

    fn item(&self, py: Python, key: &Bound<PyAny>) -> PyResult<Option<Vec<u8>>> {
        let key = keys::from_python(key)?;
        detached(py, || self.inner.item(&key))
    }

    fn payload(&self, py: Python, key: &Bound<PyAny>) -> PyResult<Option<Vec<u8>>> {
        let key = keys::from_python(key)?;
        detached(py, || self.inner.payload(&key))
    }

    /// `goal` is `(k, radius, c)`, of which those that are given select the kind of query.
    /// `effort` is 0 if the recall may be measured, 1 if it must be proven, and 2 for a scan.
    /// Only the items with the keys `among` count, or else all but those `without`.
    #[pyo3(signature = (data, dim, goal, recall, effort, among, without = None))]
    #[expect(clippy::too_many_arguments, reason = "each is one of Python's")]
    fn query<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        dim: usize,
        goal: (usize, Option<f64>, Option<f64>),
        recall: f64,
        effort: u8,
        among: Option<&Bound<PyAny>>,
        without: Option<&Bound<PyAny>>,
    ) -> PyResult<Answers<'py>> {
        let (py, batch) = (data.py(), Batch::borrow(data, dim)?);
        let queries = batch.items()?;
        let eligible = match (among, without) {
            (Some(keys), _) => Eligible::Among(keys::from_python(keys)?),
            (None, Some(keys)) => Eligible::Without(keys::from_python(keys)?),
            (None, None) => Eligible::All,
        };
        let goal = match goal {
            (k, None, None) => Goal::Top { k },
            (_, Some(radius), None) => Goal::Within { radius, limit: usize::MAX },
            (_, Some(radius), Some(c)) => Goal::Near { radius, c },
            (_, None, Some(c)) => Goal::Nearest { c },
        };
        let guarantee = if effort == 0 { Guarantee::Measured } else { Guarantee::Proven };
        let request = Request { goal, recall, guarantee, is_scan: effort == 2 };
        let answers = run(py, self.threads, None, |workers, host| {
            self.inner.query(queries, &request, &eligible, workers, &|it| self.advise(host, &it))
        })?;
        Ok((
            keys::to_python(py, answers.keys)?,
            answers.distances.into_pyarray(py),
            answers.offsets.into_pyarray(py),
            answers.examined,
            answers.guarantees.into_iter().map(|guarantee| guarantee as u8).collect(),
        ))
    }

    /// [`Self::query`] for the top `k` of one array in the stored form, at a measured recall, without
    /// the checks in Python, which would take as long as a search. Returns the fields of `Neighbors`,
    /// or nothing if any argument is not plainly of that kind or is at fault.
    fn search_one<'py>(
        &self,
        query: &Bound<'py, PyAny>,
        k: &Bound<PyAny>,
        recall: &Bound<PyAny>,
    ) -> PyResult<Option<Neighbors<'py>>> {
        let k = k.cast_exact::<PyInt>().ok().and_then(|k| k.extract::<u32>().ok());
        let recall = recall.cast_exact::<PyFloat>().ok().map(PyFloatMethods::value);
        let (Some(k @ 1..), Some(recall @ f64::MIN_POSITIVE..=1.0), Some(one), false) =
            (k, recall, One::copy(query, self.inner.metric()), self.inner.is_inherited())
        else {
            return Ok(None);
        };
        let (py, goal) = (query.py(), Goal::Top { k: k as usize });
        let request = Request { goal, recall, guarantee: Guarantee::Measured, is_scan: false };
        let answers = run(py, self.threads, None, |workers, host| {
            let advisor = |it: Question| self.advise(host, &it);
            match self.inner.query(one.items(), &request, &Eligible::All, workers, &advisor) {
                Err(Error::Input(_)) => Ok(None),
                other => other.map(Some),
            }
        })?;
        let Some(answers) = answers else { return Ok(None) };
        let guarantee = match answers.guarantees[0] {
            Guarantee::Measured => intern!(py, "measured"),
            Guarantee::Proven => intern!(py, "proven"),
            Guarantee::Exact => intern!(py, "exact"),
        };
        let distances = PyArray1::from_slice(py, &answers.distances);
        Ok(Some((
            keys::to_python(py, answers.keys)?,
            distances,
            guarantee.clone(),
            answers.examined[0],
        )))
    }

    fn is_inherited(&self) -> bool {
        self.inner.is_inherited()
    }

    fn in_transaction(&self) -> bool {
        self.inner.in_transaction()
    }

    /// `is_repeatable` says whether the caller runs the write again if it outgrows the map.
    fn begin(&self, py: Python, is_repeatable: bool) -> PyResult<()> {
        let attempts = if is_repeatable { Attempts::Many } else { Attempts::One };
        run(py, 1, None, |workers, _| self.inner.begin(attempts, workers))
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
        data: &Bound<'py, PyAny>,
        dim: usize,
        keys: Option<&Bound<PyAny>>,
        payloads: Option<Vec<Option<String>>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, batch) = (data.py(), Batch::borrow(data, dim)?);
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
        detached(py, || Ok(self.inner.sample_items(count, core::Part::Live, false, "sample")?.1))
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
