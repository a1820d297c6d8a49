//! Overlap, and cosine and the dot product of sparse vectors: a list of rows for each token.
//!
//! Each of these similarities is a sum over the tokens that two items share. Order the tokens from
//! rare to common, and call the size of what an item has from some token on its *remainder* there.
//! The two remainders at a token bound what that token and all later ones add to the sum. A long
//! list is sorted by falling remainder, so a query reads only its head, and what it has left unread
//! of all lists can add no more than a known *level* to any row. Nothing is ever missed.
//!
//! A row is posted under all its tokens, and not only under a prefix, so that one index serves every
//! threshold and every `k`. The prefix for any threshold is a head of each list. A token of nearly
//! every item comes last in the order, where remainders are least, so its list is hardly read.
//!
//! There is no cheaper variant for a recall below 1. Shingling a text takes as long as looking up
//! all its shingles, so such a variant could at most halve the time.

mod building;
mod lists;
mod part;
mod probe;
mod scores;
mod scoring;

use std::ops::Range;

use part::Part;
use probe::InvertedSearcher;
use scores::Scores;
use scoring::Scoring;
use serde::Deserialize;

use super::{Advisor, Corpus, DataShape, Method, Request, Searcher, parts};
use crate::runtime::{Mutex, Result, Workers, corrupt};
use crate::store::{Merge, Segment, Snapshot, Writer};

#[derive(Deserialize)]
pub struct Plan {
    /// About the most postings of a part, which is built in memory. Under tanimoto, its bytes.
    part_postings: u32,
}

pub struct Inverted {
    scoring: Scoring,
    part_postings: usize,
    /// Those that no search is using. Zeroing new ones would take longer than most searches.
    spare_scores: Mutex<Vec<Scores>>,
}

impl Plan {
    pub fn part_size(&self) -> Result<usize> {
        let size = Some(self.part_postings as usize).filter(|it| (1..=1 << 30).contains(it));
        size.ok_or_else(|| corrupt!("its plan has impossible lists"))
    }
}

impl Inverted {
    pub fn new(plan: &Plan, data: DataShape) -> Result<Self> {
        let scoring =
            Scoring::of(data.metric).ok_or_else(|| corrupt!("its metric has no lists"))?;
        Ok(Self { scoring, part_postings: plan.part_size()?, spare_scores: Mutex::default() })
    }
}

impl Method for Inverted {
    /// The lists are made anew from the rows, since their order depends on how common each token is.
    fn write_segment(
        &self,
        writer: &mut Writer,
        older: &[Segment],
        rows: Range<u32>,
        workers: Workers,
    ) -> Result<Segment> {
        parts::write(self, writer, older, rows, workers)
    }

    fn merge_step(
        &self,
        writer: &mut Writer,
        inputs: &[Segment],
        merge: &mut Merge,
        share: f64,
        workers: Workers,
    ) -> Result<bool> {
        parts::merge_step(self, writer, inputs, merge, share, workers)
    }

    fn searcher<'s>(
        &'s self,
        snapshot: &'s Snapshot<'s>,
        _: &Corpus,
        _: &Request,
        _: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>> {
        let parts = Part::all(snapshot, &snapshot.state().buckets.segments)?;
        let mean_tokens = self.scoring.tokens_in(snapshot.stored_items().mean_bytes());
        Ok(Some(Box::new(InvertedSearcher { inverted: self, parts, mean_tokens })))
    }
}
