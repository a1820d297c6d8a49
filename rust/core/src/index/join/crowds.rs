//! Connects crowds without finding all their pairs.
//!
//! A sample of the rows is asked, and one with many matches leads a crowd. Each row that becomes
//! linked with the leader is asked only against those that are not yet, and then leaves the join.
//! The distances from the leader rule out most of those, such as the rows of other crowds.

use std::iter::successors;

use super::Joiner;
use crate::index::query::Answer;
use crate::math::random::choose;
use crate::method::{Guarantee, MatchRule};
use crate::metric::Hit;
use crate::runtime::Result;

/// Fewer rows are never a crowd.
const SMALLEST_CROWD: usize = 64;

impl Joiner<'_> {
    /// For links that need no match between rows that are linked already.
    pub(super) fn connect_crowds(&mut self) -> Result<()> {
        // A crowd has enough pairs to repay a scan, and a sample of its size seldom misses it.
        let crowd = SMALLEST_CROWD.max(2 * self.open.len().isqrt());
        if self.waiting.len() < crowd {
            return Ok(());
        }
        let sample = choose(self.reader.settings.seed, "leaders", crowd, self.waiting.len());
        let sample: Vec<_> = sample.map(|at| self.waiting[at]).collect();
        for wave in waves(&sample, crowd) {
            let rows: Vec<_> = wave.iter().copied().filter(|&row| self.is_open(row)).collect();
            let counts = self.ask(&rows, &self.open, crowd, |_| 0, |_, it| Ok(it.hits.len()))?;
            for (row, count) in rows.into_iter().zip(counts) {
                if count == crowd && self.is_open(row) {
                    self.spread_from(row, crowd)?;
                }
            }
        }
        let open = self.set_of(&self.open);
        self.waiting.retain(|&row| open.contains(row));
        Ok(())
    }

    /// Asks `leader`, then the rows that this links with it, and so on while those are many.
    fn spread_from(&mut self, leader: u32, crowd: usize) -> Result<()> {
        let (links, metric) = (self.links, self.reader.metric());
        let mut outside = self.by_distance_from(leader)?;
        let mut front: Vec<_> =
            outside.extract_if(.., |it| links.are_linked(leader, it.row)).collect();
        let mut asked = Vec::new();
        loop {
            // The outermost rows are the likeliest to have matches outside.
            front.sort_by(|a, b| b.distance.total_cmp(&a.distance));
            let mut found = Vec::new();
            for wave in waves(&front, crowd) {
                let reach = metric.farthest(wave[0].distance, self.rule.radius);
                let near = outside.partition_point(|it| it.distance <= reach);
                self.link_all(&rows_of(wave), &rows_of(&outside[..near]))?;
                found.extend(outside.extract_if(..near, |it| links.are_linked(leader, it.row)));
            }
            asked.extend(rows_of(&front));
            if found.len() < crowd / 2 {
                break;
            }
            front = found;
        }
        let asked = self.set_of(&asked);
        self.open.retain(|&row| !asked.contains(row));
        Ok(())
    }

    fn link_all(&mut self, rows: &[u32], among: &[u32]) -> Result<()> {
        let links = self.links;
        let link = |row, it: Answer| links.link(row, &it.hits).map(|()| it.guarantee);
        let guarantees = self.ask(rows, among, usize::MAX, |_| 0, link)?;
        self.guarantee = guarantees.into_iter().fold(self.guarantee, Guarantee::min);
        Ok(())
    }

    /// All open rows, the nearest first.
    fn by_distance_from(&self, row: u32) -> Result<Vec<Hit>> {
        let corpus = self.corpus(&self.open)?;
        let request = MatchRule { radius: f64::INFINITY, recall: 1.0 }.request(usize::MAX);
        let runner = self.reader.runner(&corpus, None, &request, self.advisor)?;
        Ok(runner.answer_few(&[&corpus.item(row)?], self.workers)?.remove(0).hits)
    }

    fn is_open(&self, row: u32) -> bool {
        self.open.binary_search(&row).is_ok()
    }
}

/// `all` in pieces that double in length up to `most`. What one piece finds, the later ones are
/// spared, and that does not depend on the threads.
fn waves<T>(mut all: &[T], most: usize) -> impl Iterator<Item = &[T]> {
    successors(Some(2), move |len| Some(most.min(2 * len)))
        .map_while(move |len| all.split_off(..len.min(all.len())).filter(|it| !it.is_empty()))
}

fn rows_of(hits: &[Hit]) -> Vec<u32> {
    hits.iter().map(|hit| hit.row).collect()
}
