//! Lists all matching pairs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Joiner;
use super::groups::{Groups, PerRow};
use crate::filter::Filter;
use crate::index::Reader;
use crate::item::Keys;
use crate::method::{Advisor, Guarantee, Links, MatchRule};
use crate::metric::Hit;
use crate::runtime::{Mutex, Result, Workers, input, memory};

/// The pairs are sorted in ranges of their first rows that hold about so many.
const RANGE: usize = 1 << 16;
const BYTES_A_PAIR: usize = 50;

/// In the order in which the items were written, and the earlier of a pair on the left.
pub struct Pairs {
    /// Those of the items that are in some pair.
    pub keys: Keys,
    /// Positions in `keys`.
    pub left: Vec<u32>,
    pub right: Vec<u32>,
    pub distances: Vec<f64>,
    pub guarantee: Guarantee,
}

/// Two rows and their distance.
type Pair = (u32, u32, f64);

impl Reader<'_> {
    /// Refuses as soon as it is sure that there are more than `most`.
    pub fn pairs(
        &self,
        rule: MatchRule,
        filter: Option<&Filter>,
        most: u64,
        workers: Workers,
        advisor: Advisor,
    ) -> Result<Pairs> {
        let snapshot = self.snapshot;
        snapshot.begin_sweep();
        let live = self.rows(filter, workers)?;
        let copies = Groups::of_copies(snapshot, &live, workers)?;
        let collector =
            PairCollector { copies: &copies, most, count: 0.into(), found: Mutex::default() };
        let sizes = copies.iter().map(|group| group.len() as u64);
        collector.count(sizes.map(|size| size * (size - 1) / 2).sum())?;
        let guarantee =
            Joiner::begin(self, &copies, rule, &collector, workers, advisor)?.finish()?;
        let ranges = in_order(&collector.found.into_inner(), &copies, workers)?;
        let mut positions = PerRow::new(copies.span.clone(), |_| u32::MAX);
        let (mut rows, mut sides, mut distances) = (vec![], [vec![], vec![]], vec![]);
        let total = ranges.len();
        for (done, range) in ranges.into_iter().enumerate() {
            workers.report("listing", done, total)?;
            for (a, b, distance) in range {
                for (side, row) in sides.iter_mut().zip([a, b]) {
                    if positions[row] == u32::MAX {
                        positions[row] = rows.len() as u32;
                        rows.push(row);
                    }
                    side.push(positions[row]);
                }
                distances.push(distance);
            }
        }
        let [left, right] = sides;
        Ok(Pairs { keys: snapshot.keys_of(rows)?, left, right, distances, guarantee })
    }
}

/// Keeps the pairs of originals, and counts the pairs that they stand for.
struct PairCollector<'a> {
    copies: &'a Groups,
    most: u64,
    count: AtomicU64,
    found: Mutex<Vec<Pair>>,
}

impl PairCollector<'_> {
    fn count(&self, more: u64) -> Result<()> {
        let count = self.count.fetch_add(more, Relaxed) + more;
        if count > self.most {
            return Err(input!(
                "there are at least {count} pairs, and max_pairs is {}; use clusters, which lists \
                 each item once, or raise max_pairs",
                self.most
            ));
        }
        // Each time that the count has doubled.
        if (count - more).leading_zeros() > count.leading_zeros() {
            memory::ensure(count as usize, 2 * BYTES_A_PAIR)?;
        }
        Ok(())
    }
}

impl Links for PairCollector<'_> {
    fn link(&self, row: u32, hits: &[Hit]) -> Result<()> {
        if !hits.is_empty() {
            let size = |row| self.copies.led_by(row).len() as u64;
            self.count(size(row) * hits.iter().map(|hit| size(hit.row)).sum::<u64>())?;
            self.found.lock().extend(hits.iter().map(|hit| (row, hit.row, hit.distance)));
        }
        Ok(())
    }
}

/// All pairs, given those `found` among the originals.
fn in_order(found: &[Pair], copies: &Groups, workers: Workers) -> Result<Vec<Vec<Pair>>> {
    let (mut range_of, mut total) = (PerRow::new(copies.span.clone(), |_| 0), 0);
    expand(found, copies, workers, |(left, ..)| range_of[left] += 1)?;
    for place in &mut range_of.values {
        (*place, total) = (total / RANGE, total + *place);
    }
    let mut ranges = vec![Vec::new(); total / RANGE + 1];
    expand(found, copies, workers, |pair| ranges[range_of[pair.0]].push(pair))?;
    workers.map("sorting", ranges.into_iter(), |mut range| {
        range.sort_unstable_by_key(|&(a, b, _)| u64::from(a) << 32 | u64::from(b));
        Ok(range)
    })
}

/// Visits the pairs of copies, and those that each of `found` stands for, the earlier row first.
fn expand(
    found: &[Pair],
    copies: &Groups,
    workers: Workers,
    mut visit: impl FnMut(Pair),
) -> Result<()> {
    let mut count = 0_usize;
    let mut each = |a: u32, b: u32, distance| {
        visit((a.min(b), a.max(b), distance));
        count += 1;
        if count.is_multiple_of(RANGE) { workers.report("listing", 0, 1) } else { Ok(()) }
    };
    for group in copies.iter() {
        for (at, &a) in group.iter().enumerate() {
            group[..at].iter().try_for_each(|&b| each(a, b, 0.0))?;
        }
    }
    for &(a, b, distance) in found {
        for &a in copies.led_by(a) {
            copies.led_by(b).iter().try_for_each(|&b| each(a, b, distance))?;
        }
    }
    Ok(())
}
