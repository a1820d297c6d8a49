//! Keys and text between Python and the core.

use std::borrow::Cow;

use nearhash_core::{Error, Keys, Strs};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt, PyList, PySet, PyString};

use crate::errors::to_python as to_exception;

/// The UTF-8 of any `str`. A lone surrogate is encoded like any other code point.
pub fn utf8<'a>(text: &'a Bound<'_, PyString>) -> PyResult<Cow<'a, [u8]>> {
    if let Ok(valid) = text.to_str() {
        return Ok(valid.as_bytes().into());
    }
    let encoded = text.call_method1("encode", ("utf-8", "surrogatepass"))?;
    Ok(encoded.cast::<PyBytes>()?.as_bytes().to_vec().into())
}

/// `keys` is a contiguous `int64` array or a list of `str`.
pub fn from_python(keys: &Bound<PyAny>) -> PyResult<Keys> {
    if let Ok(ints) = keys.cast::<PyArray1<i64>>() {
        return Ok(Keys::Ints(ints.to_vec()?));
    }
    let mut strs = Strs::default();
    for key in keys.try_iter()? {
        strs.push(&utf8(key?.cast()?)?);
    }
    Ok(Keys::Strs(strs))
}

/// Keys that have been converted.
#[pyclass(frozen, module = "nearhash._core")]
pub struct KeyList(pub Keys);

#[pymethods]
impl KeyList {
    #[new]
    fn new(keys: &Bound<PyAny>) -> PyResult<Self> {
        from_python(keys).map(Self)
    }

    /// There is none unless `keys` is plainly a collection of `int`, or of `str` of up to `longest`
    /// bytes. The checks in Python would take longer than a search.
    #[staticmethod]
    fn of_plain(keys: &Bound<PyAny>, longest: usize) -> Option<Self> {
        if let Ok(list) = keys.cast_exact::<PyList>() {
            plain(list.iter(), longest)
        } else if let Ok(set) = keys.cast_exact::<PySet>() {
            plain(set.iter(), longest)
        } else {
            keys.cast_exact::<PyArray1<i64>>().ok()?.to_vec().ok().map(Keys::Ints)
        }
        .map(Self)
    }
}

fn plain<'py>(
    keys: impl ExactSizeIterator<Item = Bound<'py, PyAny>>,
    longest: usize,
) -> Option<Keys> {
    let (mut keys, mut strs) = (keys.peekable(), Strs::default());
    if keys.peek().is_none_or(|key| key.is_exact_instance_of::<PyInt>()) {
        let mut ints = Vec::with_capacity(keys.len());
        for key in keys {
            ints.push(key.cast_exact::<PyInt>().ok()?.extract().ok()?);
        }
        return Some(Keys::Ints(ints));
    }
    for key in keys {
        let text = key.cast_exact::<PyString>().ok()?.to_str().ok()?;
        strs.push(Some(text.as_bytes()).filter(|it| it.len() <= longest)?);
    }
    Some(Keys::Strs(strs))
}

/// An array of `int64` or of `str` objects.
pub fn to_python(py: Python<'_>, keys: Keys) -> PyResult<Bound<'_, PyAny>> {
    match keys {
        // Copying a few is quicker than making an object that owns them.
        Keys::Ints(ints) if ints.len() > 256 => Ok(ints.into_pyarray(py).into_any()),
        keys => borrowed_to_python(py, &keys),
    }
}

pub fn borrowed_to_python<'py>(py: Python<'py>, keys: &Keys) -> PyResult<Bound<'py, PyAny>> {
    let decode = |key: &[u8]| match str::from_utf8(key) {
        Ok(valid) => Ok(PyString::new(py, valid).into_any().unbind()),
        Err(_) => PyBytes::new(py, key)
            .call_method1("decode", ("utf-8", "surrogatepass"))
            .map(Bound::unbind)
            .map_err(|_| to_exception(Error::Corrupt("a key is not text".into()))),
    };
    Ok(match keys {
        Keys::Ints(ints) => PyArray1::from_slice(py, ints).into_any(),
        Keys::Strs(strs) => {
            strs.texts().map(decode).collect::<PyResult<Vec<_>>>()?.into_pyarray(py).into_any()
        }
    })
}
