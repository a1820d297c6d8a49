//! One source of reads, and those that look up what is stored.

use std::path::PathBuf;
use std::sync::Arc;

use nearhash_core::Result;
use nearhash_core::index::{self as core, Bookmark, Context, Need, Source};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::filters::{Filter, inner};
use crate::planner::{Callbacks, PythonPlanner};
use crate::{host, keys};

/// The newest commit, a pinned one, or a transaction.
#[pyclass(frozen, subclass, module = "nearhash._core")]
pub struct Reader {
    pub source: Source,
    pub threads: usize,
    pub callbacks: Arc<Callbacks>,
}

impl Reader {
    /// A reader of another state of the same index.
    pub fn of(&self, source: Source) -> Self {
        Self { source, threads: self.threads, callbacks: Arc::clone(&self.callbacks) }
    }

    /// Runs `work` without the GIL, with this index's threads and its ways back into Python.
    pub fn run<T: Send>(
        &self,
        py: Python,
        progress: Option<&Py<PyAny>>,
        work: impl FnOnce(Context) -> Result<T> + Send,
    ) -> PyResult<T> {
        host::run(py, self.threads, progress, |workers, host| {
            let planner = PythonPlanner { reader: self, host, progress };
            work(planner.context(workers, &|request| planner.advise(&request)))
        })
    }

    /// [`Self::run`] for a read that has this `need`.
    pub fn read<T: Send>(
        &self,
        py: Python,
        need: Need,
        progress: Option<&Py<PyAny>>,
        read: impl FnOnce(&core::Reader, Context) -> Result<T> + Send,
    ) -> PyResult<T> {
        self.run(py, progress, |context| self.source.read(need, context, |it| read(it, context)))
    }

    /// [`Self::read`] for what needs no upkeep and no threads.
    pub fn look_up<T: Send>(
        &self,
        py: Python,
        read: impl FnOnce(&core::Reader) -> Result<T> + Send,
    ) -> PyResult<T> {
        self.read(py, Need::Rows, None, |reader, _| read(reader))
    }
}

#[pymethods]
impl Reader {
    fn is_inherited(&self) -> bool {
        self.source.index().is_inherited()
    }

    fn has_files_of(&self, other: &Self) -> bool {
        self.source.index().has_files_of(other.source.index())
    }

    fn pin(&self, py: Python) -> PyResult<Self> {
        host::detached(py, || self.source.pin()).map(|pinned| self.of(pinned))
    }

    fn release(&self) {
        self.source.release();
    }

    fn file_bytes(&self, py: Python) -> PyResult<u64> {
        host::detached(py, || self.source.index().file_bytes())
    }

    fn settings(&self, py: Python) -> PyResult<String> {
        self.look_up(py, |it| it.settings())
    }

    fn plan(&self, py: Python) -> PyResult<Option<String>> {
        self.read(py, Need::All, None, |it, _| it.plan())
    }

    fn unfinished_jobs(&self, py: Python) -> PyResult<Vec<&'static str>> {
        self.look_up(py, |it| Ok(it.unfinished_jobs()))
    }

    fn counts(&self, py: Python) -> PyResult<Counts> {
        let counts = self.look_up(py, |it| Ok(it.counts()))?;
        Ok(Counts {
            format: counts.format,
            dim: counts.dim,
            is_sparse: counts.is_sparse,
            key_kind: counts.key_kind.map(|kind| kind.to_string()),
            largest_key: counts.largest_key,
            live: counts.live,
            removed: counts.removed,
            tail: counts.tail,
            planned: counts.planned,
            item_bytes: counts.item_bytes,
            bucket_bytes: counts.bucket_bytes,
        })
    }

    fn keys<'py>(&self, py: Python<'py>, filter: Option<&Filter>) -> PyResult<Bound<'py, PyAny>> {
        let keys = self.read(py, need_of(filter), None, |it, context| {
            it.keys(inner(filter), context.workers)
        })?;
        keys::to_python(py, keys)
    }

    fn count_where(&self, py: Python, filter: &Filter) -> PyResult<usize> {
        self.read(py, Need::Terms, None, |it, context| it.count_where(&filter.0, context.workers))
    }

    fn count_by(
        &self,
        name: &Bound<PyString>,
        filter: Option<&Filter>,
    ) -> PyResult<Vec<(Vec<u8>, usize)>> {
        let (py, name) = (name.py(), keys::utf8(name)?);
        self.read(py, Need::Terms, None, |it, context| {
            it.count_by(&name, inner(filter), context.workers)
        })
    }

    /// A bookmark is a count of renumberings and a row.
    fn page(
        &self,
        py: Python,
        filter: Option<&Filter>,
        start: Option<(u32, u32)>,
        offset: usize,
        limit: usize,
    ) -> PyResult<(Exported, Option<(u32, u32)>)> {
        let start = start.map(|(renumberings, row)| Bookmark { renumberings, row });
        let (items, next) = self.read(py, need_of(filter), None, |it, context| {
            it.page(inner(filter), start, (offset, limit), context.workers)
        })?;
        Ok((Exported::new(py, items)?, next.map(|it| (it.renumberings, it.row))))
    }

    fn keywords(&self, py: Python) -> PyResult<Option<(Vec<String>, Option<String>)>> {
        self.look_up(py, |it| Ok(it.keywords()))
    }

    fn field_kinds(&self, py: Python, names: Vec<Bound<PyString>>) -> PyResult<Vec<u16>> {
        let names = names.iter().map(keys::utf8).collect::<PyResult<Vec<_>>>()?;
        let names: Vec<_> = names.iter().map(|name| &**name).collect();
        self.read(py, Need::Terms, None, |it, context| it.field_kinds(&names, context.workers))
    }

    fn count(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<usize> {
        let keys = keys::from_python(keys)?;
        self.look_up(py, |it| it.count(&keys))
    }

    fn items(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<Vec<Option<Vec<u8>>>> {
        let keys = keys::from_python(keys)?;
        self.look_up(py, |it| it.items(&keys))
    }

    fn payloads(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<Vec<Option<Vec<u8>>>> {
        let keys = keys::from_python(keys)?;
        self.look_up(py, |it| it.payloads(&keys))
    }

    fn metadata(&self, py: Python, name: &[u8]) -> PyResult<Option<Vec<u8>>> {
        self.look_up(py, |it| it.metadata(name))
    }

    fn all_metadata(&self, py: Python) -> PyResult<Vec<(Vec<u8>, Vec<u8>)>> {
        self.look_up(py, |it| it.all_metadata())
    }

    fn last_run(&self, py: Python) -> PyResult<Option<String>> {
        self.look_up(py, |it| Ok(it.last_run()))
    }

    fn check(&self, py: Python) -> PyResult<()> {
        self.run(py, None, |context| self.source.check(context.workers))
    }

    fn backup(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.run(py, None, |context| self.source.backup(&path, context.workers))
    }

    /// Calls `take` with one [`Exported`] after another.
    fn export(&self, py: Python, filter: Option<&Filter>, take: Py<PyAny>) -> PyResult<usize> {
        host::run(py, self.threads, None, |workers, host| {
            let give = |step| host.call(|py| take.call1(py, (Exported::new(py, step)?,)).map(drop));
            let planner = PythonPlanner { reader: self, host, progress: None };
            let advisor = |request: nearhash_core::AdviceRequest| planner.advise(&request);
            let context = planner.context(workers, &advisor);
            self.source
                .read(need_of(filter), context, |it| it.export(inner(filter), workers, &give))
        })
    }
}

fn need_of(filter: Option<&Filter>) -> Need {
    if filter.is_some() { Need::Terms } else { Need::Rows }
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Counts {
    format: u32,
    dim: Option<usize>,
    is_sparse: bool,
    key_kind: Option<String>,
    largest_key: Option<i64>,
    live: u32,
    removed: u32,
    tail: u32,
    planned: Option<u32>,
    item_bytes: usize,
    bucket_bytes: usize,
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Exported {
    keys: Py<PyAny>,
    items: Vec<Vec<u8>>,
    payloads: Vec<Option<Vec<u8>>>,
}

impl Exported {
    fn new(py: Python, core::Exported { keys, items, payloads }: core::Exported) -> PyResult<Self> {
        Ok(Self { keys: keys::to_python(py, keys)?.unbind(), items, payloads })
    }
}
