//! The array of `u32` that a segment is, wherever it lies.

use std::borrow::Cow;
use std::ops::Range;

use crate::runtime::{Error, Result, corrupt};
use crate::store::ColumnReader;

pub enum Words<'s> {
    Stored(ColumnReader<'s>),
    InMemory(&'s [u32]),
}

#[cold]
pub fn misplaced() -> Error {
    corrupt!("a term of its payloads points beyond its segment")
}

impl<'s> Words<'s> {
    #[inline]
    pub fn get(&self, at: usize) -> Result<u32> {
        match self {
            Self::Stored(column) => column.number(at),
            Self::InMemory(words) => words.get(at).ok_or_else(misplaced),
        }
        .copied()
    }

    /// Visits the words of `range`, in contiguous runs.
    #[inline]
    pub fn each_run(&self, range: Range<usize>, mut visit: impl FnMut(&'s [u32])) -> Result<()> {
        match self {
            Self::Stored(column) => column.runs(range).try_for_each(|run| {
                visit(bytemuck::try_cast_slice(run?.1).map_err(|_| misplaced())?);
                Ok(())
            }),
            Self::InMemory(words) => words.get(range).map(visit).ok_or_else(misplaced),
        }
    }

    /// They are copied only if they lie in several runs.
    #[inline]
    pub fn slice(&self, range: Range<usize>) -> Result<Cow<'s, [u32]>> {
        let mut words = Cow::default();
        self.each_run(range, |run| {
            if <[u32]>::is_empty(&words) {
                words = Cow::Borrowed(run);
            } else {
                words.to_mut().extend_from_slice(run);
            }
        })?;
        Ok(words)
    }
}
