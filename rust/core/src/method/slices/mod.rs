//! Fingerprints under Tanimoto's measure: for each bit, a bitmap of the rows that have it.
//!
//! A query reads only the bitmaps of its own bits, and adds them up for many rows at once. That counts
//! the bits that each row shares with it, so nothing is missed. The rows of a [part](super::parts) are
//! sorted by how many bits they have, and lie in *tiles*. The rows of a tile so need about as many
//! shared bits to be hits, and a tile of rows with too few or too many bits is not read at all.
//!
//! | Column | Record       | Meaning                                                       |
//! | ------ | ------------ | ------------------------------------------------------------- |
//! | rows   | `u32`        | the row at each place                                         |
//! | tiles  | `u32`, `u32` | the fewest and the most bits of a row in each tile            |
//! | slices | 2,048 bits   | bit after bit, and for each tile: the places that have the bit |

mod counting;
mod probe;

use std::ops::Range;

use bytemuck::cast_slice;
use probe::SlicesSearcher;

use super::parts::{self, PartWriter, RowRun};
use super::{Advisor, Corpus, Method, Request, Searcher};
use crate::runtime::{Result, Workers, memory};
use crate::simd;
use crate::store::{Column, Merge, Segment, Snapshot, Writer};

const TILE: usize = 2048;
type Slice = [u64; TILE / 64];
const WIDTHS: [usize; 3] = [4, 8, size_of::<Slice>()];
/// If a smaller share of the rows is eligible, a scan of those is cheaper.
const LEAST_SHARE: f64 = 1.0 / 64.0;

pub struct Slices {
    pub dim: usize,
    /// The bytes of rows at which a part ends.
    pub part_bytes: usize,
}

/// The positions of the bits of `code`, each byte from its lowest bit up.
fn set_bits(code: &[u8]) -> impl Iterator<Item = usize> {
    let (words, rest) = code.as_chunks();
    let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    ones(words.iter().copied().map(u64::from_le_bytes).chain([last]))
}

fn ones(words: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
    words.enumerate().flat_map(|(at, word)| simd::ones(word).map(move |bit| 64 * at + bit))
}

impl Slices {
    /// How many bits have slices.
    fn bits(&self) -> usize {
        self.dim.next_multiple_of(8)
    }
}

impl PartWriter<3> for Slices {
    fn part_size(&self) -> usize {
        self.part_bytes
    }

    fn size_of(&self, bytes: usize) -> usize {
        bytes
    }

    fn write_part(
        &self,
        writer: &mut Writer,
        live: RowRun,
        _: Range<u32>,
        workers: Workers,
    ) -> Result<[Column; 3]> {
        memory::ensure(live.rows.len().next_multiple_of(TILE), 16 + self.bits() / 8)?;
        let snapshot = writer.snapshot()?;
        let items = snapshot.stored_items();
        let counted = workers.map("counting", live.rows.chunks(TILE), |rows| {
            let count = |&row: &u32| Ok((set_bits(&items.get(row)?).count() as u32, row));
            rows.iter().map(count).collect::<Result<Vec<_>>>()
        })?;
        let mut sorted = counted.concat();
        sorted.sort_unstable();
        let tiles = workers.map("listing", sorted.chunks(TILE), |tile| {
            let mut slices = vec![Slice::default(); self.bits()];
            for (place, &(_, row)) in tile.iter().enumerate() {
                set_bits(&items.get(row)?)
                    .for_each(|it| slices[it][place / 64] |= 1 << (place % 64));
            }
            Ok(slices)
        })?;
        drop(items);
        drop(snapshot);
        let mut columns = WIDTHS.map(|width| writer.state.new_column(width));
        let rows: Vec<_> = sorted.iter().map(|it| it.1).collect();
        let spans: Vec<_> = sorted.chunks(TILE).map(|it| [it[0].0, it[it.len() - 1].0]).collect();
        writer.append(&mut columns[0], cast_slice(&rows))?;
        writer.append(&mut columns[1], cast_slice(&spans))?;
        let count = tiles.len();
        for step in columns[2].steps(count * self.bits(), TILE) {
            workers.report("storing", step.start, count * self.bits())?;
            let slices: Vec<_> = step.map(|at| tiles[at % count][at / count]).collect();
            writer.append(&mut columns[2], cast_slice(&slices))?;
        }
        Ok(columns)
    }
}

impl Method for Slices {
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
        corpus: &Corpus,
        _: &Request,
        _: Advisor,
    ) -> Result<Option<Box<dyn Searcher + 's>>> {
        if corpus.share() < LEAST_SHARE {
            return Ok(None);
        }
        Ok(Some(Box::new(SlicesSearcher::new(snapshot, self.bits())?)))
    }
}
