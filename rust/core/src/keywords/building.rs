//! Makes segments of keywords from the payloads.

use std::borrow::Cow;

use foldhash::HashMap;

use super::segment::{
    Header, MOST_DOCUMENTS, NO_TEXT, Peak, SHORT_LIST, Segment, TERM_WORDS, WINDOW, pair, slot_of,
    slots, upper,
};
use crate::payload::json::Json;
use crate::payload::{Indexer, Made, Waiting, Words};
use crate::runtime::{Result, Workers, memory};
use crate::store::{KeywordSettings, Snapshot, TermCounts, TermKind, TermSegment};
use crate::text::Tokenizer;

const STAGE: &str = "indexing keywords";
/// A segment ends once it has so many postings. That bounds the memory and the time to make it anew.
const MOST_POSTINGS: u32 = 1 << 21;
/// Payloads are fetched so many at a time, until they have so many bytes. Then they are cut into terms.
const FETCHED: usize = 64;
const BYTES_A_STEP: usize = 2 << 20;
/// Fewer bytes do not repay starting a thread.
const BYTES_A_THREAD: usize = 64 << 10;
/// The memory that indexing may take for each byte of a payload.
const BYTES_A_BYTE: usize = 32;

pub struct KeywordIndexer {
    settings: KeywordSettings,
    /// One for each thread, since each remembers its stems.
    tokenizers: Vec<Tokenizer>,
}

/// The texts in the `fields` of a payload. A number counts as its digits.
fn texts_of<'p>(payload: Option<&'p [u8]>, fields: &[String]) -> Result<Vec<Cow<'p, [u8]>>> {
    let (Some(payload), mut values) = (payload, Vec::new()) else { return Ok(Vec::new()) };
    let payload = Json::parse(payload)?;
    fields.iter().try_for_each(|name| payload.elements_of(name.as_bytes(), &mut values))?;
    values.into_iter().filter_map(|it| it.spelling().transpose()).collect()
}

/// Whether two payloads have the same keywords.
pub fn have_same_texts(payloads: [Option<&[u8]>; 2], settings: &KeywordSettings) -> Result<bool> {
    let [old, new] = payloads.map(|it| texts_of(it, &settings.fields));
    Ok(old? == new?)
}

/// The terms of some documents end to end.
#[derive(Default)]
struct Cut {
    terms: Vec<u64>,
    /// The row of each, its length, and where its terms end.
    documents: Vec<(u32, u32, usize)>,
}

impl KeywordIndexer {
    pub fn new(settings: KeywordSettings, workers: Workers) -> Result<Self> {
        let tokenizer = |_| Tokenizer::new(settings.language.as_deref());
        let tokenizers = (0..workers.threads()).map(tokenizer).collect::<Result<_>>()?;
        Ok(Self { settings, tokenizers })
    }

    /// Takes some rows into the segment with these `counts`.
    fn cut_next(
        &mut self,
        waiting: &mut Waiting,
        counts: &mut TermCounts,
        snapshot: &Snapshot,
    ) -> Result<Vec<Cut>> {
        let (mut payloads, mut bytes) = (Vec::new(), 0);
        while bytes < BYTES_A_STEP
            && !waiting.is_empty()
            && let room @ 1.. = MOST_DOCUMENTS - counts.rows() as usize
        {
            let rows = waiting.take(room.min(FETCHED), snapshot.removed()?, counts);
            let fetched = snapshot.payloads_of(&rows)?;
            bytes += fetched.iter().flatten().map(|it| it.len()).sum::<usize>();
            payloads.extend(rows.into_iter().zip(fetched));
        }
        memory::ensure(bytes, BYTES_A_BYTE)?;
        let threads = (bytes / BYTES_A_THREAD).clamp(1, self.tokenizers.len());
        let tasks = payloads.chunks(payloads.len().div_ceil(threads).max(1));
        let (fields, start) = (&self.settings.fields, counts.start);
        let silent = Workers::new(threads, &|_| Ok(()));
        silent.map(STAGE, tasks.zip(&mut self.tokenizers), |(payloads, tokenizer)| {
            let mut cut = Cut::default();
            for &(row, payload) in payloads {
                let texts = texts_of(payload, fields)?;
                let lengths = texts.iter().map(|text| tokenizer.of_text(text, &mut cut.terms));
                let length = lengths.map(|it| it as u32).reduce(|a, b| a + b);
                if length.is_some() || row < start {
                    cut.documents.push((row, length.unwrap_or(NO_TEXT), cut.terms.len()));
                }
            }
            Ok(cut)
        })
    }
}

impl Indexer for KeywordIndexer {
    const KIND: TermKind = TermKind::Keywords;

    fn is_full(TermSegment { counts, .. }: &TermSegment) -> bool {
        counts.postings >= MOST_POSTINGS || counts.rows() >= MOST_DOCUMENTS as u64
    }

    fn restated(counts: TermCounts, words: Words) -> Result<Vec<u32>> {
        Ok(Segment::open(counts, words)?.restated()?.into_owned())
    }

    fn next_segment(
        &mut self,
        waiting: &mut Waiting,
        snapshot: &Snapshot,
        workers: Workers,
    ) -> Result<Option<Made>> {
        while !waiting.is_empty() {
            let (mut counts, mut postings) = (waiting.counts(), Postings::default());
            while !waiting.is_empty()
                && postings.entries.len() < MOST_POSTINGS as usize
                && counts.rows() < MOST_DOCUMENTS as u64
            {
                waiting.report(STAGE, workers)?;
                self.cut_next(waiting, &mut counts, snapshot)?
                    .iter()
                    .for_each(|it| postings.add(it));
            }
            if !postings.rows.is_empty() {
                counts.terms = postings.tallies.len() as u32;
                counts.postings = postings.entries.len() as u32;
                return Ok(Some(Made { counts, words: postings.laid_out() }));
            }
        }
        Ok(None)
    }
}

#[derive(Default)]
struct Postings {
    rows: Vec<u32>,
    lengths: Vec<u32>,
    tallies: HashMap<u64, Tally>,
    /// The number of a term and a posting, by document.
    entries: Vec<(u32, u32)>,
}

/// What is known of a term.
#[derive(Clone, Copy)]
struct Tally {
    /// Terms are numbered as they come.
    number: u32,
    count: u32,
    /// The position of its last entry.
    last: u32,
}

impl Postings {
    fn add(&mut self, cut: &Cut) {
        let mut start = 0;
        for &(row, length, end) in &cut.documents {
            let (document, first) = (self.rows.len(), self.entries.len() as u32);
            for &term in &cut.terms[start..end] {
                let number = self.tallies.len() as u32;
                let tally = self.tallies.entry(term).or_insert(Tally { number, count: 0, last: 0 });
                if tally.count > 0 && tally.last >= first {
                    let posting = &mut self.entries[tally.last as usize].1;
                    *posting = pair(document, (*posting as u16).saturating_add(1));
                } else {
                    (tally.count, tally.last) = (tally.count + 1, self.entries.len() as u32);
                    self.entries.push((tally.number, pair(document, 1)));
                }
            }
            self.rows.push(row);
            self.lengths.push(length);
            start = end;
        }
    }

    fn laid_out(self) -> Vec<u32> {
        let texts = self.lengths.iter().filter(|&&it| it != NO_TEXT).map(|&it| u64::from(it));
        let (documents, length) = (self.rows.len(), texts.clone().sum());
        let header = Header { documents, texts: texts.count() as u64, length };
        let mut terms: Vec<_> = self.tallies.into_iter().collect();
        terms.sort_unstable_by_key(|&(term, _)| term);
        let mut words = [&header.words()[..], &self.rows, &self.lengths].concat();
        let (slots, mut passed) = (slots(terms.len()), 0);
        words.extend((0..=slots).map(|slot| {
            passed += terms[passed..].iter().take_while(|it| slot_of(it.0, slots) < slot).count();
            passed as u32
        }));
        let windows = |count| if count as usize > SHORT_LIST { header.windows() } else { 0 };
        let (first_term, mut ends) = (words.len(), vec![0; terms.len()]);
        let mut start = first_term + TERM_WORDS * terms.len();
        for &(term, Tally { number, count, .. }) in &terms {
            words.extend([term as u32, (term >> 32) as u32, start as u32, 0]);
            ends[number as usize] = start + windows(count);
            start += windows(count) + count as usize;
        }
        words.resize(start, 0);
        for (number, posting) in self.entries {
            words[ends[number as usize]] = posting;
            ends[number as usize] += 1;
        }
        let damping = header.damping();
        let peak_of = |postings: &[u32]| {
            let each = |&it: &u32| damping.at(self.lengths[upper(it)]) / f64::from(it as u16);
            Peak::of(postings.iter().map(each).fold(f64::from(f32::MAX), f64::min))
        };
        for (at, (_, Tally { number, count, .. })) in terms.into_iter().enumerate() {
            let (end, count, windows) = (ends[number as usize], count as usize, windows(count));
            let (windows, postings) = words[end - count - windows..end].split_at_mut(windows);
            let mut start = 0;
            for (window, word) in windows.iter_mut().enumerate() {
                let end = postings.partition_point(|&it| upper(it) / WINDOW <= window);
                (*word, start) = (pair(end, peak_of(&postings[start..end]).0), end);
            }
            let least = windows.iter().map(|&it| Peak(it as u16)).min();
            let peak = least.unwrap_or_else(|| peak_of(postings));
            words[first_term + TERM_WORDS * (at + 1) - 1] = pair(count, peak.0);
        }
        words
    }
}
