//! Where the segments are that serve filters and keywords. Both are derived from the payloads.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Column, State, Writer};
use crate::runtime::Result;

#[derive(Clone, Copy)]
pub enum TermKind {
    Filters,
    Keywords,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TermIndex {
    /// From the oldest to the newest.
    pub segments: Vec<TermSegment>,
    /// The terms of the rows below this are in the segments,
    pub end: u32,
    /// but for those in this column of `u32`, whose payloads have changed since.
    pub changed: Option<Column>,
    /// The positions of the segments that are yet to be made anew, one after another.
    #[serde(default)]
    pub outdated: Range<usize>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TermSegment {
    pub counts: TermCounts,
    pub column: Column,
}

/// A segment has the terms of the rows from `start` up to `end`, and of so many `restated` ones
/// before those.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct TermCounts {
    pub least_row: u32,
    pub start: u32,
    pub end: u32,
    pub restated: u32,
    /// How many rows from `start` to `end` it was made without, since they were removed.
    #[serde(default)]
    pub without: u32,
    pub terms: u32,
    pub postings: u32,
}

/// Which texts have keywords, and how those are cut.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeywordSettings {
    pub fields: Vec<String>,
    pub language: Option<String>,
    /// The version of the tokenizer that made the segments.
    pub tokenizer: String,
}

impl TermCounts {
    /// How many rows the segment was made of.
    pub fn rows(&self) -> u64 {
        u64::from((self.end - self.start).saturating_sub(self.without)) + u64::from(self.restated)
    }
}

impl TermIndex {
    pub fn columns(&self) -> impl Iterator<Item = Column> {
        self.segments.iter().map(|segment| segment.column).chain(self.changed)
    }

    /// How many of so many `rows` have payloads that no segment has.
    pub fn lacks(&self, rows: u32) -> usize {
        (rows - self.end) as usize + self.changed.map_or(0, |it| it.len())
    }

    pub(super) fn is_sound(&self, rows: u32) -> bool {
        self.end <= rows
            && self.segments.get(self.outdated.clone()).is_some()
            && self.segments.iter().all(|TermSegment { counts, .. }| {
                [counts.least_row, counts.start, counts.end, self.end].is_sorted()
            })
    }
}

impl State {
    pub fn terms_of(&mut self, kind: TermKind) -> &mut TermIndex {
        match kind {
            TermKind::Filters => &mut self.terms,
            TermKind::Keywords => &mut self.keyword_terms,
        }
    }
}

impl Writer {
    /// Notes that the terms of `rows` have changed. That also changes the state, by which readers know
    /// that what they cached is outdated.
    pub fn restate(&mut self, kind: TermKind, rows: &[u32]) -> Result<()> {
        let changed = self.state.terms_of(kind).changed;
        let mut changed = changed.unwrap_or_else(|| self.state.new_column(4));
        self.append(&mut changed, bytemuck::cast_slice(rows))?;
        self.state.terms_of(kind).changed = Some(changed);
        Ok(())
    }

    /// Drops the terms of all keywords, unless the settings stay the same.
    pub fn set_keywords(&mut self, settings: Option<KeywordSettings>) -> Result<()> {
        if self.state.keywords != settings {
            let old = std::mem::take(&mut self.state.keyword_terms);
            self.state.keywords = settings;
            self.state.keyword_terms.end = self.state.numbers().start;
            self.drop_columns(old.columns())?;
        }
        Ok(())
    }
}
