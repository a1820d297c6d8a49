//! The calls that match items with each other. A `reach` is a radius and a recall, and a guarantee
//! is returned as its number.

use nearhash_core::Reach;
use nearhash_core::index::{self as core, Additions, Callbacks, Clusters, Pairs};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::batch::Batch;
use crate::host::run;
use crate::index::Index;
use crate::keys;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
/// Keys, the positions in them of the left and the right items, distances, and the guarantee.
type Listed<'py> = (Bound<'py, PyAny>, Array<'py, u32>, Array<'py, u32>, Array<'py, f64>, u8);
/// The fields of [`Additions`].
type Decided<'py> = (Array<'py, bool>, Bound<'py, PyAny>, Array<'py, f64>, u8);

#[pyfunction]
pub fn pairs<'py>(
    py: Python<'py>,
    index: &Index,
    reach: (f64, f64),
    most: u64,
    progress: Option<Py<PyAny>>,
) -> PyResult<Listed<'py>> {
    let reach = Reach { radius: reach.0, recall: reach.1 };
    let Pairs { keys, left, right, distances, guarantee } =
        run(py, index.threads, progress.as_ref(), |workers, host| {
            index.inner.pairs(reach, most, workers, &|it| index.advise(host, &it))
        })?;
    let (left, right) = (left.into_pyarray(py), right.into_pyarray(py));
    Ok((keys::to_python(py, keys)?, left, right, distances.into_pyarray(py), guarantee as u8))
}

/// Keys, offsets, and the guarantee.
#[pyfunction]
pub fn clusters<'py>(
    py: Python<'py>,
    index: &Index,
    reach: (f64, f64),
    progress: Option<Py<PyAny>>,
) -> PyResult<(Bound<'py, PyAny>, Array<'py, i64>, u8)> {
    let reach = Reach { radius: reach.0, recall: reach.1 };
    let Clusters { keys, offsets, guarantee } =
        run(py, index.threads, progress.as_ref(), |workers, host| {
            index.inner.clusters(reach, workers, &|it| index.advise(host, &it))
        })?;
    Ok((keys::to_python(py, keys)?, offsets.into_pyarray(py), guarantee as u8))
}

/// `items` are data and their dimension.
#[pyfunction]
pub fn add_new<'py>(
    index: &Index,
    items: (Bound<'py, PyAny>, usize),
    keys: Option<&Bound<PyAny>>,
    payloads: Option<Vec<Option<String>>>,
    reach: (f64, f64),
    upkeep: Py<PyAny>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Decided<'py>> {
    let (py, borrowed) = (items.0.py(), Batch::borrow(&items.0, items.1)?);
    let (items, keys) = (borrowed.items()?, keys.map(keys::from_python).transpose()?);
    let batch = core::Batch { items, keys, payloads: payloads.as_deref() };
    let reach = Reach { radius: reach.0, recall: reach.1 };
    let Additions { added, keys, distances, guarantee } =
        run(py, index.threads, progress.as_ref(), |workers, host| {
            let callbacks = Callbacks {
                advisor: &|question| index.advise(host, &question),
                upkeep: &|| host.call(|py| upkeep.call0(py).map(drop)),
            };
            index.inner.add_new(batch, reach, workers, callbacks)
        })?;
    let keys = keys::to_python(py, keys)?;
    Ok((added.into_pyarray(py), keys, distances.into_pyarray(py), guarantee as u8))
}
