//! Reads JSON Lines, a block of whole lines at a time.

use std::ops::Range;

use nearhash_core::tools::json_lines::{self, Wanted};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::arrays::{Array, array, spans};
use crate::host;

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct JsonLines {
    starts: Array<i64>,
    ends: Array<i64>,
    numbers: Array<i64>,
    count: usize,
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct JsonFields {
    texts: Array<u8>,
    starts: Array<i64>,
    ends: Array<i64>,
    values: String,
    unread: Vec<usize>,
}

fn bounds(py: Python, spans: &[Range<usize>]) -> (Array<i64>, Array<i64>) {
    let (starts, ends) = spans.iter().map(|span| (span.start as i64, span.end as i64)).unzip();
    (array(py, starts), array(py, ends))
}

#[pyfunction(name = "json_lines")]
pub fn lines(py: Python, block: PyReadonlyArray1<u8>) -> PyResult<JsonLines> {
    let block = block.as_slice()?;
    let lines = py.detach(|| json_lines::lines(block));
    let (starts, ends) = bounds(py, &lines.spans);
    let numbers = array(py, lines.numbers.iter().map(|&number| number as i64).collect());
    Ok(JsonLines { starts, ends, numbers, count: lines.count })
}

#[pyfunction]
#[pyo3(signature = (block, starts, ends, *, text, values, threads))]
pub fn json_fields(
    py: Python,
    block: PyReadonlyArray1<u8>,
    starts: PyReadonlyArray1<i64>,
    ends: PyReadonlyArray1<i64>,
    text: Vec<String>,
    values: Vec<String>,
    threads: usize,
) -> PyResult<JsonFields> {
    let (block, spans) = (block.as_slice()?, spans(&starts, &ends));
    let wanted = Wanted { text: &text, values: &values };
    let found = host::run(py, threads, None, |workers, _| {
        json_lines::fields(block, &spans, wanted, workers)
    })?;
    let (starts, ends) = bounds(py, &found.spans);
    let texts = array(py, found.texts);
    Ok(JsonFields { texts, starts, ends, values: found.values, unread: found.unread })
}
