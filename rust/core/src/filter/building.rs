//! Makes segments of terms from the payloads.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::segment::{Layout, Segment};
use super::terms::{ELEMENT, Field, HASH_BYTES, KEPT, Lengths, RESTATED, Terms, VERBATIM, of_kind};
use crate::payload::{Indexer, Made, Waiting, Words};
use crate::runtime::{Result, Workers};
use crate::store::{Snapshot, TermCounts, TermKind, TermSegment};

/// A segment ends once it has so many postings, terms, or bytes of terms. That bounds the memory and the
/// time to make it anew.
const MOST_POSTINGS: u32 = 1 << 20;
const MOST_TERMS: u32 = 1 << 17;
const MOST_BYTES: usize = 64 << 20;
/// A range reads the payloads of all the cut strings that begin as its bound does: up to so many.
const MOST_UNORDERED: usize = 256;
/// The rows of one task, and the tasks between two looks at the size of the segment.
const TASK: usize = 1024;
const TASKS: usize = 8;

#[derive(Default)]
pub struct FilterIndexer {
    lengths: Lengths,
}

impl Indexer for FilterIndexer {
    const KIND: TermKind = TermKind::Filters;

    fn is_full(TermSegment { counts, column }: &TermSegment) -> bool {
        counts.postings >= MOST_POSTINGS
            || counts.terms >= MOST_TERMS
            || column.bytes() >= MOST_BYTES
    }

    fn restated(counts: TermCounts, words: Words) -> Result<Vec<u32>> {
        let segment = Segment::new(counts, words);
        segment.rows(segment.postings_of(RESTATED)?)
    }

    fn next_segment(
        &mut self,
        waiting: &mut Waiting,
        snapshot: &Snapshot,
        workers: Workers,
    ) -> Result<Option<Made>> {
        loop {
            let mut rest = waiting.clone();
            let (postings, counts) = self.gather(&mut rest, snapshot, workers)?;
            let unordered = postings.unordered_fields(&self.lengths);
            if unordered.is_empty() {
                *waiting = rest;
                let made = || Made { counts, words: postings.laid_out(counts) };
                return Ok((counts.postings > 0).then(made));
            }
            for field in unordered {
                *self.lengths.entry(field).or_default() += 1;
            }
        }
    }
}

impl FilterIndexer {
    fn gather(
        &self,
        waiting: &mut Waiting,
        snapshot: &Snapshot,
        workers: Workers,
    ) -> Result<(Postings, TermCounts)> {
        let (mut postings, mut counts) = (Postings::default(), waiting.counts());
        let TermCounts { least_row, start, .. } = counts;
        while !waiting.is_empty()
            && postings.entries.len() < MOST_POSTINGS as usize
            && postings.numbers.len() < MOST_TERMS as usize
            && postings.bytes < MOST_BYTES
        {
            waiting.report("indexing payloads", workers)?;
            let rows = waiting.take(TASK * TASKS, snapshot.removed()?, &mut counts);
            let payloads: Vec<_> = rows.iter().zip(snapshot.payloads_of(&rows)?).collect();
            let silent = Workers::new(workers.threads(), &|_| Ok(()));
            let found = silent.map("indexing payloads", payloads.chunks(TASK), |payloads| {
                let mut terms = Terms::new(&self.lengths);
                for &(&row, payload) in payloads {
                    if row < start {
                        terms.push(RESTATED, row);
                    }
                    payload.map_or(Ok(()), |payload| terms.add(payload, row))?;
                }
                Ok(terms)
            })?;
            found.iter().flat_map(Terms::iter).for_each(|(term, row)| postings.push(term, row));
        }
        for (&field, length) in
            self.lengths.iter().filter(|_| postings.bytes > 0).collect::<Vec<_>>()
        {
            postings.push(&of_kind(field, KEPT + length), least_row);
        }
        (counts.terms, counts.postings) =
            (postings.numbers.len() as u32, postings.entries.len() as u32);
        Ok((postings, counts))
    }
}

#[derive(Default)]
struct Postings {
    /// Terms are numbered as they come.
    numbers: HashMap<Box<[u8]>, u32>,
    /// For each term, how many rows it has, and the last.
    tallies: Vec<(u32, Option<u32>)>,
    /// The number of a term and a row, by row.
    entries: Vec<(u32, u32)>,
    /// Of the distinct terms.
    bytes: usize,
}

impl Postings {
    fn push(&mut self, term: &[u8], row: u32) {
        let number = self.numbers.get(term).copied().unwrap_or_else(|| {
            self.numbers.insert(term.into(), self.tallies.len() as u32);
            self.tallies.push((0, None));
            self.bytes += term.len();
            self.tallies.len() as u32 - 1
        });
        // A list may repeat an element.
        let (count, last) = &mut self.tallies[number as usize];
        if last.replace(row) != Some(row) {
            *count += 1;
            self.entries.push((number, row));
        }
    }

    /// The fields of which more bytes can and should be kept. No range is about elements.
    fn unordered_fields(&self, lengths: &Lengths) -> BTreeSet<Field> {
        let mut counts = HashMap::<_, usize>::default();
        for (field, value) in self.numbers.keys().filter_map(|term| term.split_first_chunk()) {
            let length = lengths.get(field).map_or(0, |&it| usize::from(it));
            let is_cut = value.len() == VERBATIM[length] + HASH_BYTES;
            if is_cut && value[0] < ELEMENT && length + 1 < VERBATIM.len() {
                *counts.entry((field, &value[..VERBATIM[length]])).or_default() += 1;
            }
        }
        let crowded = counts.into_iter().filter(|&(_, count)| count > MOST_UNORDERED);
        crowded.map(|((&field, _), _)| field).collect()
    }

    fn laid_out(self, counts: TermCounts) -> Vec<u32> {
        let layout = Layout::of(counts);
        // Their first bytes order most terms, without a look at the heap.
        let with_head = |(term, number): (Box<[u8]>, u32)| {
            let head: [u8; 16] = std::array::from_fn(|at| term.get(at).copied().unwrap_or(0));
            (u128::from_be_bytes(head), term, number)
        };
        let mut terms: Vec<_> = self.numbers.into_iter().map(with_head).collect();
        terms.sort_unstable();
        let (mut words, mut text) = (Vec::with_capacity(layout.text), Vec::new());
        let (mut places, mut end) = (vec![0; terms.len()], 0);
        for (_, term, number) in terms {
            places[number as usize] = layout.postings + end as usize;
            end += self.tallies[number as usize].0;
            text.extend_from_slice(&term);
            words.extend([text.len() as u32, end]);
        }
        words.resize(layout.checkpoints, 0);
        for (number, row) in self.entries {
            words[places[number as usize]] = row;
            places[number as usize] += 1;
        }
        let mut parities = vec![0_u32; layout.words];
        for checkpoint in 0..counts.postings as usize / layout.spacing {
            for &row in &words[layout.postings + checkpoint * layout.spacing..][..layout.spacing] {
                parities[row as usize / 32 - layout.first_word] ^= 1 << (row % 32);
            }
            words.extend_from_slice(&parities);
        }
        words.append(&mut bytemuck::pod_collect_to_vec(&text));
        words
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::terms::field;

    #[test]
    fn more_is_kept_only_of_a_field_whose_cut_strings_begin_alike() {
        let unordered = |lengths: &Lengths| {
            let (mut terms, mut postings, filler) =
                (Terms::new(lengths), Postings::default(), "x".repeat(100));
            for row in 0..=MOST_UNORDERED as u32 {
                let payload =
                    format!(r#"{{"url": "{filler}{row}{filler}", "text": "{row}{filler}"}}"#);
                terms.add(payload.as_bytes(), row).unwrap();
            }
            terms.iter().for_each(|(term, row)| postings.push(term, row));
            postings.unordered_fields(lengths)
        };
        assert_eq!(unordered(&Lengths::new()), [field(b"url")].into());
        assert!(unordered(&[(field(b"url"), 1)].into()).is_empty());
    }
}
