//! Verifies everything in one commit.

use super::Snapshot;
use super::lmdb::Db;
use crate::runtime::{Error, Result, Workers, corrupt, pieces};

/// Keys looked up between two reports of progress.
const STEP: usize = 1 << 14;

impl Snapshot<'_> {
    /// Verifies all that the user stored, which nothing can make again.
    pub fn verify_sources(&self, workers: Workers) -> Result<()> {
        self.settings()?;
        self.queries()?;
        self.each_metadata(|_, _| {})?;
        self.verify_rows(workers)?;
        self.verify_keys(workers)
    }

    pub fn verify_rows(&self, workers: Workers) -> Result<()> {
        self.state().row_columns().try_for_each(|column| self.verify_column(column, workers))
    }

    /// Verifies what can be made again from the rows, apart from what only the method understands.
    pub fn verify_derived(&self, workers: Workers) -> Result<()> {
        self.plan()?;
        self.calibration()?;
        self.advice()?;
        self.state()
            .derived_columns()
            .try_for_each(|column| self.verify_column(column, workers))?;
        let expected: usize = self.state().columns().map(|column| column.entries()).sum();
        if self.txn.count(Db::Columns)? != expected as u64 {
            return Err(corrupt!("it holds blocks of no column"));
        }
        Ok(())
    }

    /// Each live row's key leads to that row, no other key exists, and every payload is theirs.
    fn verify_keys(&self, workers: Workers) -> Result<()> {
        let state = self.state();
        let (live, mut payloads) = (self.live_rows(state.numbers())?, 0);
        let disagree = || -> Error { corrupt!("its keys and its rows disagree") };
        let stored = self.stored_items();
        let positions = stored.stretches().map(|(places, _)| places.positions(state.numbers()));
        let count = positions.map(|it| Ok(it?.len())).sum::<Result<usize>>()?;
        let entries = live.len() - live.partition_point(|&row| row < state.ascending);
        if [live.len(), count] != [state.live(), state.stored()].map(|it| it as usize)
            || self.txn.count(Db::Keys)? != entries as u64
        {
            return Err(disagree());
        }
        let has_payloads = self.has_payloads()?;
        for step in pieces(0..live.len(), STEP) {
            workers.report("checking", step.start, live.len())?;
            let rows = &live[step];
            let keys = self.keys_of(rows.iter().copied())?;
            if self.rows_of(&keys)? != rows {
                return Err(disagree());
            }
            for position in (0..rows.len()).filter(|_| has_payloads) {
                payloads += u64::from(self.payload(&keys, position, &mut Vec::new())?.is_some());
            }
        }
        if self.txn.count(Db::Payloads)? != payloads {
            return Err(corrupt!("it holds a payload of no item"));
        }
        Ok(())
    }
}
