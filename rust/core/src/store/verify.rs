//! Verifies everything in one commit.

use super::pages::Header;
use super::snapshot::Reading;
use super::{Env, Snapshot, ValuesReader, ViewCache};
use crate::error::corrupt;
use crate::workers::pieces;
use crate::{Error, Keys, Result, Workers};

/// Keys looked up between two reports of progress.
const STEP: usize = 1 << 14;

impl<'t> Snapshot<'t> {
    /// The newest commit, if LMDB's pages, the items, the keys and the payloads are sound.
    pub fn verified(env: &'t Env, workers: Workers) -> Result<Self> {
        // Even beginning a transaction reads the map.
        Header::read(&env.guard()?.mapping().file)?;
        let reading = Reading::begin(env)?;
        let file = &reading.guard.mapping().file;
        Header::read(file)?.verify(file, None, workers)?;
        reading.guard.begin_sweep();
        let snapshot = Self::of(reading, &ViewCache::default())?;
        snapshot.settings()?;
        snapshot.queries()?;
        snapshot.verify_rows(workers)?;
        snapshot.verify_keys(workers)?;
        Ok(snapshot)
    }

    pub fn verify_rows(&self, workers: Workers) -> Result<()> {
        self.state().row_columns().try_for_each(|column| self.verify_column(column, workers))
    }

    /// Verifies what can be made again from the rows, apart from what only the method understands.
    pub fn verify_derived(&self, workers: Workers) -> Result<()> {
        self.plan()?;
        self.calibration()?;
        self.state()
            .derived_columns()
            .try_for_each(|column| self.verify_column(column, workers))?;
        let expected: usize = self.state().columns().map(|column| column.entries()).sum();
        if self.count(self.databases.columns)? != expected as u64 {
            return Err(corrupt!("it holds blocks of no column"));
        }
        Ok(())
    }

    /// Each live row's key leads to that row, no other key exists, and every payload is theirs.
    fn verify_keys(&self, workers: Workers) -> Result<()> {
        let state = self.state();
        let (live, mut payloads) = (self.live_rows(0..state.len())?, 0);
        let disagree = || -> Error { corrupt!("its keys and its rows disagree") };
        let entries = live.len() - live.partition_point(|&row| row < state.ascending);
        if live.len() != state.live() as usize || self.count(self.databases.keys)? != entries as u64
        {
            return Err(disagree());
        }
        let stored = state.rows.map(|rows| ValuesReader::new(self, rows.keys));
        let has_payloads = self.has_payloads()?;
        for step in pieces(0..live.len(), STEP) {
            workers.report("checking", step.start, live.len())?;
            let (rows, mut keys) = (&live[step], Keys::empty(state.key_kind));
            for (stored, &row) in stored.iter().cycle().zip(rows) {
                keys.push(&stored.get(row)?)?;
            }
            if self.rows_of(&keys)? != rows {
                return Err(disagree());
            }
            for position in (0..rows.len()).filter(|_| has_payloads) {
                payloads += u64::from(self.payload(&keys, position, &mut Vec::new())?.is_some());
            }
        }
        if self.count(self.databases.payloads)? != payloads {
            return Err(corrupt!("it holds a payload of no item"));
        }
        Ok(())
    }
}
