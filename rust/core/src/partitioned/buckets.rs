//! Proposes, for each row of a bucket, the earlier ones whose keys pass against its own.

use std::collections::HashMap;

use crate::error::{input, parse};
use crate::method::tables::Rung;
use crate::workers::Pulse;
use crate::{Result, Workers, memory};

/// A row with a limit meets the others in lots of this size, and so stops early in a crowd.
const LOT: usize = 64;

/// Whole buckets, in any order.
#[derive(Clone, Copy)]
pub struct Postings<'a> {
    pub buckets: &'a [u64],
    pub keys: &'a [u64],
    pub ids: &'a [i64],
    /// Of the rows with one digest, only the first is proposed to others.
    pub digests: &'a [u64],
    /// Whether the row wants candidates, besides being one.
    pub asks: &'a [bool],
}

#[derive(Default)]
pub struct Candidates {
    /// The earlier and the later row, each pair once.
    pub pairs: Vec<[i64; 2]>,
    /// The rows that had more candidates in a bucket than the limit,
    pub cut: Vec<i64>,
    /// and all rows of such buckets.
    pub crowded: Vec<i64>,
}

/// A row gets the `limit` earliest candidates in each of its buckets. A copy gets those of its
/// original, and that.
pub fn candidates(
    postings: Postings,
    rung: &str,
    limit: usize,
    workers: Workers,
) -> Result<Candidates> {
    let Postings { buckets, keys, ids, digests, asks } = postings;
    if [buckets.len(), keys.len(), digests.len(), asks.len()] != [ids.len(); 4] {
        return Err(input!("the columns of the postings differ in length"));
    }
    let mut order: Vec<_> = (0..ids.len()).map(|at| (buckets[at], ids[at], at)).collect();
    order.sort_unstable();
    let (rung, mut found) = (parse("rung", rung.as_bytes())?, Candidates::default());
    let pulse = || workers.report("joining", 0, 1);
    for bucket in order.chunk_by(|a, b| a.0 == b.0).filter(|bucket| bucket.len() > 1) {
        let cuts = found.cut.len();
        found.extend(postings, bucket.iter().map(|it| it.2), rung, limit, &pulse)?;
        if found.cut.len() > cuts {
            found.crowded.extend(bucket.iter().map(|it| it.1));
        }
    }
    found.pairs.sort_unstable();
    found.pairs.dedup();
    Ok(found)
}

impl Candidates {
    /// Joins the postings at `positions`, which are one bucket in the order of its rows.
    fn extend(
        &mut self,
        postings: Postings,
        positions: impl Iterator<Item = usize>,
        rung: Rung,
        limit: usize,
        pulse: Pulse,
    ) -> Result<()> {
        let (mut keys, mut ids, mut passed) = (Vec::new(), Vec::new(), Vec::new());
        let mut ranks = HashMap::new();
        for at in positions {
            let (key, id) = (postings.keys[at], postings.ids[at]);
            let rank = *ranks.entry(postings.digests[at]).or_insert(ids.len());
            if postings.asks[at] {
                if rank % 64 == 63 {
                    pulse()?;
                }
                let lot = if limit < rank { LOT } else { rank.max(1) };
                for start in (0..rank).step_by(lot) {
                    let known = passed.len();
                    rung.select(key, &keys[start..rank.min(start + lot)], &mut passed);
                    passed[known..].iter_mut().for_each(|it| *it += start);
                    if passed.len() > limit {
                        passed.truncate(limit);
                        self.cut.push(id);
                        break;
                    }
                }
                passed.extend((rank < ids.len()).then_some(rank));
                if self.pairs.capacity() - self.pairs.len() < passed.len() {
                    memory::ensure(2 * (self.pairs.len() + passed.len()), size_of::<[i64; 2]>())?;
                }
                self.pairs.extend(passed.drain(..).map(|other| [ids[other], id]));
            }
            if rank == ids.len() {
                keys.push(key);
                ids.push(id);
            }
        }
        Ok(())
    }
}
