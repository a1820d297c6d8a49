//! The segments of one commit, and the statistics of BM25 for its live rows alone.

use foldhash::HashMap;

use super::building::KeywordIndexer;
use super::is_current;
use super::segment::{Damping, List, NO_TEXT, Segment, upper};
use crate::math::Bitset;
use crate::payload::{Made, recent_segments, segments};
use crate::runtime::{Mutex, Result, Workers, input, mendable};
use crate::store::{KeywordSettings, Snapshot, TermIndex, TermKind, TermSegment};

/// The count of a term's live postings is remembered if it had so many to go through.
const MANY_POSTINGS: usize = 2048;

/// What is worked out once for a commit.
struct Live {
    /// Whether the stored segments are of use.
    is_current: bool,
    recent: Vec<Made>,
    /// For each segment, its documents whose rows are removed or restated later, if it has any.
    outdated: Vec<Option<Bitset>>,
    texts: u64,
    length: u64,
    holders: Mutex<HashMap<u64, usize>>,
}

pub struct Keywords<'s> {
    pub(super) settings: &'s KeywordSettings,
    pub(super) segments: Vec<Segment<'s>>,
    pub(super) damping: Damping,
    live: &'s Live,
}

impl<'s> Keywords<'s> {
    pub fn open(snapshot: &'s Snapshot<'s>, workers: Workers) -> Result<Self> {
        let settings = snapshot.state().keywords.as_ref().ok_or_else(|| {
            input!(
                "the index has no keywords; name the fields that hold its texts with index_keywords, or with `nearhash add --keywords`"
            )
        })?;
        let live: &Live =
            snapshot.derived(TermKind::Keywords, || Live::of(snapshot, settings, workers))?;
        let segments = opened(snapshot, live.is_current, &live.recent)?;
        Ok(Self { settings, segments, damping: Damping::of(live.texts, live.length), live })
    }

    /// Those of the segment at a position.
    pub(super) fn outdated(&self, at: usize) -> Option<&Bitset> {
        self.live.outdated[at].as_ref()
    }

    /// The inverse document frequency of a `term` with these `lists`, one for each segment. There is
    /// none if no live row has it.
    pub(super) fn idf(&self, term: u64, lists: &[Option<List>]) -> Result<Option<f64>> {
        let holders = self.holders(term, lists)? as f64;
        let others = (self.live.texts as f64 - holders).max(0.0);
        Ok((holders > 0.0).then(|| ((others + 0.5) / (holders + 0.5)).ln_1p()))
    }

    fn holders(&self, term: u64, lists: &[Option<List>]) -> Result<usize> {
        let mut holders: usize = lists.iter().flatten().map(|it| it.count).sum();
        let doubtful = || {
            let all = self.segments.iter().zip(lists).zip(&self.live.outdated);
            all.filter_map(|((segment, list), outdated)| {
                Some((segment, (*list)?, outdated.as_ref()?))
            })
        };
        let are_many = doubtful().map(|it| it.1.count).sum::<usize>() >= MANY_POSTINGS;
        if are_many && let Some(&known) = self.live.holders.lock().get(&term) {
            return Ok(known);
        }
        for (segment, list, outdated) in doubtful() {
            let postings = segment.postings(list, 0..list.count)?;
            holders -= postings.iter().filter(|&&it| outdated.contains(upper(it) as u32)).count();
        }
        if are_many {
            self.live.holders.lock().insert(term, holders);
        }
        Ok(holders)
    }
}

fn opened<'s>(
    snapshot: &'s Snapshot<'s>,
    is_current: bool,
    recent: &'s [Made],
) -> Result<Vec<Segment<'s>>> {
    let stored: &[TermSegment] =
        if is_current { &snapshot.state().keyword_terms.segments } else { &[] };
    let all =
        segments(stored, recent, snapshot).map(|(counts, words)| Segment::open(counts, words));
    all.collect::<Result<_>>().map_err(mendable)
}

impl Live {
    fn of(snapshot: &Snapshot, settings: &KeywordSettings, workers: Workers) -> Result<Self> {
        let (state, is_current, none) =
            (snapshot.state(), is_current(settings), TermIndex::default());
        let (indexer, index) = (
            KeywordIndexer::new(settings.clone(), workers)?,
            if is_current { &state.keyword_terms } else { &none },
        );
        let recent = recent_segments(indexer, index, snapshot, workers)?;
        let (mut texts, mut length, mut outdated) = (0_u64, 0_u64, Vec::new());
        let (mut gone, mut is_any_gone) = (snapshot.removed()?.clone(), state.live() < state.len());
        for segment in opened(snapshot, is_current, &recent)?.iter().rev() {
            let (all, mut own) = (0..segment.header.documents, None);
            texts += segment.header.texts;
            length = length.saturating_add(segment.header.length);
            if is_any_gone {
                let rows = segment.rows(all.clone()).map_err(mendable)?;
                let lengths = segment.lengths(all.clone()).map_err(mendable)?;
                for document in all.clone().filter(|&it| gone.contains(rows[it])) {
                    let own = own.get_or_insert_with(|| Bitset::none(0..all.end as u32));
                    own.set(document as u32, true);
                    if lengths[document] != NO_TEXT {
                        texts = texts.saturating_sub(1);
                        length = length.saturating_sub(lengths[document].into());
                    }
                }
            }
            outdated.push(own);
            for &row in segment.restated().map_err(mendable)?.iter() {
                gone.insert(row.min(state.len()));
                is_any_gone = true;
            }
        }
        outdated.reverse();
        Ok(Self { is_current, recent, outdated, texts, length, holders: Mutex::default() })
    }
}
