//! Runs the core without the GIL, taking it back only for signals and callbacks.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nearhash_core::{Error, Progress, Result, Workers, count_forks};
use pyo3::prelude::*;

use crate::errors::{NearhashError, to_python};

/// How often a long call looks for Ctrl-C and reports its progress.
const INTERVAL: Duration = Duration::from_millis(50);

/// The way back into Python.
pub struct Host {
    /// The first exception, on any thread.
    raised: OnceLock<PyErr>,
}

impl Host {
    /// Runs Python code. Its exception stops the core, and is raised in the end.
    pub fn call<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> Result<T> {
        let forks = count_forks();
        // A daemon thread may get here while the interpreter is shutting down.
        let result = Python::try_attach(call).ok_or(Error::Interrupted)?.map_err(|exception| {
            self.raised.get_or_init(|| exception);
            Error::Interrupted
        });
        // A signal handler may have forked, and the child must not go on with the parent's work.
        if count_forks() != forks {
            return Err(Error::Storage("this call began before the process forked".into()));
        }
        result
    }
}

/// Runs `work` on up to `threads` threads. `progress` is called with a stage, a count and a total.
pub fn run<T: Send>(
    py: Python,
    threads: usize,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(Workers, &Host) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let host = Host { raised: OnceLock::new() };
        let polled = Cell::new(None);
        let watch = |Progress { stage, done, total }| {
            let now = Instant::now();
            if now - polled.get().unwrap_or(now) < INTERVAL {
                polled.update(|last| last.or(Some(now)));
                return Ok(());
            }
            polled.set(Some(now));
            host.call(|py| {
                py.check_signals()?;
                progress.map_or(Ok(()), |report| report.call1(py, (stage, done, total)).map(drop))
            })
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(Workers::new(threads, &watch), &host)));
        match outcome {
            Ok(result) => {
                result.map_err(|error| host.raised.into_inner().unwrap_or_else(|| to_python(error)))
            }
            Err(panic) => {
                let cause = panic.downcast_ref::<String>().map(String::as_str);
                let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
                Err(NearhashError::new_err(format!("internal error in nearhash: {cause}")))
            }
        }
    })
}

/// Runs `work` on this thread.
pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    run(py, 1, None, |_, _| work())
}
