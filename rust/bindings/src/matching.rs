//! The calls that match items with each other.

use nearhash_core::index::{self as core, Callbacks};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::arrays::{Array, array};
use crate::filters::{Filter, inner};
use crate::host::run;
use crate::index::Index;
use crate::items::Batch;
use crate::keys;
use crate::queries::guarantee_name;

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
    index: &Index,
    rule: MatchRule,
    filter: Option<&Filter>,
    most: u64,
    progress: Option<Py<PyAny>>,
) -> PyResult<Pairs> {
    let found = run(py, index.threads, progress.as_ref(), |workers, host| {
        index.inner.pairs(rule.into(), inner(filter), most, workers, &|it| index.advise(host, &it))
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
    index: &Index,
    rule: MatchRule,
    filter: Option<&Filter>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Clusters> {
    let found = run(py, index.threads, progress.as_ref(), |workers, host| {
        index.inner.clusters(rule.into(), inner(filter), workers, &|it| index.advise(host, &it))
    })?;
    Ok(Clusters {
        keys: keys::to_python(py, found.keys)?.unbind(),
        offsets: array(py, found.offsets),
        guarantee: guarantee_name(py, found.guarantee),
    })
}

#[pyfunction]
pub fn add_new(
    index: &Bound<Index>,
    batch: Batch,
    keys: Option<&Bound<PyAny>>,
    payloads: Option<Vec<Option<String>>>,
    rule: MatchRule,
    upkeep: Py<PyAny>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Additions> {
    let (py, index) = (index.py(), index.get());
    let (items, keys) = (batch.items()?, keys.map(keys::from_python).transpose()?);
    let batch = core::Batch { items, keys, payloads: payloads.as_deref() };
    let found = run(py, index.threads, progress.as_ref(), |workers, host| {
        let callbacks = Callbacks {
            advisor: &|request| index.advise(host, &request),
            upkeep: &|| host.call(|py| upkeep.call0(py).map(drop)),
        };
        index.inner.add_new(batch, rule.into(), workers, callbacks)
    })?;
    Ok(Additions {
        added: array(py, found.added),
        keys: keys::to_python(py, found.keys)?.unbind(),
        distances: array(py, found.distances),
        guarantee: guarantee_name(py, found.guarantee),
    })
}
