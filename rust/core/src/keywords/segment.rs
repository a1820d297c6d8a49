//! A segment of keywords, as one array of `u32`. Its *documents* are its rows that have a text or are
//! restated, numbered in order.
//!
//! | Part | Holds |
//! | --- | --- |
//! | header | how many documents there are, how many have a text, and their total length in two words |
//! | rows | that of each document |
//! | lengths | likewise, or [`NO_TEXT`] |
//! | directory | for each value of a term's highest bits, where those terms begin |
//! | terms | in order: its two halves, where its list begins, and its count of postings with their [`Peak`] |
//! | lists | if it is long, for each window where its postings end, with their peak; and then the postings |
//!
//! A *posting* has the document in its upper half, and how often that has the term in the lower.

use std::borrow::Cow;
use std::ops::Range;

use crate::payload::{Words, misplaced};
use crate::runtime::Result;
use crate::store::TermCounts;

pub const MOST_DOCUMENTS: usize = u16::MAX as usize;
pub const NO_TEXT: u32 = u32::MAX;
/// So many documents are scored at a time, or passed over together.
pub const WINDOW: usize = 1024;
/// A longer list says where its windows are.
pub const SHORT_LIST: usize = 192;
pub const TERM_WORDS: usize = 4;
const HEADER_WORDS: usize = 4;
const TERMS_A_SLOT: usize = 4;

const K1: f64 = 1.2;
const B: f64 = 0.75;

/// BM25 scores a term that a text has `count` times as `idf / (1 + damping)`.
#[derive(Clone, Copy)]
pub struct Damping {
    mean_length: f64,
    slope: f64,
}

impl Damping {
    /// For so many `texts`, whose lengths add up to `length`.
    pub fn of(texts: u64, length: u64) -> Self {
        let mean_length = length.max(1) as f64 / texts.max(1) as f64;
        Self { mean_length, slope: K1 * B / mean_length }
    }

    /// The damping of a term that a text of this `length` has once. It is divided by the count.
    #[inline(always)]
    pub fn at(self, length: u32) -> f64 {
        K1 * (1.0 - B) + self.slope * f64::from(length)
    }

    /// No damping of `other` is less than this share of the same posting's own.
    pub fn least_share_in(self, other: Self) -> f64 {
        (self.mean_length / other.mean_length).min(1.0)
    }
}

/// The least damping of some postings under their segment's own mean length, rounded down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Peak(pub u16);

impl Peak {
    pub fn of(damping: f64) -> Self {
        Self(((damping as f32).next_down().to_bits() >> 15) as u16)
    }

    #[inline(always)]
    pub fn damping(self) -> f64 {
        f32::from_bits(u32::from(self.0) << 15).into()
    }
}

/// A word of two halves.
#[inline(always)]
pub fn pair(upper: usize, lower: u16) -> u32 {
    (upper as u32) << 16 | u32::from(lower)
}

#[inline(always)]
pub fn upper(word: u32) -> usize {
    (word >> 16) as usize
}

#[derive(Clone, Copy)]
pub struct Header {
    pub documents: usize,
    pub texts: u64,
    pub length: u64,
}

impl Header {
    pub fn words(self) -> [u32; HEADER_WORDS] {
        [self.documents as u64, self.texts, self.length, self.length >> 32].map(|it| it as u32)
    }

    pub fn damping(self) -> Damping {
        Damping::of(self.texts, self.length)
    }

    pub fn windows(self) -> usize {
        self.documents.div_ceil(WINDOW)
    }
}

/// How many slots the directory of so many `terms` has.
pub fn slots(terms: usize) -> usize {
    terms.div_ceil(TERMS_A_SLOT).max(1)
}

pub fn slot_of(term: u64, slots: usize) -> usize {
    (((term >> 32) * slots as u64) >> 32) as usize
}

/// Where the postings of one term are.
#[derive(Clone, Copy)]
pub struct List {
    start: usize,
    pub count: usize,
    pub peak: Peak,
}

pub struct Segment<'s> {
    pub counts: TermCounts,
    pub header: Header,
    words: Words<'s>,
}

impl<'s> Segment<'s> {
    pub fn open(counts: TermCounts, words: Words<'s>) -> Result<Self> {
        let header = words.slice(0..HEADER_WORDS)?;
        let [documents, texts, low, high] = [0, 1, 2, 3].map(|at| u64::from(header[at]));
        let header = Header { documents: documents as usize, texts, length: high << 32 | low };
        let is_sound = header.documents <= MOST_DOCUMENTS && texts <= documents;
        is_sound.then_some(Self { counts, header, words }).ok_or_else(misplaced)
    }

    pub fn rows(&self, documents: Range<usize>) -> Result<Cow<'s, [u32]>> {
        self.part(HEADER_WORDS, documents)
    }

    pub fn lengths(&self, documents: Range<usize>) -> Result<Cow<'s, [u32]>> {
        self.part(HEADER_WORDS + self.header.documents, documents)
    }

    pub fn row(&self, document: usize) -> Result<u32> {
        self.words.get(HEADER_WORDS + document)
    }

    pub fn restated(&self) -> Result<Cow<'s, [u32]>> {
        self.rows(0..self.header.documents.min(self.counts.restated as usize))
    }

    /// The document of `row`, if it has one.
    pub fn document_of(&self, row: u32) -> Result<Option<usize>> {
        let TermCounts { least_row, end, .. } = self.counts;
        let documents = if (least_row..end).contains(&row) { self.header.documents } else { 0 };
        // Rows rise by at least one, and mostly by just that, which the first try finds.
        let (mut low, mut high) =
            (documents.saturating_sub(end.wrapping_sub(row) as usize), documents);
        let mut tried = low;
        while low < high {
            match self.row(tried)?.cmp(&row) {
                std::cmp::Ordering::Equal => return Ok(Some(tried)),
                std::cmp::Ordering::Less => low = tried + 1,
                std::cmp::Ordering::Greater => high = tried,
            }
            tried = low.midpoint(high);
        }
        Ok(None)
    }

    pub fn list(&self, term: u64) -> Result<Option<List>> {
        let (directory, slots) =
            (HEADER_WORDS + 2 * self.header.documents, slots(self.counts.terms as usize));
        let slot = directory + slot_of(term, slots);
        let [start, end] = [self.words.get(slot)?, self.words.get(slot + 1)?];
        let own = start as usize * TERM_WORDS..end as usize * TERM_WORDS;
        let terms = self.part(directory + slots + 1, own)?;
        let halves = [term as u32, (term >> 32) as u32];
        let found = terms.as_chunks::<TERM_WORDS>().0.iter().find(|it| it[..2] == halves);
        Ok(found.map(|&[_, _, start, last]| List {
            start: start as usize,
            count: upper(last),
            peak: Peak(last as u16),
        }))
    }

    /// Those of a long list. A short one has none.
    pub fn windows(&self, list: List) -> Result<Cow<'s, [u32]>> {
        self.part(list.start, 0..self.windows_of(list))
    }

    #[inline]
    pub fn postings(&self, list: List, positions: Range<usize>) -> Result<Cow<'s, [u32]>> {
        self.part(list.start + self.windows_of(list), positions)
    }

    fn windows_of(&self, list: List) -> usize {
        if list.count > SHORT_LIST { self.header.windows() } else { 0 }
    }

    #[inline]
    fn part(&self, base: usize, range: Range<usize>) -> Result<Cow<'s, [u32]>> {
        self.words.slice(base + range.start..base + range.end)
    }
}
