//! Items of differing sizes, in the form that is stored.

use nearhash_core::{Items, text};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::arrays::{Array, array};
use crate::errors::InputError;

#[pyclass(
    frozen,
    eq,
    from_py_object,
    module = "nearhash._core",
    rename_all = "SCREAMING_SNAKE_CASE"
)]
#[derive(Clone, Copy, PartialEq)]
pub enum RaggedKind {
    Sets,
    Sparse,
    Texts,
}

#[pyclass(frozen, module = "nearhash._core")]
pub struct Ragged {
    pub rows: Vec<Vec<u64>>,
    #[pyo3(get)]
    pub kind: RaggedKind,
}

/// The words of all items end to end, and how many each has.
#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct PackedWords {
    words: Array<u64>,
    lengths: Array<i64>,
}

impl Ragged {
    pub fn items(&self) -> Items<'_> {
        match self.kind {
            RaggedKind::Sets => Items::Sets(&self.rows),
            RaggedKind::Sparse => Items::Sparse(&self.rows),
            RaggedKind::Texts => Items::Texts(&self.rows),
        }
    }
}

#[pymethods]
impl Ragged {
    /// From the stored forms end to end, and where each begins and the last ends.
    #[staticmethod]
    fn unpack(
        bytes: PyReadonlyArray1<u8>,
        offsets: PyReadonlyArray1<i64>,
        kind: RaggedKind,
    ) -> PyResult<Self> {
        let (bytes, offsets) = (bytes.as_slice()?, offsets.as_slice()?);
        let row = |ends: &[i64]| {
            let words = bytes.get(ends[0] as usize..ends[1] as usize)?.as_chunks().0;
            Some(words.iter().copied().map(u64::from_le_bytes).collect())
        };
        let rows = offsets.windows(2).map(row).collect::<Option<_>>();
        let rows = rows.ok_or_else(|| InputError::new_err("an item lies outside the bytes"))?;
        Ok(Self { rows, kind })
    }

    fn pack(&self, py: Python) -> PackedWords {
        let lengths = self.rows.iter().map(|row| row.len() as i64).collect();
        PackedWords { words: array(py, self.rows.concat()), lengths: array(py, lengths) }
    }

    /// The sets with each one's salt mixed into its tokens. Those of one salt are as similar as
    /// before, and those of two share nothing.
    fn salted(&self, salts: PyReadonlyArray1<u64>) -> Self {
        let both = self.rows.iter().zip(salts.as_array());
        Self {
            rows: both.map(|(set, &salt)| text::salted(set, salt)).collect(),
            kind: RaggedKind::Sets,
        }
    }

    fn take(&self, rows: PyReadonlyArray1<i64>) -> PyResult<Self> {
        let row = |&at: &i64| self.rows.get(at as usize).cloned();
        let rows = rows.as_array().iter().map(row).collect::<Option<_>>();
        let rows = rows.ok_or_else(|| InputError::new_err("a row lies outside the batch"))?;
        Ok(Self { rows, kind: self.kind })
    }

    fn __len__(&self) -> usize {
        self.rows.len()
    }

    #[getter]
    fn nbytes(&self) -> usize {
        self.rows.iter().map(|row| size_of_val(&row[..])).sum()
    }
}
