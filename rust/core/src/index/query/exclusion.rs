//! Leaves out the items that a query excludes.
//!
//! Looking up the rows of some hundred keys takes longer than a search. So the queries are first
//! answered together, as if they excluded nothing, and their hits are compared with those keys. One that
//! has too few left is asked for [more](Request::widened), and in the end among the other rows alone.
//! That last search is proven: a calibration says nothing about a query whose many nearest rows are gone.

use super::Answer;
use super::ranking::{Asked, Ranker};
use crate::item::Keys;
use crate::math::Bitset;
use crate::method::{Corpus, Goal, Guarantee, Request};
use crate::metric::Hit;
use crate::runtime::{Result, Workers};
use crate::store::Snapshot;

/// So many times the hits are asked for, in turn.
const WIDTHS: [usize; 3] = [1, 2, 5];

#[derive(Clone, Copy)]
pub enum Excluded<'a> {
    Keys(&'a Keys),
    /// Those of keys that several queries share.
    Rows(&'a Bitset),
}

impl Asked<'_> {
    fn excludes_any(&self) -> bool {
        self.excluded.is_some() || self.own_row.is_some()
    }

    /// The rows of `corpus` that it does not exclude, unless those are all.
    pub(super) fn left_of<'s>(
        &self,
        corpus: &Corpus<'s>,
        snapshot: &Snapshot,
    ) -> Result<Option<Corpus<'s>>> {
        let rows = match self.excluded {
            Some(Excluded::Keys(keys)) => snapshot.rows_of(keys)?,
            Some(Excluded::Rows(rows)) => rows.within(snapshot.state().numbers()).collect(),
            None => Vec::new(),
        };
        self.excludes_any()
            .then(|| corpus.without(rows.into_iter().chain(self.own_row)))
            .transpose()
    }

    fn drop_excluded(&self, hits: &mut Vec<Hit>, snapshot: &Snapshot) -> Result<()> {
        hits.retain(|hit| Some(hit.row) != self.own_row);
        match self.excluded {
            Some(Excluded::Keys(keys)) => {
                let own = snapshot.keys_of(hits.iter().map(|hit| hit.row))?;
                let mut is_excluded = own.are_among(keys).into_iter();
                hits.retain(|_| is_excluded.next() == Some(false));
            }
            Some(Excluded::Rows(rows)) => hits.retain(|hit| !rows.contains(hit.row)),
            None => {}
        }
        Ok(())
    }
}

impl Ranker<'_> {
    /// The nearest rows that each query does not exclude.
    pub(super) fn nearest(
        &self,
        asked: &[Asked],
        request: Request,
        corpus: &Corpus,
        workers: Workers,
    ) -> Result<Vec<Answer>> {
        let (reader, advisor) = (self.reader, self.advisor);
        let items: Vec<_> = asked.iter().map(|it| it.item).collect();
        let (Goal::Top { k }, true) = (request.goal, asked.iter().any(Asked::excludes_any)) else {
            let mut answers = reader.nearest(&items, &request, corpus, workers, advisor)?;
            for (asked, answer) in asked.iter().zip(&mut answers) {
                asked.drop_excluded(&mut answer.hits, reader.snapshot)?;
            }
            return Ok(answers);
        };
        let unasked = |_| Answer { hits: Vec::new(), examined: 0, guarantee: Guarantee::Measured };
        let mut answers: Vec<_> = asked.iter().map(unasked).collect();
        let (mut open, mut left): (Vec<_>, _) =
            (asked.iter().zip(&mut answers).collect(), Vec::new());
        for width in WIDTHS {
            let Some(wider) = request.widened(width).filter(|_| !open.is_empty()) else { break };
            let count = k * width + usize::from(asked[0].own_row.is_some());
            let wider = Request { goal: Goal::Top { k: count }, ..wider };
            let items: Vec<_> = open.iter().map(|(asked, _)| asked.item).collect();
            let found = reader.nearest(&items, &wider, corpus, workers, advisor)?;
            for ((asked, answer), mut found) in std::mem::take(&mut open).into_iter().zip(found) {
                workers.report("searching", 0, 1)?;
                let are_all = found.hits.len() < count;
                asked.drop_excluded(&mut found.hits, reader.snapshot)?;
                found.hits.truncate(k);
                *answer = Answer { examined: answer.examined + found.examined, ..found };
                if !are_all && answer.hits.len() < k {
                    let is_measured = answer.guarantee == Guarantee::Measured;
                    if is_measured { &mut open } else { &mut left }.push((asked, answer));
                }
            }
        }
        left.append(&mut open);
        workers.map_each("searching", left.into_iter(), |(asked, answer), workers| {
            let rest = asked.left_of(corpus, reader.snapshot)?;
            let rest = rest.as_ref().unwrap_or(corpus);
            let found =
                reader.nearest(&[asked.item], &request.proven(), rest, workers, advisor)?.remove(0);
            *answer = Answer { examined: answer.examined + found.examined, ..found };
            Ok(())
        })?;
        Ok(answers)
    }
}
