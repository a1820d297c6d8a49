//! Where the item and the key of each row are.
//!
//! A row keeps its number, so that dropping removed rows changes no bucket, term or key. Rows lie in a
//! *stretch* of columns, in their order. Its first part may be *packed*: there a bitmap says which rows
//! it has. There is one stretch, and a second while [the first is being packed](super::packing).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Column, ColumnReader, Snapshot, Value, Values, ValuesReader};
use crate::item::ElementType;
use crate::runtime::{Error, Result, corrupt};
use crate::simd::ones;

/// The rows of one record of the bitmap.
pub const GROUP: u32 = 32;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Stretch {
    pub items: Values,
    pub keys: Values,
    /// That of the coordinates, if the items are vectors.
    #[serde(default)]
    pub element: ElementType,
    /// Earlier rows are gone. It is a multiple of [`GROUP`].
    #[serde(default)]
    pub start: u32,
    #[serde(default)]
    pub packed: Option<Packed>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Packed {
    /// The row at which the bitmap begins.
    pub origin: u32,
    /// Two `u32` for each [`GROUP`] of rows: the position of the first that is kept, and a bit for each.
    pub bitmap: Column,
    /// How many are kept. All rows after the bitmap follow those.
    pub kept: u32,
}

impl Stretch {
    /// The first row after the packed part, and its position.
    fn unpacked(&self) -> (u32, u32) {
        let end = |it: Packed| it.origin.wrapping_add(GROUP.wrapping_mul(it.bitmap.len() as u32));
        self.packed.map_or((0, 0), |it| (end(it), it.kept))
    }

    /// The row after its last.
    pub fn end(&self) -> u32 {
        let (row, position) = self.unpacked();
        row.wrapping_add(self.items.len() as u32).wrapping_sub(position)
    }

    pub fn columns(self) -> impl Iterator<Item = Column> {
        self.items.columns().chain(self.keys.columns()).chain(self.packed.map(|it| it.bitmap))
    }

    pub(super) fn is_sound(&self) -> bool {
        let (origin, (row, position)) = (self.packed.map_or(0, |it| it.origin), self.unpacked());
        self.items.len() == self.keys.len()
            && position as usize <= self.items.len()
            && [origin, self.start, self.end()].is_sorted()
            && [origin, row, self.end()].is_sorted()
            && (origin | self.start).is_multiple_of(GROUP)
    }
}

/// Turns the rows of one stretch into positions in its columns, and back.
pub struct Places<'s> {
    pub rows: Range<u32>,
    unpacked: (u32, u32),
    bitmap: Option<(u32, ColumnReader<'s>)>,
}

impl<'s> Places<'s> {
    pub fn new(snapshot: &'s Snapshot<'s>, stretch: &Stretch) -> Self {
        let bitmap = stretch.packed.map(|it| (it.origin, ColumnReader::new(snapshot, it.bitmap)));
        Self { rows: stretch.start..stretch.end(), unpacked: stretch.unpacked(), bitmap }
    }

    /// The position of the first row from `row` on that is stored, and whether that is `row`.
    #[inline(always)]
    pub fn seek(&self, row: u32) -> Result<(u32, bool)> {
        match &self.bitmap {
            Some((origin, bitmap)) if row < self.unpacked.0 => {
                let group = row.wrapping_sub(*origin) / GROUP;
                let (&[first, bits], bit) =
                    (bitmap.number::<[u32; 2]>(group as usize)?, row % GROUP);
                Ok((
                    first.wrapping_add((bits & !(u32::MAX << bit)).count_ones()),
                    bits >> bit & 1 == 1,
                ))
            }
            _ => Ok((row - self.unpacked.0 + self.unpacked.1, true)),
        }
    }

    /// The positions of those of `rows` that it has.
    pub fn positions(&self, rows: Range<u32>) -> Result<Range<usize>> {
        let position = |row: u32| self.seek(row.clamp(self.rows.start, self.rows.end));
        Ok(position(rows.start)?.0 as usize..position(rows.end)?.0 as usize)
    }

    /// The row at `position`. There is none if the bitmap is damaged.
    #[inline(always)]
    pub fn row_at(&self, position: usize) -> Option<u32> {
        match (position as u32).checked_sub(self.unpacked.1) {
            Some(beyond) => Some(self.unpacked.0.wrapping_add(beyond)),
            None => self.packed_row_at(position as u32),
        }
    }

    fn packed_row_at(&self, position: u32) -> Option<u32> {
        let (origin, bitmap) = self.bitmap.as_ref()?;
        let (mut low, mut high) = (0, bitmap.len());
        while high - low > 1 {
            let middle = low.midpoint(high);
            let is_before = bitmap.number::<[u32; 2]>(middle).ok()?[0] <= position;
            (low, high) = if is_before { (middle, high) } else { (low, middle) };
        }
        let &[first, bits] = bitmap.number::<[u32; 2]>(low).ok()?;
        let bit = ones(bits).nth(position.checked_sub(first)? as usize)?;
        Some(origin + GROUP * low as u32 + bit as u32)
    }
}

/// The items or the keys, by row.
pub struct RowReader<'s> {
    last: (Places<'s>, ValuesReader<'s>),
    earlier: Option<Box<(Places<'s>, ValuesReader<'s>)>>,
    /// What coordinates are widened from.
    element: ElementType,
}

impl<'s> RowReader<'s> {
    pub(super) fn new(snapshot: &'s Snapshot<'s>, values: impl Fn(&Stretch) -> Values) -> Self {
        let open =
            |it: &Stretch| (Places::new(snapshot, it), ValuesReader::new(snapshot, values(it)));
        let (state, none) = (snapshot.state(), Values { data: Column::new(0, 8), ends: None });
        let element = ElementType::Float32;
        let empty = Stretch { items: none, keys: none, element, start: 0, packed: None };
        let earlier = state.repacked.as_ref().map(open).map(Box::new);
        Self { last: open(state.rows.as_ref().unwrap_or(&empty)), earlier, element }
    }

    /// A reader that turns coordinates of this type into `f32`.
    pub(super) fn widening(self, element: ElementType) -> Self {
        Self { element, ..self }
    }

    /// In the order of their rows.
    pub fn stretches(&self) -> impl Iterator<Item = &(Places<'s>, ValuesReader<'s>)> {
        self.earlier.as_deref().into_iter().chain([&self.last])
    }

    /// Whether the values have one size.
    pub fn is_fixed(&self) -> bool {
        self.last.1.fixed().is_some()
    }

    /// The mean size of a value, at least 1.
    pub fn mean_bytes(&self) -> usize {
        if let Some(column) = self.last.1.fixed() {
            return column.width();
        }
        let sizes = self.stretches().map(|(_, values)| values.size());
        let (count, bytes) = sizes.fold((0, 0), |sum, size| (sum.0 + size.0, sum.1 + size.1));
        (bytes / count.max(1)).max(1)
    }

    /// A removed row is stored until it is packed away.
    pub fn is_stored(&self, row: u32) -> bool {
        self.find(row).is_ok()
    }

    #[inline(always)]
    pub(super) fn find(&self, row: u32) -> Result<(&ValuesReader<'s>, u32)> {
        let (places, values) = match &self.earlier {
            Some(earlier) if row < self.last.0.rows.start => earlier,
            _ => &self.last,
        };
        match places.seek(row)? {
            (position, true) if row >= places.rows.start => Ok((values, position)),
            _ => Err(dropped()),
        }
    }

    #[inline]
    pub fn get(&self, row: u32) -> Result<Value<'s>> {
        let (values, position) = self.find(row)?;
        Ok(values.get(position)?.widened(self.element))
    }

    /// The size of a value as it is stored.
    pub fn bytes_of(&self, row: u32) -> Result<usize> {
        self.find(row).and_then(|(values, position)| values.bytes_of(position))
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
}

#[cold]
fn dropped() -> Error {
    corrupt!("a reference leads to a row that was dropped")
}
