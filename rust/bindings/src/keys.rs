//! Keys and text between Python and the core.

use std::borrow::Cow;

use nearhash_core::{Error, Keys};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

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
    let strs = keys.try_iter()?.map(|key| Ok(utf8(key?.cast()?)?.into_owned()));
    Ok(Keys::Strs(strs.collect::<PyResult<_>>()?))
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
    let decode = |key: &Vec<u8>| match str::from_utf8(key) {
        Ok(valid) => Ok(PyString::new(py, valid).into_any().unbind()),
        Err(_) => PyBytes::new(py, key)
            .call_method1("decode", ("utf-8", "surrogatepass"))
            .map(Bound::unbind)
            .map_err(|_| to_exception(Error::Corrupt("a key is not text".into()))),
    };
    Ok(match keys {
        Keys::Ints(ints) => PyArray1::from_slice(py, ints).into_any(),
        Keys::Strs(strs) => {
            strs.iter().map(decode).collect::<PyResult<Vec<_>>>()?.into_pyarray(py).into_any()
        }
    })
}
