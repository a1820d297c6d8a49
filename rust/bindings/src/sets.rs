//! Texts and token collections as sets of hashes.

use std::borrow::Cow;
use std::ops::Range;

use nearhash_core::Lines;
use nearhash_core::text::{self, Shingles, Source, Token, Unit};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyDict, PyList, PyString, PyType};

use crate::arrays::spans;
use crate::errors::RowError;
use crate::host;
use crate::keys::utf8;
use crate::ragged::{Ragged, RaggedKind};

pub const MOST_TOKENS: usize = 1 << 26;
const MOST_CHARACTERS: usize = 1 << 28;
const TOGETHER: usize = 128;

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
    shingled(sources.collect::<PyResult<_>>()?, shingles, threads, progress.as_ref())
}

/// [`sets`] for texts that lie in one array of UTF-8.
#[pyfunction]
pub fn sets_of_texts(
    bytes: PyReadonlyArray1<u8>,
    starts: PyReadonlyArray1<i64>,
    ends: PyReadonlyArray1<i64>,
    shingles: &Bound<PyAny>,
    threads: usize,
) -> PyResult<Ragged> {
    let bytes = bytes.as_slice()?;
    let characters = |text: &[u8]| text.iter().filter(|&byte| byte & 0xC0 != 0x80).count();
    let source = |(row, span)| match bytes.get::<Range<usize>>(span) {
        None => Err(RowError::new_err((row, "lies outside its buffer"))),
        Some(text) if text.len() > MOST_CHARACTERS && characters(text) > MOST_CHARACTERS => {
            Err(too_large(row, MOST_CHARACTERS, "characters"))
        }
        Some(text) => Ok(Source::Text(text.into())),
    };
    let sources = spans(&starts, &ends).into_iter().enumerate().map(source);
    shingled(sources.collect::<PyResult<_>>()?, shingles, threads, None)
}

fn shingled(
    sources: Vec<Source>,
    shingles: &Bound<PyAny>,
    threads: usize,
    progress: Option<&Py<PyAny>>,
) -> PyResult<Ragged> {
    let rule = Shingles {
        unit: if shingles.getattr("unit")?.eq("chars")? { Unit::Chars } else { Unit::Words },
        n: shingles.getattr("n")?.extract()?,
        normalize: shingles.getattr("normalize")?.extract()?,
        symbols: shingles.getattr("symbols")?.extract()?,
        ignores_invisible: shingles.getattr("ignores_invisible")?.is_truthy()?,
    };
    host::run(shingles.py(), threads, progress, |workers, _| {
        text::sets(sources, rule, workers).map(|rows| Ragged { rows, kind: RaggedKind::Sets })
    })
}

/// Whether each code point is a mark that is not seen, such as a soft hyphen.
#[pyfunction]
pub fn invisible(points: Vec<u32>) -> Vec<bool> {
    points.into_iter().map(|it| char::from_u32(it).is_some_and(text::is_invisible)).collect()
}

/// Whether each code point is a letter of a script that is written without spaces.
#[pyfunction]
pub fn unspaced(points: Vec<u32>) -> Vec<bool> {
    points.into_iter().map(|it| char::from_u32(it).is_some_and(text::is_unspaced)).collect()
}

fn int_hash(value: i64) -> u64 {
    Token::Int(&value.to_le_bytes()).hash()
}

pub fn too_large(row: usize, most: usize, unit: &str) -> PyErr {
    RowError::new_err((row, format!("has more than {most} {unit}, which is the limit")))
}

fn stored(row: usize, item: &Bound<PyAny>) -> PyResult<Vec<u64>> {
    let hashes = item.cast::<PyArray1<u64>>().map_err(|_| {
        RowError::new_err((row, "holds token hashes that are no longer a 1-D array of uint64"))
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
    let Some(mut tokens) = item.try_iter().ok().filter(|_| !is_other) else {
        return Err(RowError::new_err((
            row,
            format!(
                "is of type {}, but must be a str or a collection of tokens; \
             a list is a batch, so give one item's tokens as a set",
                item.get_type().name()?
            ),
        )));
    };
    // Each step is taken for many tokens before the next, so that their waits for memory overlap.
    let mut some = Vec::with_capacity(TOGETHER);
    loop {
        some.clear();
        prefetch_items(item, hashes.len() + TOGETHER..hashes.len() + 2 * TOGETHER);
        for token in tokens.by_ref().take(TOGETHER) {
            some.push(token?);
        }
        if hashes.len() + some.len() > MOST_TOKENS {
            return Err(too_large(row, MOST_TOKENS, "tokens"));
        }
        hashes.try_reserve(some.len()).map_err(out_of_memory)?;
        let mut texts = [None; TOGETHER];
        for (text, token) in texts.iter_mut().zip(&some) {
            *text = token.cast_exact::<PyString>().ok().and_then(|it| it.to_str().ok());
        }
        for (text, token) in texts.iter().zip(&some) {
            hashes.push(match text {
                Some(text) => Token::Str(text.as_bytes()).hash(),
                None => hash(row, token)?,
            });
        }
        if some.len() < TOGETHER {
            return Ok(hashes);
        }
        item.py().check_signals()?;
    }
}

/// Starts loading the objects at `positions`, if `tokens` is a list.
fn prefetch_items(tokens: &Bound<PyAny>, positions: Range<usize>) {
    let Ok(list) = tokens.cast_exact::<PyList>() else { return };
    for position in positions.start..positions.end.min(list.len()) {
        // SAFETY: the module declares that it needs the GIL, so no other thread changes the list, and
        // the position is within it. The borrowed pointer is never read through.
        // Taking a reference instead would wait for the object's memory.
        let address = unsafe { pyo3::ffi::PyList_GetItem(list.as_ptr(), position as isize) };
        Lines::at(address).prefetch(2);
    }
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
        return Err(RowError::new_err((
            row,
            format!(
                "holds a token of type {}, but tokens must be str, bytes or int",
                token.get_type().name()?
            ),
        )));
    };
    let len = large.call_method0("bit_length")?.extract::<usize>()? / 8 + 1;
    let signed = pyo3::types::IntoPyDict::into_py_dict([("signed", true)], token.py())?;
    let bytes = large.call_method("to_bytes", (len, "little"), Some(&signed))?;
    Ok(Token::Int(bytes.cast::<PyBytes>()?.as_bytes()).hash())
}

/// The terms of a query by keywords.
#[pyfunction]
pub fn keyword_terms(text: &Bound<PyString>, language: Option<&str>) -> PyResult<Vec<u64>> {
    let (py, text) = (text.py(), utf8(text)?);
    host::detached(py, || Ok(text::Tokenizer::new(language)?.of_query(&text)))
}
