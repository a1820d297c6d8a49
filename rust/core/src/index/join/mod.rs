//! Finds the matching pairs among the stored rows. Of identical rows only the first takes part.

mod clusters;
mod pairs;

pub use clusters::Clusters;
pub use pairs::Pairs;

use super::Reader;
use crate::item::originals;
use crate::math::Bitset;
use crate::method::{Advisor, Corpus, Eligible, Guarantee, Join, Links, MatchRule};
use crate::runtime::{Result, Workers, corrupt};
use crate::store::Snapshot;

/// The most rows that are asked together. Their matches, which may be many, are held at once.
const GROUP: usize = 64;

/// Live rows in groups, each known by its first row.
struct Groups {
    /// Group after group, in order.
    rows: Vec<u32>,
    /// For each row, where the group that it leads begins.
    starts: Vec<u32>,
}

impl Groups {
    /// `members` are rows below `len` in order, each with the first row of its group.
    pub fn new(len: u32, members: &[(u32, u32)]) -> Self {
        let mut starts = vec![0; len as usize + 1];
        for &(_, first) in members {
            starts[first as usize] += 1;
        }
        for row in 1..starts.len() {
            starts[row] += starts[row - 1];
        }
        let mut rows = vec![0; members.len()];
        for &(row, first) in members.iter().rev() {
            starts[first as usize] -= 1;
            rows[starts[first as usize] as usize] = row;
        }
        Self { rows, starts }
    }

    /// The groups of identical rows among `live` ones.
    pub fn of_copies(snapshot: &Snapshot, live: &[u32], workers: Workers) -> Result<Self> {
        let (len, items) = (snapshot.state().len(), snapshot.stored_items());
        let originals = originals(live.len(), |at| items.get(live[at]), workers)?;
        let firsts = originals.into_iter().map(|at| live[at as usize]);
        Ok(Self::new(len, &live.iter().copied().zip(firsts).collect::<Vec<_>>()))
    }

    /// The group that begins with `row`. It is empty if none does.
    pub fn led_by(&self, row: u32) -> &[u32] {
        &self.rows[self.starts[row as usize] as usize..self.starts[row as usize + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let all = (0..self.starts.len() as u32 - 1).map(|row| self.led_by(row));
        all.filter(|group| !group.is_empty())
    }
}

impl Reader<'_> {
    /// Gives `links` the matches among the first rows of `copies`.
    fn join(
        &self,
        copies: &Groups,
        rule: MatchRule,
        links: &dyn Links,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Guarantee> {
        let snapshot = self.snapshot;
        let rows: Vec<u32> = copies.iter().map(|group| group[0]).collect();
        if rows.len() < 2 {
            return Ok(Guarantee::Exact);
        }
        let numbers = || snapshot.state().numbers();
        let corpus = Corpus::new(snapshot, Eligible::Only(Bitset::of(numbers(), &rows)))?;
        let method = self.method_in_use()?;
        let join = Join { metric: self.metric(), rule, rows: &rows, corpus: &corpus, links };
        let asked = match &method {
            Some(method) => method.join(snapshot, &join, advisor, workers)?,
            None => rows.clone(),
        };
        let is_all_asked = asked.len() == rows.len();
        let joined = Bitset::of(numbers(), &asked).inverted(numbers());
        let request = rule.request(usize::MAX);
        let runner = self.runner(&corpus, method.as_deref(), &request, advisor)?;
        let groups = runner.groups(&asked, GROUP, workers);
        let guarantees = workers.map_long("joining", groups, |group, check_cancel| {
            let items = group.iter().map(|&row| corpus.item(row)).collect::<Result<Vec<_>>>()?;
            let first = group.iter().copied().min().filter(|_| is_all_asked).unwrap_or(0);
            let mut weakest = Guarantee::Exact;
            for (&row, mut answer) in
                group.iter().zip(runner.answer(&items, first, check_cancel)?)
            {
                // If both rows of a pair are asked, the earlier one answers for it.
                answer.hits.retain(|hit| hit.row > row || joined.contains(hit.row));
                if answer.hits.iter().any(|hit| hit.row >= snapshot.state().len()) {
                    return Err(corrupt!("a bucket leads to no row"));
                }
                links.link(row, &answer.hits)?;
                weakest = weakest.min(answer.guarantee);
            }
            Ok(weakest)
        })?;
        let best = if is_all_asked { Guarantee::Exact } else { Guarantee::Proven };
        Ok(guarantees.into_iter().fold(best, Guarantee::min))
    }
}

#[cfg(test)]
mod tests;
