//! Writes the commonest payloads as JSON, several times as fast as Python does.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString};

/// Anything deeper or longer is left to Python, which knows the limits.
const DEEPEST: usize = 16;
const LONGEST: usize = 1 << 20;

/// The JSON of each of `values`. For one that is not made of plain Python values, `other` is called
/// with its position and with it.
#[pyfunction]
pub fn json_texts<'py>(
    values: &Bound<'py, PyList>,
    other: &Bound<'py, PyAny>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let mut json = Vec::new();
    let text = |(position, value): (usize, Bound<'py, PyAny>)| {
        values.py().check_signals()?;
        json.clear();
        match write(&value, DEEPEST, &mut json).and_then(|()| str::from_utf8(&json).ok()) {
            Some(text) => Ok(PyString::new(values.py(), text).into_any()),
            None => other.call1((position, value)),
        }
    };
    values.iter().enumerate().map(text).collect()
}

/// [`json_texts`] for the objects that have these `names`, and their values from one row of `columns`.
#[pyfunction]
pub fn json_rows<'py>(
    names: Vec<Bound<'py, PyString>>,
    columns: Vec<Bound<'py, PyList>>,
    count: usize,
    other: &Bound<'py, PyAny>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let mut json = Vec::new();
    let text = |row| {
        other.py().check_signals()?;
        json.clear();
        let written =
            joined(*b"{}", names.iter().zip(&columns), &mut json, |(name, column), json| {
                write(name, DEEPEST, json)?;
                json.push(b':');
                write(&column.get_item(row).ok()?, DEEPEST - 1, json)
            });
        match written.and_then(|()| str::from_utf8(&json).ok()) {
            Some(text) => Ok(PyString::new(other.py(), text).into_any()),
            None => other.call1((row,)),
        }
    };
    (0..count).map(text).collect()
}

fn write(value: &Bound<PyAny>, room: usize, json: &mut Vec<u8>) -> Option<()> {
    let room = room.checked_sub(1).filter(|_| json.len() <= LONGEST)?;
    if let Ok(text) = value.cast_exact::<PyString>() {
        serde_json::to_writer(json, text.to_str().ok().filter(|it| it.len() <= LONGEST)?).ok()
    } else if let Ok(int) = value.cast_exact::<PyInt>() {
        serde_json::to_writer(json, &int.extract::<i64>().ok()?).ok()
    } else if let Ok(float) = value.cast_exact::<PyFloat>() {
        serde_json::to_writer(json, &Some(float.value()).filter(|it| it.is_finite())?).ok()
    } else if let Ok(flag) = value.cast_exact::<PyBool>() {
        serde_json::to_writer(json, &flag.is_true()).ok()
    } else if let Ok(members) = value.cast_exact::<PyDict>() {
        joined(*b"{}", members.iter(), json, |(name, value), json| {
            write(name.cast_exact::<PyString>().ok()?, room, json)?;
            json.push(b':');
            write(&value, room, json)
        })
    } else if let Ok(elements) = value.cast_exact::<PyList>() {
        joined(*b"[]", elements.iter(), json, |element, json| write(&element, room, json))
    } else {
        value.is_none().then(|| json.extend_from_slice(b"null"))
    }
}

fn joined<T>(
    [open, close]: [u8; 2],
    parts: impl Iterator<Item = T>,
    json: &mut Vec<u8>,
    write: impl Fn(T, &mut Vec<u8>) -> Option<()>,
) -> Option<()> {
    json.push(open);
    for (position, part) in parts.enumerate() {
        json.extend((position > 0).then_some(b','));
        write(part, json)?;
    }
    json.push(close);
    Some(())
}
