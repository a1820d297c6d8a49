//! Joins the rows of each bucket with each other.
//!
//! A pair is a candidate exactly when a query for one of its rows would find the other, so it has
//! the rung's recall. It belongs to the first table in which it passes, and is verified only there.
//! To know which table that is, the join holds every row's keys in memory. It needs no set of the
//! pairs seen.

use super::Tables;
use super::rung::Rung;
use crate::method::postings::{PostingKeys, leading};
use crate::method::{Join, Search};
use crate::runtime::{CancelCheck, Result, Workers, corrupt};
use crate::store::Snapshot;

/// A row meets the others of its bucket in chunks that grow from the first size to the second.
const CHUNKS: (usize, usize) = (4, 4096);
const TASK: usize = 4096;

impl Tables {
    /// Returns the rows for which no rung, or not the common one, covers the radius.
    pub(super) fn join_on(
        &self,
        ladder: &[Rung],
        snapshot: &Snapshot,
        join: &Join,
        workers: Workers,
    ) -> Result<Vec<u32>> {
        let rounding = |row| join.corpus.item(row).map(|item| self.hasher.rounding(&item));
        let (radius, typical) = (join.rule.radius, rounding(join.rows[join.rows.len() / 2])?);
        let Some(&rung) = ladder.iter().find(|rung| typical.narrow(rung.radius) >= radius) else {
            return Ok(join.rows.to_vec());
        };
        let hasher = &self.hasher;
        let covered = workers.map("joining", join.rows.chunks(TASK), |rows| {
            let covers =
                |&row| Ok(hasher.rounding(&join.corpus.item(row)?).narrow(rung.radius) >= radius);
            rows.iter().map(covers).collect::<Result<Vec<_>>>()
        })?;
        let mut covered = covered.into_iter().flatten();
        let (rows, others): (Vec<u32>, _) =
            join.rows.iter().partition(|_| covered.next() == Some(true));
        let (keys, tables) = (self.keys_by_row(snapshot, workers)?, hasher.tables());
        let joiner = Joiner { join, rung, keys, first: snapshot.state().numbers().start, tables };
        workers.map_long("joining", 0..tables, |table, check_cancel| {
            joiner.table(table, &rows, check_cancel)
        })?;
        Ok(others)
    }

    /// The keys of the first row in all tables, then those of the second, and so on.
    fn keys_by_row(&self, snapshot: &Snapshot, workers: Workers) -> Result<Vec<u64>> {
        let (state, tables) = (snapshot.state(), self.hasher.tables());
        let first = state.numbers().start;
        let mut keys = vec![0; state.numbers().len() * tables];
        for segment in self.open(snapshot)? {
            for table in 0..tables {
                workers.report("gathering", table, tables)?;
                for (key, row) in segment.of_table(table)?.filter(|&(_, row)| row >= first) {
                    let place = keys.get_mut((row - first) as usize * tables + table);
                    *place.ok_or_else(|| corrupt!("a posting leads to no row"))? = key;
                }
            }
        }
        for tail in snapshot.live_rows(state.buckets.indexed..state.len())?.chunks(64) {
            workers.report("gathering", tables, tables)?;
            let hash = |items: &[&[u8]]| self.hasher.keys(items, 0..tables);
            let hashed = snapshot.items().with_all(tail.iter().copied(), hash)?;
            for (at, key) in hashed.into_iter().enumerate() {
                keys[(tail[at % tail.len()] - first) as usize * tables + at / tail.len()] = key;
            }
        }
        Ok(keys)
    }
}

struct Joiner<'a> {
    join: &'a Join<'a>,
    rung: Rung,
    /// Those of each row from `first` on.
    keys: Vec<u64>,
    first: u32,
    tables: usize,
}

impl Joiner<'_> {
    fn keys_of(&self, row: u32) -> &[u64] {
        &self.keys[(row - self.first) as usize * self.tables..][..self.tables]
    }

    fn table(&self, table: usize, rows: &[u32], check_cancel: CancelCheck) -> Result<()> {
        let mut postings: Vec<_> =
            rows.iter().map(|&row| (self.keys_of(row)[table], row)).collect();
        postings.sort_unstable_by_key(|&(key, _)| key);
        let (keys, rows): (Vec<u64>, Vec<u32>) = postings.into_iter().unzip();
        let (prefix, mut start) = (leading(self.rung.depth), 0);
        for keys in keys.chunk_by(|a, b| (a ^ b) & prefix == 0) {
            if keys.len() > 1 {
                self.bucket(table, keys, &rows[start..][..keys.len()], check_cancel)?;
            }
            start += keys.len();
        }
        Ok(())
    }

    /// Compares each row with those before it, from the nearest back. A run of rows that are linked
    /// with each other is passed over once the row is linked with one, so clustering a crowd of
    /// near copies takes linear time.
    fn bucket(
        &self,
        table: usize,
        keys: &[u64],
        rows: &[u32],
        check_cancel: CancelCheck,
    ) -> Result<()> {
        let (links, mut run_starts, mut passed) = (self.join.links, vec![0], Vec::new());
        for at in 1..rows.len() {
            if at % 64 == 0 {
                check_cancel()?;
            }
            let (row, mut end, mut chunk) = (rows[at], at, CHUNKS.0);
            while end > 0 {
                let last = end - 1;
                while end > 0 && links.are_linked(row, rows[end - 1]) {
                    (end, chunk) = (run_starts[end - 1], CHUNKS.0);
                    run_starts[last] = end;
                }
                let start = end.saturating_sub(chunk);
                self.rung.select(keys[at], &keys[start..end], &mut passed);
                let others = passed.drain(..).map(|position| rows[start + position]);
                let is_new = |&other: &u32| {
                    !links.are_linked(row, other) && !self.met_before(table, row, other)
                };
                self.verify(row, others.filter(is_new), check_cancel)?;
                (end, chunk) = (start, CHUNKS.1.min(8 * chunk));
            }
            run_starts.push(if links.are_linked(row, rows[at - 1]) {
                run_starts[at - 1]
            } else {
                at
            });
        }
        Ok(())
    }

    fn met_before(&self, table: usize, a: u32, b: u32) -> bool {
        let mut earlier = self.keys_of(a)[..table].iter().zip(self.keys_of(b));
        earlier.any(|(&a, &b)| self.rung.passes(a, b))
    }

    fn verify(
        &self,
        row: u32,
        others: impl Iterator<Item = u32>,
        check_cancel: CancelCheck,
    ) -> Result<()> {
        let (&Join { metric, rule, corpus, links, .. }, mut others) =
            (self.join, others.peekable());
        if others.peek().is_none() {
            return Ok(());
        }
        let item = corpus.item(row)?;
        let mut search = Search::new(metric, &item, rule.request(usize::MAX).goal, check_cancel);
        corpus.verify(others, &mut search)?;
        links.link(row, &search.best.into_sorted())
    }
}
