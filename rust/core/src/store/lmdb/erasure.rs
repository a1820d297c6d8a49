//! Overwrites what LMDB has forgotten, and still keeps in the data file:
//!
//! - in free pages, and in the unused middle or end of pages in use;
//! - in the branches of a tree, as keys that divide it.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::time::{Duration, Instant};

use super::descriptors::{read_at, write_at};
use super::mapping::Mapping;
use super::pages::Header;
use super::{Db, WriteTxn};
use crate::runtime::{Result, Workers, pieces};

/// How long reads that began before the removal are waited for.
const PATIENCE: Duration = Duration::from_secs(1);
const BYTES_A_STEP: usize = 1 << 20;

impl WriteTxn {
    /// Writes zeros over all that neither the newest commit nor a reader uses. The transaction must
    /// have changed nothing, and must be committed: that syncs the zeros, and replaces the commit before
    /// last, whose pages are gone.
    pub fn zero_unused(&self, workers: Workers) -> Result<()> {
        let (mapping, start) = (self.mapping(), Instant::now());
        let header = Header::read(&mapping.file)?;
        let oldest = loop {
            let oldest = oldest_read(mapping)?;
            if oldest >= header.commit || start.elapsed() > PATIENCE {
                break oldest;
            }
            workers.report("waiting", 0, 0)?;
            std::thread::sleep(Duration::from_millis(1));
        };
        let unused = header.unused(&mapping.file, oldest, workers)?;
        for (done, bytes) in unused.iter().enumerate() {
            clear(&mapping.file, bytes.clone(), || workers.report("erasing", done, unused.len()))?;
        }
        Ok(())
    }

    /// Makes the tree of `db` anew, from its present entries.
    pub fn rewrite(&mut self, db: Db, workers: Workers) -> Result<()> {
        let database = self.databases[db];
        let count = database.len(&self.txn)? as usize;
        let spool = self.temporary_file()?;
        let mut output = BufWriter::new(&spool);
        for (done, entry) in database.iter(&self.txn)?.enumerate() {
            workers.report("compacting", done, 2 * count)?;
            for part in <[_; 2]>::from(entry?) {
                output.write_all(&part.len().to_ne_bytes())?;
                output.write_all(part)?;
            }
        }
        output.rewind()?;
        database.clear(&mut self.txn)?;
        let (mut input, mut key, mut value) = (BufReader::new(&spool), Vec::new(), Vec::new());
        for done in count..2 * count {
            workers.report("compacting", done, 2 * count)?;
            read_part(&mut input, &mut key)?;
            read_part(&mut input, &mut value)?;
            self.append(db, &key, &value)?;
        }
        Ok(())
    }
}

fn read_part(input: &mut impl Read, part: &mut Vec<u8>) -> io::Result<()> {
    let mut len = [0; size_of::<usize>()];
    input.read_exact(&mut len)?;
    part.resize(usize::from_ne_bytes(len), 0);
    input.read_exact(part)
}

fn clear(file: &File, bytes: Range<usize>, report: impl Fn() -> Result<()>) -> Result<()> {
    for step in pieces(bytes, BYTES_A_STEP) {
        report()?;
        let mut found = read_at(file, step.start as u64, step.len())?;
        if found.iter().fold(0, |any, byte| any | byte) != 0 {
            found.fill(0);
            write_at(file, step.start as u64, &found)?;
        }
    }
    Ok(())
}

/// The oldest commit that any process is reading, or the largest number.
///
/// The lock file ends with a slot for each reader, which begins with its commit and its process.
fn oldest_read(mapping: &Mapping) -> Result<u64> {
    const SLOT: usize = 64;
    let Some(lock) = &mapping.lock else { return Ok(0) };
    mapping.env.clear_stale_readers()?;
    let first =
        lock.metadata()?.len().saturating_sub(SLOT as u64 * u64::from(mapping.env.max_readers()));
    let slots = read_at(lock, first, SLOT * mapping.env.info().number_of_readers as usize)?;
    let commits = slots.as_chunks::<SLOT>().0.iter().filter(|slot| slot[8..12] != [0; 4]);
    Ok(commits.map(|slot| bytemuck::pod_read_unaligned(&slot[..8])).min().unwrap_or(u64::MAX))
}
