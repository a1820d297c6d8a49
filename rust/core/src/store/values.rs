//! One byte string for each row: a column of records if they have one size, and otherwise a column
//! of their contents end to end, with a second column of the `u64` positions at which they end.

use std::ops::{Deref, Range};

use serde::{Deserialize, Serialize};

use super::snapshot::aligned;
use super::{Column, ColumnReader, Snapshot, Writer};
use crate::item::ElementType;
use crate::runtime::Result;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Values {
    pub data: Column,
    pub ends: Option<Column>,
}

impl Values {
    pub fn len(&self) -> usize {
        self.ends.unwrap_or(self.data).len()
    }

    pub fn columns(self) -> impl Iterator<Item = Column> {
        self.ends.into_iter().chain([self.data])
    }

    /// Whether [`super::State::new_values`] makes these with the same arguments.
    pub fn has_shape(&self, width: Option<usize>, unit: usize) -> bool {
        let ends = self.ends.as_ref().map(Column::width);
        self.data.width() == width.unwrap_or(unit) && ends == width.is_none().then_some(8)
    }
}

impl Writer {
    pub fn append_values<'v>(
        &mut self,
        values: &mut Values,
        new: impl Iterator<Item = &'v [u8]>,
    ) -> Result<()> {
        const BUFFER: usize = 4 << 20;
        let (mut buffer, mut ends) = (Vec::new(), Vec::<u64>::new());
        let mut new = new.peekable();
        while let Some(value) = new.next() {
            buffer.extend_from_slice(value);
            if values.ends.is_some() {
                ends.push((values.data.len() + buffer.len() / values.data.width()) as u64);
            }
            if buffer.len() >= BUFFER || new.peek().is_none() {
                self.append(&mut values.data, &buffer)?;
                buffer.clear();
            }
        }
        values
            .ends
            .iter_mut()
            .try_for_each(|column| self.append(column, bytemuck::cast_slice(&ends)))
    }

    pub fn drop_values(&mut self, values: Values) -> Result<()> {
        values.columns().try_for_each(|column| self.drop_column(column))
    }

    /// Drops the blocks that hold only values before `row`, so that this write can reuse their pages.
    pub fn drop_values_before(&mut self, values: Values, row: u32) -> Result<()> {
        let record = match (values.ends, row.checked_sub(1)) {
            (Some(ends), Some(last)) => {
                *ColumnReader::new(&self.snapshot()?, ends).number::<u64>(last as usize)? as usize
            }
            _ => row as usize,
        };
        self.drop_blocks_before(values.data, record)
    }
}

/// A value, aligned like its column's records.
pub enum Value<'s> {
    InPlace(&'s [u8]),
    /// It lay across blocks, was not aligned, or was widened.
    Copied {
        words: Vec<u64>,
        len: usize,
    },
}

impl Value<'_> {
    /// A vector with coordinates of the type `element`, as one of `f32`. Other items stay as they are.
    #[inline]
    pub fn widened(self, element: ElementType) -> Self {
        if element == ElementType::Float32 {
            return self;
        }
        let dim = self.len() / element.bytes();
        let mut words = vec![0; dim.div_ceil(2)];
        element.widen(&self, bytemuck::cast_slice_mut(&mut words));
        Self::Copied { words, len: 4 * dim }
    }

    fn copy_of(bytes: &[u8]) -> Self {
        Self::Copied { words: aligned(bytes), len: bytes.len() }
    }
}

impl Deref for Value<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::InPlace(bytes) => bytes,
            Self::Copied { words, len } => &bytemuck::cast_slice(words)[..*len],
        }
    }
}

pub struct ValuesReader<'s> {
    data: ColumnReader<'s>,
    ends: Option<ColumnReader<'s>>,
    element: ElementType,
}

impl<'s> ValuesReader<'s> {
    pub fn new(snapshot: &'s Snapshot<'s>, values: Values) -> Self {
        let ends = values.ends.map(|ends| ColumnReader::new(snapshot, ends));
        Self { data: ColumnReader::new(snapshot, values.data), ends, element: ElementType::Float32 }
    }

    /// A reader that turns coordinates of this type into `f32`.
    pub fn widening(self, element: ElementType) -> Self {
        Self { element, ..self }
    }

    /// The column whose records are the values, if they have one size.
    pub fn fixed(&self) -> Option<&ColumnReader<'s>> {
        self.ends.is_none().then_some(&self.data)
    }

    /// The mean size of a value, at least 1.
    pub fn mean_bytes(&self) -> usize {
        let count = self.ends.as_ref().unwrap_or(&self.data).len();
        (self.data.len() * self.data.width() / count.max(1)).max(1)
    }

    #[inline]
    pub fn get(&self, row: u32) -> Result<Value<'s>> {
        match &self.ends {
            None => Ok(Value::InPlace(self.data.record(row as usize)?).widened(self.element)),
            Some(ends) => self.span(records_of(ends, row)?),
        }
    }

    /// The size of a value as it is stored.
    pub fn bytes_of(&self, row: u32) -> Result<usize> {
        let records = self.ends.as_ref().map_or(Ok(0..1), |ends| records_of(ends, row))?;
        Ok(records.len().min(self.data.len()) * self.data.width())
    }

    pub fn get_all(&self, rows: impl IntoIterator<Item = u32>) -> Result<Vec<Value<'s>>> {
        rows.into_iter().map(|row| self.get(row)).collect()
    }

    /// Calls `use_` with the values of `rows`.
    pub fn with_all<T>(
        &self,
        rows: impl IntoIterator<Item = u32>,
        use_: impl FnOnce(&[&[u8]]) -> T,
    ) -> Result<T> {
        let values = self.get_all(rows)?;
        Ok(use_(&values.iter().map(|value| &**value).collect::<Vec<_>>()))
    }

    fn span(&self, records: Range<usize>) -> Result<Value<'s>> {
        Ok(match self.data.runs(records.clone()).next().transpose()? {
            None => Value::InPlace(bytemuck::cast_slice::<u64, u8>(&[])),
            Some((_, run)) if run.len() / self.data.width() == records.len() => Value::InPlace(run),
            Some(_) if self.data.width() == 8 => {
                Value::Copied { len: 8 * records.len(), words: self.data.to_vec(records)? }
            }
            Some(_) => Value::copy_of(&self.data.to_vec(records)?),
        })
    }
}

#[inline]
fn records_of(ends: &ColumnReader, row: u32) -> Result<Range<usize>> {
    let end = |row: u32| ends.number::<u64>(row as usize).map(|&end| end as usize);
    Ok(row.checked_sub(1).map_or(Ok(0), end)?..end(row)?)
}
