//! Leaves nothing of what was removed in the data file.
//!
//! LMDB forgets data without overwriting it. [`erase`] and [`Writer::rewrite_lookups`] clear the file.
//! But LMDB also reuses the page buffers of every process that has written, uncleared. So the state
//! counts erasures, and a writer that meets a new count first gets new buffers.

use std::sync::Arc;

use super::Writer;
use super::lmdb::{Attempts, Db, Deadline, Env};
use crate::runtime::{Error, Result, Workers};

/// Writes zeros over all that neither the newest commit nor a reader uses.
pub fn erase(env: &Arc<Env>, deadline: Deadline, workers: Workers) -> Result<()> {
    loop {
        let writer = Writer::begin(env, Attempts::Many, deadline)?;
        writer.txn.zero_unused(workers)?;
        match writer.commit() {
            Err(Error::MapFull) => {}
            committed => return committed,
        }
    }
}

impl Writer {
    /// Asks that [`erase`] follow the commit.
    pub fn call_for_erasure(&mut self) {
        self.state.erasures = self.state.erasures.wrapping_add(1);
        self.is_erasure_due = true;
    }

    /// Makes the trees of the keys and of the payloads anew, so that no branch holds a removed key.
    pub(super) fn rewrite_lookups(&mut self, workers: Workers) -> Result<()> {
        self.txn.rewrite(Db::Keys, workers)?;
        self.txn.rewrite(Db::Payloads, workers)
    }
}
