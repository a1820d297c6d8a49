//! Finds identical items, so that a flood of them can be treated as one.

use std::ops::Deref;

use xxhash_rust::xxh3::xxh3_64;

use crate::runtime::{Result, Workers, pieces};

const TASK: usize = 4096;

/// For each of `count` items, the position of its original: the first with the same bytes. After a
/// collision of hashes a copy may count as an original, which costs only time.
pub fn originals<Item: Deref<Target = [u8]>>(
    count: usize,
    item: impl Fn(usize) -> Result<Item> + Sync,
    workers: Workers,
) -> Result<Vec<u32>> {
    let hashed =
        workers.map_long("comparing", pieces(0..count, TASK), |positions, check_cancel| {
            let hash = |at: usize| {
                if at.is_multiple_of(64) {
                    check_cancel()?;
                }
                Ok((xxh3_64(&item(at)?), at as u32))
            };
            positions.map(hash).collect::<Result<Vec<_>>>()
        })?;
    let mut hashed = hashed.concat();
    hashed.sort_unstable();
    let mut originals: Vec<u32> = (0..count as u32).collect();
    for run in hashed.chunk_by(|a, b| a.0 == b.0).filter(|run| run.len() > 1) {
        let first = item(run[0].1 as usize)?;
        for &(_, at) in &run[1..] {
            workers.report("comparing", 1, 1)?;
            if *item(at as usize)? == *first {
                originals[at as usize] = run[0].1;
            }
        }
    }
    Ok(originals)
}
