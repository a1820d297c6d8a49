//! Copies one commit into a new index, without the free pages.

use std::path::Path;

use heed::{EnvFlags, PutFlags};

use super::mapping::Mapping;
use super::{Db, ReadTxn, directory};
use crate::runtime::{Result, Workers};

impl ReadTxn<'_> {
    /// The copy appears at `path` whole or not at all.
    pub fn copy_to(&self, path: &Path, workers: Workers) -> Result<()> {
        let (total, mut done) = (self.committed_bytes(), 0);
        directory::publish(path, |scratch| {
            Mapping::fill_new(scratch, total + total / 8, EnvFlags::NO_LOCK, |txn, copies| {
                Db::ALL.into_iter().try_for_each(|db| {
                    self.each(db, &[], |key, value| {
                        workers.report("copying", done, total)?;
                        done += key.len() + value.len();
                        Ok(copies[db].put_with_flags(txn, PutFlags::APPEND, key, value)?)
                    })
                })
            })
        })
    }
}
