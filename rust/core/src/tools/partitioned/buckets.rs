//! Proposes, for each row of a bucket, the earlier ones whose keys pass against its own.

use std::collections::HashMap;
use std::ops::Range;

use crate::method::tables::Rung;
use crate::runtime::{CancelCheck, Result, Workers, input, memory, parse, pieces};

/// A row with a limit meets the others in chunks of this size, and so stops early in a crowd.
const CHUNK: usize = 64;
const LEADER: u8 = Role::Leader as u8;
const FOLLOWER: u8 = Role::Follower as u8;

/// Among which earlier rows a row looks for its matches.
#[derive(Clone, Copy)]
pub enum Role {
    /// None: it is only found by others.
    Bystander,
    /// All.
    Leader,
    /// Those that are no followers.
    Follower,
}

/// Whole buckets, in any order.
#[derive(Clone, Copy)]
pub struct Postings<'a> {
    pub buckets: &'a [u64],
    pub keys: &'a [u64],
    pub ids: &'a [i64],
    /// Of the rows with one item hash, only the first is proposed to others.
    pub item_hashes: &'a [u64],
    /// Each a [`Role`].
    pub roles: &'a [u8],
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

/// With a `limit`, a row gets so many of its earliest candidates in each bucket, and as many of its
/// latest. A copy gets those of its original, and that.
pub fn candidates(
    postings: Postings,
    rung: &str,
    limit: Option<usize>,
    workers: Workers,
) -> Result<Candidates> {
    let Postings { buckets, keys, ids, item_hashes, roles } = postings;
    if [buckets.len(), keys.len(), item_hashes.len(), roles.len()] != [ids.len(); 4] {
        return Err(input!("the columns of the postings differ in length"));
    }
    let mut order: Vec<_> = (0..ids.len()).map(|at| (buckets[at], ids[at], at)).collect();
    order.sort_unstable();
    let (rung, mut found) = (parse("rung", rung.as_bytes())?, Candidates::default());
    let check_cancel = || workers.report("joining", 0, 1);
    for bucket in order.chunk_by(|a, b| a.0 == b.0).filter(|bucket| bucket.len() > 1) {
        let cuts = found.cut.len();
        found.extend(postings, bucket.iter().map(|it| it.2), rung, limit, &check_cancel)?;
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
        limit: Option<usize>,
        check_cancel: CancelCheck,
    ) -> Result<()> {
        let (mut all, mut led, mut passed) = (Rows::default(), Rows::default(), Vec::new());
        let mut originals = HashMap::new();
        for (done, at) in positions.enumerate() {
            if done % 64 == 63 {
                check_cancel()?;
            }
            let (key, id, role) = (postings.keys[at], postings.ids[at], postings.roles[at]);
            let original = *originals.entry(postings.item_hashes[at]).or_insert(id);
            if role == LEADER || role == FOLLOWER {
                let rows = if role == LEADER { &all } else { &led };
                let count = rows.ids.partition_point(|&other| other < original);
                if !select(rung, key, &rows.keys[..count], limit, &mut passed) {
                    self.cut.push(id);
                }
                if self.pairs.capacity() - self.pairs.len() < passed.len() {
                    memory::ensure(2 * (self.pairs.len() + passed.len()), size_of::<[i64; 2]>())?;
                }
                self.pairs.extend(passed.drain(..).map(|other| [rows.ids[other], id]));
                self.pairs.extend((original != id).then_some([original, id]));
            }
            if original == id {
                all.push(key, id);
                if role != FOLLOWER {
                    led.push(key, id);
                }
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Rows {
    keys: Vec<u64>,
    ids: Vec<i64>,
}

impl Rows {
    fn push(&mut self, key: u64, id: i64) {
        self.keys.push(key);
        self.ids.push(id);
    }
}

/// Fills `passed` with positions of the `keys` that pass against `key`, and says if that is all.
fn select(
    rung: Rung,
    key: u64,
    keys: &[u64],
    limit: Option<usize>,
    passed: &mut Vec<usize>,
) -> bool {
    let Some(limit) = limit else {
        rung.select(key, keys, passed);
        return true;
    };
    let add = |chunk: Range<usize>, passed: &mut Vec<usize>| {
        let known = passed.len();
        rung.select(key, &keys[chunk.clone()], passed);
        passed[known..].iter_mut().for_each(|position| *position += chunk.start);
    };
    let mut chunks = pieces(0..keys.len(), CHUNK);
    while passed.len() <= 2 * limit {
        let Some(chunk) = chunks.next() else { return true };
        add(chunk, passed);
    }
    passed.truncate(limit);
    let mut end = keys.len();
    while passed.len() < 2 * limit {
        let (known, start) = (passed.len(), end.saturating_sub(CHUNK));
        add(start..end, passed);
        passed[known..].reverse();
        end = start;
    }
    passed.truncate(2 * limit);
    false
}
