//! Dictionaries of weights, and the rows of sparse matrices, as sparse vectors.

use nearhash_core::sparse;
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::errors::{RowError, to_python};
use crate::host;
use crate::ragged::{Ragged, RaggedKind};
use crate::sets::{MOST_TOKENS, hash, too_large};

/// Rows of a matrix that one task encodes.
const TASK: usize = 2048;

/// Some rows of a matrix.
#[derive(FromPyObject)]
struct Rows<'py> {
    /// Where each begins, and the last ends.
    offsets: PyReadonlyArray1<'py, i64>,
    columns: PyReadonlyArray1<'py, i64>,
    weights: PyReadonlyArray1<'py, f64>,
}

/// Each of `pieces` is a dictionary, or has the fields of [`Rows`].
#[pyfunction]
pub fn sparse_vectors(pieces: &Bound<PyAny>, threads: usize) -> PyResult<Ragged> {
    let mut rows = Vec::new();
    for piece in pieces.try_iter()? {
        let piece = piece?;
        piece.py().check_signals()?;
        match piece.cast::<PyDict>() {
            Ok(weights) => rows.push(of_dictionary(weights, rows.len())?),
            Err(_) => rows.extend(of_matrix(piece.py(), &piece.extract()?, rows.len(), threads)?),
        }
    }
    Ok(Ragged { rows, kind: RaggedKind::Sparse })
}

/// A token that is an integer of 64 unsigned bits stands for itself, as a column does.
fn of_dictionary(weights: &Bound<PyDict>, row: usize) -> PyResult<Vec<u64>> {
    if weights.len() > MOST_TOKENS {
        return Err(too_large(row, MOST_TOKENS, "weights"));
    }
    let mut entries = Vec::with_capacity(weights.len());
    // Reading a weight may run code that changes the dictionary.
    for (token, weight) in weights.copy()? {
        let fault = match weight.extract::<f64>() {
            Ok(weight) if (weight as f32).is_finite() => {
                let column = (!token.is_instance_of::<PyString>()).then(|| token.extract().ok());
                entries.push((column.flatten().map_or_else(|| hash(row, &token), Ok)?, weight));
                continue;
            }
            Ok(weight) => sparse::fault(weight).into(),
            Err(error) if error.is_instance_of::<PyOverflowError>(token.py()) => {
                sparse::fault(f64::MAX).into()
            }
            Err(_) => format!("holds a {} in place of a weight", weight.get_type().name()?),
        };
        let token = token.py().import("reprlib")?.call_method1("repr", (token,))?;
        return Err(RowError::new_err((row, format!("{fault} at the token {token}"))));
    }
    sparse::encode(&mut entries, row).map_err(to_python)
}

fn of_matrix(py: Python, rows: &Rows, first: usize, threads: usize) -> PyResult<Vec<Vec<u64>>> {
    let (columns, weights) = (rows.columns.as_slice()?, rows.weights.as_slice()?);
    let span = |(row, ends): (usize, &[i64])| {
        let span = ends[0] as usize..ends[1] as usize;
        let (columns, weights) = (columns.get(span.clone()), weights.get(span));
        match columns.zip(weights) {
            Some((it, _)) if it.len() > MOST_TOKENS => Err(too_large(row, MOST_TOKENS, "weights")),
            Some((columns, weights)) if columns.iter().all(|&column| column >= 0) => {
                Ok((row, columns, weights))
            }
            _ => Err(RowError::new_err((row, "of the matrix has faulty indices"))),
        }
    };
    let spans = (first..).zip(rows.offsets.as_slice()?.windows(2)).map(span);
    let spans = spans.collect::<PyResult<Vec<_>>>()?;
    host::run(py, threads, None, |workers, _| {
        let encoded = workers.map("encoding", spans.chunks(TASK), |spans| {
            let mut entries = Vec::new();
            let encode = |&(row, columns, weights): &(usize, &[i64], &[f64])| {
                entries.clear();
                entries.extend(columns.iter().map(|&it| it as u64).zip(weights.iter().copied()));
                sparse::encode(&mut entries, row)
            };
            spans.iter().map(encode).collect::<Result<Vec<_>, _>>()
        })?;
        Ok(encoded.into_iter().flatten().collect())
    })
}
