//! Answers queries from the slices, beginning with the tiles whose rows can be nearest.

use super::counting::at_least;
use super::{Slice, TILE, WIDTHS, ones, set_bits};
use crate::method::parts::{self, misfit};
use crate::method::{Corpus, Guarantee, Search, Searcher};
use crate::runtime::Result;
use crate::simd::prefetch;
use crate::store::{Column, ColumnReader, Snapshot};

/// More than the rounding of a distance, and of the arithmetic here.
const ROUNDING: f64 = 1e-9;

struct Part<'s> {
    rows: ColumnReader<'s>,
    tiles: ColumnReader<'s>,
    slices: ColumnReader<'s>,
}

pub struct SlicesSearcher<'s>(Vec<Part<'s>>);

impl<'s> SlicesSearcher<'s> {
    pub fn new(snapshot: &'s Snapshot<'s>, bits: usize) -> Result<Self> {
        let open = |(_, columns): (_, [Column; 3])| {
            let (rows, tiles) = (columns[0].len(), columns[0].len().div_ceil(TILE));
            if columns.map(|it| it.width()) != WIDTHS
                || columns.map(|it| it.len()) != [rows, tiles, tiles * bits]
            {
                return Err(misfit());
            }
            let [rows, tiles, slices] = columns.map(|it| ColumnReader::new(snapshot, it));
            Ok(Part { rows, tiles, slices })
        };
        let parts = parts::all(snapshot, &snapshot.state().buckets.segments)?;
        parts.into_iter().map(open).collect::<Result<_>>().map(Self)
    }
}

impl Searcher for SlicesSearcher<'_> {
    fn batch_size(&self) -> usize {
        16
    }

    fn search(&self, corpus: &Corpus, searches: &mut [Search]) -> Result<()> {
        for search in searches.iter_mut().filter(|search| search.wants_more()) {
            let bits: Vec<_> = set_bits(search.query.item()).collect();
            self.0.iter().try_for_each(|part| part.search(&bits, corpus, search))?;
            search.guarantee = Some(Guarantee::Exact);
        }
        Ok(())
    }
}

impl<'s> Part<'s> {
    fn search(&self, bits: &[usize], corpus: &Corpus, search: &mut Search) -> Result<()> {
        (search.check_cancel)()?;
        let own = bits.len() as f64;
        let spans = self.tiles.to_vec::<u32>(0..self.tiles.len())?;
        let spans = spans.as_chunks().0;
        let highest_similarity = |&[fewest, most]: &[u32; 2]| {
            let other = own.max(fewest.into()).min(most.into());
            if other == own { 1.0 } else { own.min(other) / own.max(other) }
        };
        let needed = |search: &Search| (1.0 - search.best.bound() - ROUNDING).max(0.0);
        let mut tiles: Vec<_> = spans.iter().map(highest_similarity).zip(0..).collect();
        tiles.retain(|it| it.0 >= needed(search));
        tiles.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        let (mut slices, mut next, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        self.fetch(tiles.first().map(|it| it.1), bits, &mut next)?;
        for (at, &(highest, tile)) in tiles.iter().enumerate() {
            let needed = needed(search);
            if highest < needed || !search.wants_more() {
                break;
            }
            std::mem::swap(&mut slices, &mut next);
            self.fetch(tiles.get(at + 1).map(|it| it.1), bits, &mut next)?;
            let shared = needed / (1.0 + needed) * (own + f64::from(spans[tile][0]));
            let places = ones(at_least(&slices, shared.ceil() as u32).into_iter());
            rows.clear();
            for place in places.map(|it| tile * TILE + it).take_while(|&it| it < self.rows.len()) {
                rows.extend(Some(*self.rows.number(place)?).filter(|&it| corpus.is_eligible(it)));
            }
            corpus.verify(rows.iter().copied(), search)?;
        }
        Ok(())
    }

    /// Lists the slices of `bits` in a tile, and starts loading them.
    fn fetch(&self, tile: Option<usize>, bits: &[usize], all: &mut Vec<&'s Slice>) -> Result<()> {
        all.clear();
        let Some(tile) = tile else { return Ok(()) };
        for bit in bits {
            let slice: &Slice = self.slices.array(bit * self.tiles.len() + tile)?;
            prefetch(slice);
            all.push(slice);
        }
        Ok(())
    }
}
