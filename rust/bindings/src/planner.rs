//! The core's questions about plans, which Python answers.

use nearhash_core::index::{
    Context, Planner, Renewal, RowCost, Source, SurveyRequest, Transaction,
};
use nearhash_core::{AdviceRequest, Advisor, Result, Workers};
use pyo3::conversion::FromPyObjectOwned;
use pyo3::prelude::*;

use crate::host::Host;
use crate::reader::Reader;

/// From any object with these attributes.
#[derive(FromPyObject)]
pub struct Callbacks {
    /// Called with the fields of an [`AdviceRequest`].
    advise: Py<PyAny>,
    /// Called with a reader of a transaction and where to report progress. The result has the methods
    /// of a [`Planner`].
    planner: Py<PyAny>,
}

/// For one call.
pub struct PythonPlanner<'a> {
    pub reader: &'a Reader,
    pub host: &'a Host,
    pub progress: Option<&'a Py<PyAny>>,
}

impl PythonPlanner<'_> {
    pub fn context<'a>(&'a self, workers: Workers<'a>, advisor: Advisor<'a>) -> Context<'a> {
        Context { workers, advisor, planner: self }
    }

    pub fn advise(&self, request: &AdviceRequest) -> Result<String> {
        let &AdviceRequest { plan, recall, measured } = request;
        let ((k, calibration), advise) = (measured.unzip(), &self.reader.callbacks.advise);
        self.host.call(|py| advise.call1(py, (plan, recall, k, calibration))?.extract(py))
    }

    fn ask<T: for<'py> FromPyObjectOwned<'py>>(
        &self,
        transaction: &Transaction,
        question: impl for<'py> FnOnce(Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<T> {
        let reader = self.reader.of(Source::Transaction(transaction.clone()));
        self.host.call(|py| {
            let planner = self.reader.callbacks.planner.bind(py).call1((reader, self.progress))?;
            question(planner)?.extract().map_err(Into::into)
        })
    }
}

impl Planner for PythonPlanner<'_> {
    fn row_cost(&self, transaction: &Transaction) -> Result<RowCost> {
        let (fixed, a_byte) = self.ask(transaction, |it| it.call_method0("row_cost"))?;
        Ok(RowCost { fixed, a_byte })
    }

    fn choose(&self, transaction: &Transaction, may_have_graph: bool) -> Result<String> {
        self.ask(transaction, |it| it.call_method1("choose", (may_have_graph,)))
    }

    fn grow(&self, transaction: &Transaction, share: f64) -> Result<String> {
        self.ask(transaction, |it| it.call_method1("grow", (share,)))
    }

    fn check_room(&self, transaction: &Transaction) -> Result<()> {
        self.ask::<Option<bool>>(transaction, |it| it.call_method0("check_room")).map(drop)
    }

    fn survey(&self, transaction: &Transaction, request: SurveyRequest) -> Result<Renewal> {
        let arguments = (request.share, request.has_unlike_changes);
        let (calibration, slowdown, without_graph) =
            self.ask(transaction, |it| it.call_method1("survey", arguments))?;
        Ok(Renewal { calibration, slowdown, without_graph })
    }
}
