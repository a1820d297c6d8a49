//! The writes. Each is one call into the core, with its upkeep and its commit.

use std::time::Duration;

use nearhash_core::Result;
use nearhash_core::index::{self as core, Context, Edit, Source, Transaction};
use pyo3::prelude::*;

use crate::enums::Conflict;
use crate::filters::{Filter, inner};
use crate::items::Batch;
use crate::keys;
use crate::matching::{Additions, MatchRule};
use crate::reader::Reader;

type Payloads = Vec<Option<String>>;

/// An index or a transaction.
#[pyclass(frozen, subclass, extends = Reader, module = "nearhash._core")]
#[derive(Clone, Copy)]
pub struct Writer {
    pub timeout: Option<Duration>,
}

/// Makes `change` in the transaction that `this` is, or else in one of its own.
fn write<T: Send>(
    this: &Bound<Writer>,
    progress: Option<&Py<PyAny>>,
    change: impl Fn(&Transaction, Context) -> Result<T> + Send + Sync,
) -> PyResult<T> {
    let (timeout, reader) = (this.get().timeout, this.as_super().get());
    reader.run(this.py(), progress, |context| match &reader.source {
        Source::Transaction(transaction) => change(transaction, context),
        other => other.index().write(timeout, context, |it| change(it, context)),
    })
}

#[pymethods]
impl Writer {
    fn add<'py>(
        this: &Bound<'py, Self>,
        batch: Batch,
        keys: Option<&Bound<PyAny>>,
        payloads: Option<Payloads>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (items, keys) = (batch.items()?, keys.map(keys::from_python).transpose()?);
        let batch = core::Batch { items, keys: keys.as_ref(), payloads: payloads.as_deref() };
        let keys = write(this, progress.as_ref(), |it, context| it.add(batch, context.workers))?;
        keys::borrowed_to_python(this.py(), &keys)
    }

    fn add_new(
        this: &Bound<Self>,
        batch: Batch,
        keys: Option<&Bound<PyAny>>,
        payloads: Option<Payloads>,
        rule: MatchRule,
        filter: Option<&Filter>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Additions> {
        let (items, keys) = (batch.items()?, keys.map(keys::from_python).transpose()?);
        let batch = core::Batch { items, keys: keys.as_ref(), payloads: payloads.as_deref() };
        let rule = rule.into();
        let found = write(this, progress.as_ref(), |it, context| {
            it.add_new(batch, rule, inner(filter), context)
        })?;
        Additions::new(this.py(), found)
    }

    fn remove(this: &Bound<Self>, keys: &Bound<PyAny>) -> PyResult<usize> {
        let keys = keys::from_python(keys)?;
        write(this, None, |it, context| it.remove(&keys, context.workers))
    }

    fn remove_where(this: &Bound<Self>, filter: &Filter) -> PyResult<usize> {
        write(this, None, |it, context| it.remove_where(&filter.0, context))
    }

    fn set_payloads(this: &Bound<Self>, keys: &Bound<PyAny>, payloads: Payloads) -> PyResult<()> {
        let keys = keys::from_python(keys)?;
        write(this, None, |it, context| it.set_payloads(&keys, &payloads, context.workers))
    }

    /// `chosen` is a filter or some keys. The other arguments are those of an [`Edit`].
    fn edit_payloads(
        this: &Bound<Self>,
        chosen: &Bound<PyAny>,
        fields: Vec<(String, Option<String>)>,
        most_bytes: usize,
    ) -> PyResult<usize> {
        let edit = Edit { fields, most_bytes };
        if let Ok(filter) = chosen.cast::<Filter>() {
            let filter = &filter.get().0;
            return write(this, None, |it, context| it.edit_where(filter, &edit, context));
        }
        let keys = keys::from_python(chosen)?;
        write(this, None, |it, context| it.edit_payloads(&keys, &edit, context.workers))
    }

    fn index_keywords(
        this: &Bound<Self>,
        fields: Vec<String>,
        language: Option<&str>,
    ) -> PyResult<()> {
        write(this, None, |it, _| it.index_keywords(&fields, language))
    }

    fn merge(this: &Bound<Self>, other: &Reader, on_conflict: Conflict) -> PyResult<usize> {
        write(this, None, |it, context| it.merge(&other.source, on_conflict.into(), context))
    }

    fn optimize(this: &Bound<Self>) -> PyResult<()> {
        write(this, None, Transaction::optimize)
    }

    fn set_queries(this: &Bound<Self>, batch: Batch, most: usize) -> PyResult<()> {
        let items = batch.items()?;
        write(this, None, |it, context| it.set_queries(items, most, context.workers))
    }

    fn set_metadata(this: &Bound<Self>, entries: Vec<(Vec<u8>, Option<String>)>) -> PyResult<()> {
        write(this, None, |it, _| it.set_metadata(&entries))
    }

    fn count_keys_above(this: &Bound<Self>, key: i64) -> PyResult<()> {
        write(this, None, |it, _| it.count_keys_above(key))
    }

    fn set_last_run(this: &Bound<Self>, text: &str) -> PyResult<()> {
        write(this, None, |it, _| it.set_last_run(text))
    }
}
