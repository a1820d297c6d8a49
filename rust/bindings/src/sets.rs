//! Texts and token collections as sets of hashes.

use std::borrow::Cow;

use nearhash_core::text::{self, Shingles, Source, Token, Unit};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyDict, PyString, PyType};

use crate::errors::InputError;
use crate::host;
use crate::keys::utf8;
use crate::ragged::Ragged;

pub const MOST_TOKENS: usize = 1 << 26;
const MOST_CHARACTERS: usize = 1 << 28;

/// The sorted token hashes of each item. `shingles` is Python's. An item of the array type `hashed`
/// holds token hashes already.
#[pyfunction]
pub fn sets(
    py: Python,
    items: Vec<Bound<PyAny>>,
    shingles: &Bound<PyAny>,
    hashed: &Bound<PyType>,
    threads: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Ragged> {
    let shingles = Shingles {
        unit: if shingles.getattr("unit")?.eq("chars")? { Unit::Chars } else { Unit::Words },
        n: shingles.getattr("n")?.extract()?,
        normalize: shingles.getattr("normalize")?.extract()?,
        symbols: shingles.getattr("symbols")?.extract()?,
    };
    let sources = items.iter().enumerate().map(|(row, item)| {
        py.check_signals()?;
        match item.cast::<PyString>() {
            Ok(text) if text.len()? > MOST_CHARACTERS => {
                Err(too_large(row, MOST_CHARACTERS, "characters"))
            }
            Ok(text) => utf8(text).map(Source::Text),
            Err(_) if item.is_exact_instance(hashed) => stored(row, item).map(Source::Hashes),
            Err(_) => hashes(row, item).map(Source::Hashes),
        }
    });
    let sources = sources.collect::<PyResult<_>>()?;
    host::run(py, threads, progress.as_ref(), |workers, _| {
        text::sets(sources, shingles, workers).map(|rows| Ragged { rows, is_sparse: false })
    })
}

fn int_hash(value: i64) -> u64 {
    Token::Int(&value.to_le_bytes()).hash()
}

pub fn too_large(row: usize, most: usize, unit: &str) -> PyErr {
    InputError::new_err(format!("row {row} has more than {most} {unit}, which is the limit"))
}

fn stored(row: usize, item: &Bound<PyAny>) -> PyResult<Vec<u64>> {
    let hashes = item.cast::<PyArray1<u64>>().map_err(|_| {
        InputError::new_err(format!(
            "row {row} holds token hashes that are no longer a 1-D array of uint64"
        ))
    })?;
    Ok(hashes.try_readonly()?.as_array().to_vec())
}

fn hashes(row: usize, item: &Bound<PyAny>) -> PyResult<Vec<u64>> {
    let (mut hashes, len) = (Vec::new(), item.len().unwrap_or(0));
    if len > MOST_TOKENS {
        return Err(too_large(row, MOST_TOKENS, "tokens"));
    }
    let out_of_memory = |_| PyMemoryError::new_err(format!("the tokens of row {row} do not fit"));
    hashes.try_reserve_exact(len).map_err(out_of_memory)?;
    if let Ok(ints) = item.cast::<PyArray1<i64>>()
        && let Ok(ints) = ints.try_readonly()?.as_slice()
    {
        hashes.extend(ints.iter().copied().map(int_hash));
        return Ok(hashes);
    }
    // These can be iterated, but their elements are not what the caller means by tokens.
    let is_other = item.is_instance_of::<PyBytes>()
        || item.is_instance_of::<PyByteArray>()
        || item.is_instance_of::<PyDict>();
    let Some(tokens) = item.try_iter().ok().filter(|_| !is_other) else {
        return Err(InputError::new_err(format!(
            "row {row} is of type {}, but must be a str or a collection of tokens; \
             a list is a batch, so give one item's tokens as a set",
            item.get_type().name()?
        )));
    };
    for token in tokens {
        if hashes.len() == MOST_TOKENS {
            return Err(too_large(row, MOST_TOKENS, "tokens"));
        }
        if hashes.len() % (1 << 16) == 1 << 15 {
            item.py().check_signals()?;
        }
        hashes.try_reserve(1).map_err(out_of_memory)?;
        hashes.push(hash(row, &token?)?);
    }
    Ok(hashes)
}

pub fn hash(row: usize, token: &Bound<PyAny>) -> PyResult<u64> {
    if let Ok(text) = token.cast::<PyString>() {
        return utf8(text).map(|bytes: Cow<[u8]>| Token::Str(&bytes).hash());
    }
    if let Ok(bytes) = token.cast::<PyBytes>() {
        return Ok(Token::Bytes(bytes.as_bytes()).hash());
    }
    if let Ok(value) = token.extract() {
        return Ok(int_hash(value));
    }
    let Ok(large) = token.call_method0("__index__") else {
        return Err(InputError::new_err(format!(
            "row {row} holds a token of type {}, but tokens must be str, bytes or int",
            token.get_type().name()?
        )));
    };
    let len = large.call_method0("bit_length")?.extract::<usize>()? / 8 + 1;
    let signed = pyo3::types::IntoPyDict::into_py_dict([("signed", true)], token.py())?;
    let bytes = large.call_method("to_bytes", (len, "little"), Some(&signed))?;
    Ok(Token::Int(bytes.cast::<PyBytes>()?.as_bytes()).hash())
}
