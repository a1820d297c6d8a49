//! The calls that match items with each other.

use nearhash_core::index::{self as core, Need};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::arrays::{Array, array};
use crate::filters::{Filter, inner};
use crate::keys;
use crate::queries::guarantee_name;
use crate::reader::Reader;

/// From any object with these attributes.
#[derive(FromPyObject)]
pub struct MatchRule {
    radius: f64,
    recall: f64,
}

impl From<MatchRule> for nearhash_core::MatchRule {
    fn from(MatchRule { radius, recall }: MatchRule) -> Self {
        Self { radius, recall }
    }
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Pairs {
    keys: Py<PyAny>,
    /// Positions in `keys`.
    left: Array<u32>,
    right: Array<u32>,
    distances: Array<f64>,
    guarantee: Py<PyString>,
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Clusters {
    keys: Py<PyAny>,
    offsets: Array<i64>,
    guarantee: Py<PyString>,
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Additions {
    added: Array<bool>,
    keys: Py<PyAny>,
    distances: Array<f64>,
    guarantee: Py<PyString>,
}

#[pyfunction]
pub fn pairs(
    py: Python,
    reader: &Reader,
    rule: MatchRule,
    filter: Option<&Filter>,
    most: u64,
    progress: Option<Py<PyAny>>,
) -> PyResult<Pairs> {
    let found = reader.read(py, Need::All, progress.as_ref(), |it, context| {
        it.pairs(rule.into(), inner(filter), most, context.workers, context.advisor)
    })?;
    Ok(Pairs {
        keys: keys::to_python(py, found.keys)?.unbind(),
        left: array(py, found.left),
        right: array(py, found.right),
        distances: array(py, found.distances),
        guarantee: guarantee_name(py, found.guarantee),
    })
}

#[pyfunction]
pub fn clusters(
    py: Python,
    reader: &Reader,
    rule: MatchRule,
    filter: Option<&Filter>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Clusters> {
    let found = reader.read(py, Need::All, progress.as_ref(), |it, context| {
        it.clusters(rule.into(), inner(filter), context.workers, context.advisor)
    })?;
    Ok(Clusters {
        keys: keys::to_python(py, found.keys)?.unbind(),
        offsets: array(py, found.offsets),
        guarantee: guarantee_name(py, found.guarantee),
    })
}

impl Additions {
    pub fn new(py: Python, found: core::Additions) -> PyResult<Self> {
        Ok(Self {
            added: array(py, found.added),
            keys: keys::to_python(py, found.keys)?.unbind(),
            distances: array(py, found.distances),
            guarantee: guarantee_name(py, found.guarantee),
        })
    }
}
