//! A batch of items, borrowed from the caller in the form that is stored.

use bytemuck::cast_slice;

#[derive(Clone, Copy)]
pub enum Items<'a> {
    /// Row-major vectors of `dim` coordinates.
    Vectors { values: &'a [f32], dim: usize },
    /// Codes of `dim` bits, most significant first, each padded with zeros to whole bytes.
    Bits { bytes: &'a [u8], dim: usize },
    /// Sorted, distinct token hashes.
    Sets(&'a [Vec<u64>]),
    /// Sparse vectors, as [`crate::item::sparse::encode`] makes them.
    Sparse(&'a [Vec<u64>]),
    /// Texts, as [`crate::item::spelling::Spelling::encode`] makes them.
    Texts(&'a [Vec<u64>]),
}

impl<'a> Items<'a> {
    pub fn len(&self) -> usize {
        match *self {
            Self::Vectors { values, dim } => values.len().checked_div(dim).unwrap_or(0),
            Self::Bits { bytes, dim } => bytes.len().checked_div(dim.div_ceil(8)).unwrap_or(0),
            Self::Sets(rows) | Self::Sparse(rows) | Self::Texts(rows) => rows.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Coordinates or bits an item. The others have no dimension.
    pub fn dim(&self) -> Option<usize> {
        match *self {
            Self::Vectors { dim, .. } | Self::Bits { dim, .. } => Some(dim),
            Self::Sets(_) | Self::Sparse(_) | Self::Texts(_) => None,
        }
    }

    /// All items end to end and the bytes of one, if they are of one size.
    pub(crate) fn packed(&self) -> Option<(&'a [u8], usize)> {
        match *self {
            Self::Vectors { values, dim } => Some((cast_slice(values), 4 * dim)),
            Self::Bits { bytes, dim } => Some((bytes, dim.div_ceil(8))),
            Self::Sets(_) | Self::Sparse(_) | Self::Texts(_) => None,
        }
    }

    /// The stored form of one item.
    pub(crate) fn row(&self, row: usize) -> &'a [u8] {
        match *self {
            Self::Vectors { values, dim } => cast_slice(&values[row * dim..][..dim]),
            Self::Bits { bytes, dim } => &bytes[row * dim.div_ceil(8)..][..dim.div_ceil(8)],
            Self::Sets(rows) | Self::Sparse(rows) | Self::Texts(rows) => cast_slice(&rows[row]),
        }
    }
}
