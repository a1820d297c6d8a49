//! One byte string for each position: a column of records if they have one size, and otherwise a column
//! of their contents end to end, with a second column of the `u64` positions at which they end.

use std::ops::{Deref, Range};

use serde::{Deserialize, Serialize};

use super::snapshot::aligned;
use super::{Column, ColumnReader, Snapshot, Writer};
use crate::item::ElementType;
use crate::runtime::{Result, Workers};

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

    /// Gives up the values before `position`.
    pub(super) fn drop_values_before(
        &mut self,
        values: &mut Values,
        position: usize,
    ) -> Result<()> {
        let record = self.snapshot()?.first_record(*values, position)?;
        self.drop_before(&mut values.data, record)?;
        // A value begins where the one before it ends.
        values
            .ends
            .iter_mut()
            .try_for_each(|ends| self.drop_before(ends, position.saturating_sub(1)))
    }
}

impl Snapshot<'_> {
    /// Where the value at `position` begins in its data.
    fn first_record(&self, values: Values, position: usize) -> Result<usize> {
        match (values.ends, position.checked_sub(1)) {
            (Some(ends), Some(last)) => {
                Ok(*ColumnReader::new(self, ends).number::<u64>(last)? as usize)
            }
            _ => Ok(position),
        }
    }

    /// Verifies the blocks that hold the values at `positions`.
    pub(super) fn verify_values(
        &self,
        values: Values,
        Range { start, end }: Range<usize>,
        workers: Workers,
    ) -> Result<()> {
        if let Some(ends) = values.ends {
            self.verify_records(ends, start.saturating_sub(1)..end, workers)?;
        }
        let records = self.first_record(values, start)?..self.first_record(values, end)?;
        self.verify_records(values.data, records, workers)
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

/// Reads values by their position.
pub struct ValuesReader<'s> {
    data: ColumnReader<'s>,
    ends: Option<ColumnReader<'s>>,
}

impl<'s> ValuesReader<'s> {
    pub fn new(snapshot: &'s Snapshot<'s>, values: Values) -> Self {
        let ends = values.ends.map(|ends| ColumnReader::new(snapshot, ends));
        Self { data: ColumnReader::new(snapshot, values.data), ends }
    }

    /// The column whose records are the values, if they have one size.
    pub fn fixed(&self) -> Option<&ColumnReader<'s>> {
        self.ends.is_none().then_some(&self.data)
    }

    /// About how many values it still has, and their bytes.
    pub(super) fn size(&self) -> (usize, usize) {
        let count = self.ends.as_ref().unwrap_or(&self.data).column().records().len();
        (count, self.data.column().bytes())
    }

    #[inline]
    pub fn get(&self, position: u32) -> Result<Value<'s>> {
        match &self.ends {
            None => Ok(Value::InPlace(self.data.record(position as usize)?)),
            Some(ends) => self.span(records_of(ends, position)?),
        }
    }

    /// Appends the values at `positions` to `all`. Small ones so take far less time than one by one.
    pub fn get_run(&self, positions: Range<usize>, all: &mut Vec<Value<'s>>) -> Result<()> {
        let (Some(ends), width) = (&self.ends, self.data.width()) else {
            return positions
                .map(|at| self.get(at as u32))
                .try_for_each(|it| it.map(|it| all.push(it)));
        };
        let mut start = records_of(ends, positions.start as u32)?.start;
        let ends = ends.to_vec::<u64>(positions)?;
        let (last, mut rest) = (ends.last().map_or(0, |&end| end as usize), &[][..]);
        for end in ends.into_iter().map(|end| end as usize) {
            if let Some(value) = rest.split_off(..end.wrapping_sub(start).saturating_mul(width)) {
                all.push(if value.is_empty() { self.span(0..0)? } else { Value::InPlace(value) });
            } else {
                all.push(self.span(start..end)?);
                rest = self.data.runs(end..last).next().transpose()?.map_or(&[], |it| it.1);
            }
            start = end;
        }
        Ok(())
    }

    /// The size of a value as it is stored.
    pub fn bytes_of(&self, position: u32) -> Result<usize> {
        let records = self.ends.as_ref().map_or(Ok(0..1), |ends| records_of(ends, position))?;
        Ok(records.len().min(self.data.len()) * self.data.width())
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
fn records_of(ends: &ColumnReader, position: u32) -> Result<Range<usize>> {
    let end = |position: u32| ends.number::<u64>(position as usize).map(|&end| end as usize);
    Ok(position.checked_sub(1).map_or(Ok(0), end)?..end(position)?)
}
