//! What a query asks for, and what it returns.

use nearhash_core::index::{Answers as CoreAnswers, Need, Selection};
use nearhash_core::{self as core, Error, Guarantee, Request};
use numpy::PyArray1;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString};

use crate::arrays::{Array, array};
use crate::filters::Filter;
use crate::items::{Batch, OneItem};
use crate::keys;
use crate::reader::Reader;

#[pyclass(frozen, module = "nearhash._core")]
pub struct Goal(core::Goal);

#[pymethods]
impl Goal {
    #[staticmethod]
    fn top(k: usize) -> Self {
        Self(core::Goal::Top { k })
    }

    #[staticmethod]
    #[pyo3(signature = (radius, limit = usize::MAX))]
    fn within(radius: f64, limit: usize) -> Self {
        Self(core::Goal::Within { radius, limit })
    }

    #[staticmethod]
    fn near(radius: f64, c: f64) -> Self {
        Self(core::Goal::Near { radius, c })
    }

    #[staticmethod]
    fn nearest(c: f64) -> Self {
        Self(core::Goal::Nearest { c })
    }
}

/// How a recall may be reached.
#[pyclass(
    frozen,
    eq,
    from_py_object,
    module = "nearhash._core",
    rename_all = "SCREAMING_SNAKE_CASE"
)]
#[derive(Clone, Copy, PartialEq)]
pub enum Strategy {
    Measured,
    Proven,
    Scan,
}

impl Strategy {
    fn request(self, goal: core::Goal, recall: f64) -> Request {
        let guarantee =
            if self == Self::Measured { Guarantee::Measured } else { Guarantee::Proven };
        Request { goal, recall, guarantee, is_scan: self == Self::Scan }
    }
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Answers {
    keys: Py<PyAny>,
    distances: Array<f64>,
    payloads: Option<Vec<Option<Vec<u8>>>>,
    offsets: Array<i64>,
    examined: Vec<u64>,
    guarantees: Vec<Py<PyString>>,
}

/// As users read it.
pub fn guarantee_name(py: Python, guarantee: Guarantee) -> Py<PyString> {
    let name = match guarantee {
        Guarantee::Measured => intern!(py, "measured"),
        Guarantee::Proven => intern!(py, "proven"),
        Guarantee::Exact => intern!(py, "exact"),
    };
    name.clone().unbind()
}

/// Only the items count that pass `filter`, have keys `among` those, and none of those `without`.
#[pyfunction]
#[pyo3(signature = (
    reader, batch, goal, *, recall, strategy, filter = None, among = None, without = None, payloads = false
))]
#[expect(clippy::too_many_arguments, reason = "Python names them")]
pub fn query(
    reader: &Bound<Reader>,
    batch: Batch,
    goal: &Goal,
    recall: f64,
    strategy: Strategy,
    filter: Option<Filter>,
    among: Option<&Bound<PyAny>>,
    without: Option<&Bound<PyAny>>,
    payloads: bool,
) -> PyResult<Answers> {
    let (py, reader, queries) = (reader.py(), reader.get(), batch.items()?);
    let selection = Selection {
        filter: filter.map(|it| it.0),
        among: among.map(keys::from_python).transpose()?,
        without: without.map(keys::from_python).transpose()?,
    };
    let request = strategy.request(goal.0, recall);
    let CoreAnswers { keys, distances, payloads, offsets, examined, guarantees } =
        reader.read(py, Need::All, None, |it, context| {
            it.query(queries, &request, &selection, payloads, context.workers, context.advisor)
        })?;
    Ok(Answers {
        keys: keys::to_python(py, keys)?.unbind(),
        distances: array(py, distances),
        payloads,
        offsets: array(py, offsets),
        examined,
        guarantees: guarantees.into_iter().map(|it| guarantee_name(py, it)).collect(),
    })
}

/// [`query`] for the top `k` of one array in the stored form, at a measured recall, without the
/// checks in Python, which would take as long as a search. Returns what `make` makes of the answer,
/// or nothing if any argument is not plainly of that kind or is at fault.
#[pyfunction]
pub fn search_one<'py>(
    reader: &Reader,
    query: &Bound<'py, PyAny>,
    k: &Bound<PyAny>,
    recall: &Bound<PyAny>,
    make: &Bound<'py, PyAny>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let k = k.cast_exact::<PyInt>().ok().and_then(|k| k.extract::<u32>().ok());
    let recall = recall.cast_exact::<PyFloat>().ok().map(PyFloatMethods::value);
    let index = reader.source.index();
    let (Some(k @ 1..), Some(recall @ f64::MIN_POSITIVE..=1.0), Some(one), false) =
        (k, recall, OneItem::copy(query, index.metric()), index.is_inherited())
    else {
        return Ok(None);
    };
    let py = query.py();
    let request = Strategy::Measured.request(core::Goal::Top { k: k as usize }, recall);
    let answers = reader.read(py, Need::All, None, |it, context| {
        let all = Selection::default();
        match it.query(one.items(), &request, &all, false, context.workers, context.advisor) {
            Err(Error::Input(_) | Error::Row { .. }) => Ok(None),
            other => other.map(Some),
        }
    })?;
    let Some(answers) = answers else { return Ok(None) };
    let distances = PyArray1::from_slice(py, &answers.distances);
    let guarantee = guarantee_name(py, answers.guarantees[0]);
    let keys = keys::to_python(py, answers.keys)?;
    make.call1((keys, distances, guarantee, answers.examined[0])).map(Some)
}
