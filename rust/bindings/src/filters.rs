//! Filters, which Python builds from a user's dictionary. Operands are JSON.

use nearhash_core::filter::{self, Comparison};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::host::detached;
use crate::keys::utf8;

#[pyclass(frozen, from_py_object, module = "nearhash._core")]
#[derive(Clone)]
pub struct Filter(pub filter::Filter);

#[pymethods]
impl Filter {
    #[staticmethod]
    fn all(parts: Vec<Self>) -> Self {
        Self(filter::Filter::All(parts.into_iter().map(|it| it.0).collect()))
    }

    #[staticmethod]
    fn any(parts: Vec<Self>) -> Self {
        Self(filter::Filter::Any(parts.into_iter().map(|it| it.0).collect()))
    }

    fn negated(&self) -> Self {
        Self(filter::Filter::Not(self.0.clone().into()))
    }

    #[staticmethod]
    fn exists(name: &Bound<PyString>) -> PyResult<Self> {
        Ok(Self(filter::Filter::exists(&utf8(name)?)))
    }

    #[staticmethod]
    fn one_of(name: &Bound<PyString>, operands: Vec<String>) -> PyResult<Self> {
        let (py, name) = (name.py(), utf8(name)?);
        detached(py, || filter::Filter::one_of(&name, &operands).map(Self))
    }

    #[staticmethod]
    fn of_kind(name: &Bound<PyString>, kind: u8) -> PyResult<Self> {
        Ok(Self(filter::Filter::of_kind(&utf8(name)?, kind)))
    }

    #[staticmethod]
    fn contains(name: &Bound<PyString>, operands: Vec<String>) -> PyResult<Self> {
        let (py, name) = (name.py(), utf8(name)?);
        detached(py, || filter::Filter::contains(&name, &operands).map(Self))
    }

    #[staticmethod]
    fn prefix(name: &Bound<PyString>, start: &Bound<PyString>) -> PyResult<Self> {
        Ok(Self(filter::Filter::prefix(&utf8(name)?, &utf8(start)?)))
    }

    #[staticmethod]
    #[pyo3(signature = (name, part, *, ignores_case = false))]
    fn substring(
        name: &Bound<PyString>,
        part: &Bound<PyString>,
        ignores_case: bool,
    ) -> PyResult<Self> {
        Ok(Self(filter::Filter::substring(&utf8(name)?, &utf8(part)?, ignores_case)))
    }

    #[staticmethod]
    #[pyo3(signature = (
        name, *, above = None, at_least = None, below = None, at_most = None, are_instants = false
    ))]
    fn within(
        name: &Bound<PyString>,
        above: Option<String>,
        at_least: Option<String>,
        below: Option<String>,
        at_most: Option<String>,
        are_instants: bool,
    ) -> PyResult<Self> {
        let bounds = [
            (Comparison::Above, above),
            (Comparison::AtLeast, at_least),
            (Comparison::Below, below),
            (Comparison::AtMost, at_most),
        ];
        let given: Vec<_> =
            bounds.into_iter().filter_map(|(it, bound)| Some((it, bound?))).collect();
        let (py, name) = (name.py(), utf8(name)?);
        let within =
            if are_instants { filter::Filter::within_instants } else { filter::Filter::within };
        detached(py, || within(&name, &given).map(Self))
    }
}

/// That of the core, for an optional argument.
pub fn inner(filter: Option<&Filter>) -> Option<&filter::Filter> {
    filter.map(|it| &it.0)
}
