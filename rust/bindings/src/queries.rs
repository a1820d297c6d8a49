//! What a query asks for, and what it returns.

use std::borrow::Cow;

use nearhash_core::index::{Answers as CoreAnswers, Grouping, Need, Queries, Selection, Targets};
use nearhash_core::{self as core, Error, Guarantee, Request};
use numpy::PyArray1;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString};

use crate::arrays::{Array, array};
use crate::filters::Filter;
use crate::items::{Batch, OneItem};
use crate::keys::{self, KeyList, utf8};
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
    scores: Option<Array<f64>>,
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

/// A part of a [`Selection`].
type Part<'py, T> = Vec<Option<Bound<'py, T>>>;

fn key_lists<'a>(part: &'a Part<KeyList>) -> Vec<Option<&'a core::Keys>> {
    part.iter().map(|it| it.as_ref().map(|keys| &keys.get().0)).collect()
}

/// The `target` is a batch, a [`KeyList`] of stored items, or none. `groups` are a field and a size.
#[pyfunction]
#[pyo3(signature = (
    reader, target, goal, *, recall, strategy, filters = vec![], among = vec![], excluded = vec![],
    absent = None, keywords = None, keyword_weight = 0.0, groups = None, payloads = false
))]
#[expect(clippy::too_many_arguments, reason = "Python names them")]
pub fn query(
    reader: &Bound<Reader>,
    target: &Bound<PyAny>,
    goal: &Goal,
    recall: f64,
    strategy: Strategy,
    filters: Part<Filter>,
    among: Part<KeyList>,
    excluded: Part<KeyList>,
    absent: Option<&KeyList>,
    keywords: Option<Vec<Bound<PyString>>>,
    keyword_weight: f64,
    groups: Option<(Bound<PyString>, usize)>,
    payloads: bool,
) -> PyResult<Answers> {
    let (py, reader) = (reader.py(), reader.get());
    let batch: Batch;
    let targets = if let Ok(keys) = target.cast::<KeyList>() {
        Targets::Stored(&keys.get().0)
    } else if target.is_none() {
        Targets::None
    } else {
        batch = target.extract()?;
        Targets::Items(batch.items()?)
    };
    let filters: Vec<_> = filters.iter().map(|it| it.as_ref().map(|it| &it.get().0)).collect();
    let (among, excluded) = (key_lists(&among), key_lists(&excluded));
    let owned = |text: &Bound<PyString>| utf8(text).map(Cow::into_owned);
    let keywords =
        keywords.map(|all| all.iter().map(owned).collect::<PyResult<Vec<_>>>()).transpose()?;
    let groups = groups.map(|(field, size)| owned(&field).map(|it| (it, size))).transpose()?;
    let queries = Queries {
        targets,
        keywords: keywords.as_deref(),
        keyword_weight,
        request: strategy.request(goal.0, recall),
        selection: Selection {
            filters: &filters,
            among: &among,
            excluded: &excluded,
            absent: absent.map(|it| &it.0),
        },
        grouping: groups.as_ref().map(|(field, size)| Grouping { field, size: *size }),
        with_payloads: payloads,
    };
    let CoreAnswers { keys, distances, scores, payloads, offsets, examined, guarantees } =
        reader.read(py, Need::All, None, |it, context| {
            it.query(&queries, context.workers, context.advisor)
        })?;
    Ok(Answers {
        keys: keys::to_python(py, keys)?.unbind(),
        distances: array(py, distances),
        scores: scores.map(|it| array(py, it)),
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
        match it.query(&Queries::plain(one.items(), request), context.workers, context.advisor) {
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
