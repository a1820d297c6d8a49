//! Texts under edit distance.

use nearhash_core::{Spelling, text};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::errors::to_python;
use crate::keys::utf8;
use crate::ragged::{Ragged, RaggedKind};

#[pyfunction]
pub fn spellings(texts: Vec<Bound<PyString>>, ignore_case: bool) -> PyResult<Ragged> {
    let rows = texts.iter().enumerate().map(|(row, it)| {
        it.py().check_signals()?;
        text::spelling(&utf8(it)?, ignore_case, row).map_err(to_python)
    });
    Ok(Ragged { rows: rows.collect::<PyResult<_>>()?, kind: RaggedKind::Texts })
}

/// The text of a stored form, as UTF-8 in which lone surrogates may stand.
#[pyfunction]
pub fn spelt<'py>(py: Python<'py>, stored: &[u8]) -> Bound<'py, PyBytes> {
    PyBytes::new(py, &Spelling(stored).given())
}
