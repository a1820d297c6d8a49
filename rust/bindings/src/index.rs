//! An open index, and its transactions. An index is closed by dropping it, which a call under way holds off.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use nearhash_core::index::{self as core, Options, Source};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::to_python;
use crate::host::detached;
use crate::planner::Callbacks;
use crate::reader::Reader;
use crate::writer::Writer;

#[pyfunction]
pub fn create(py: Python, path: PathBuf, settings: &str) -> PyResult<()> {
    detached(py, || core::Index::create(&path, settings))
}

/// It reads the newest commit, and makes each write in a transaction of its own.
#[pyclass(frozen, extends = Writer, module = "nearhash._core")]
pub struct Index;

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (path, *, durable, headroom, thresholds, threads, timeout, callbacks))]
    #[expect(clippy::too_many_arguments, reason = "Python names them")]
    fn new(
        py: Python,
        path: PathBuf,
        durable: bool,
        headroom: usize,
        thresholds: &str,
        threads: usize,
        timeout: Option<f64>,
        callbacks: Callbacks,
    ) -> PyResult<PyClassInitializer<Self>> {
        let thresholds = serde_json::from_str(thresholds)
            .map_err(|cause| PyValueError::new_err(cause.to_string()))?;
        let options = Options { durable, headroom };
        let source =
            Source::Newest(detached(py, || core::Index::open(&path, options, thresholds))?);
        Ok(Self::over(Reader { source, threads, callbacks: Arc::new(callbacks) }, timeout))
    }

    /// The same index, whose writes wait for others for so many seconds.
    fn with_timeout<'py>(this: &Bound<'py, Self>, timeout: f64) -> PyResult<Bound<'py, Self>> {
        let reader = this.as_super().as_super().get();
        Bound::new(this.py(), Self::over(reader.of(reader.source.clone()), Some(timeout)))
    }

    fn begin<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, Transaction>> {
        let (writer, reader) = (this.as_super().get(), this.as_super().as_super().get());
        let begun = reader.run(this.py(), None, |context| {
            reader.source.index().begin(writer.timeout, context.workers)
        })?;
        let base = PyClassInitializer::from(reader.of(Source::Transaction(begun.clone())));
        Bound::new(this.py(), base.add_subclass(*writer).add_subclass(Transaction(begun)))
    }
}

impl Index {
    /// A `timeout` too long for a clock is none.
    fn over(reader: Reader, timeout: Option<f64>) -> PyClassInitializer<Self> {
        let timeout = timeout.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        PyClassInitializer::from(reader).add_subclass(Writer { timeout }).add_subclass(Self)
    }
}

/// Its reads see its writes, which take effect together at its commit.
#[pyclass(frozen, extends = Writer, module = "nearhash._core")]
pub struct Transaction(core::Transaction);

#[pymethods]
impl Transaction {
    fn is_on_this_thread(&self) -> bool {
        self.0.is_on_this_thread()
    }

    fn require_open(&self) -> PyResult<()> {
        self.0.require_open().map_err(to_python)
    }

    fn commit(this: &Bound<Self>) -> PyResult<()> {
        let (Self(transaction), reader) = (this.get(), this.as_super().as_super().get());
        reader.run(this.py(), None, |context| transaction.commit(context))
    }

    fn roll_back(&self) {
        self.0.roll_back();
    }
}
