//! Copies one commit into a new index, without the free pages.

use std::path::Path;

use heed::PutFlags;

use super::mapping::{Databases, Mapping};
use super::{Snapshot, directory};
use crate::{Result, Workers};

impl Snapshot<'_> {
    /// The copy appears at `path` whole or not at all.
    pub fn copy_to(&self, path: &Path, workers: Workers) -> Result<()> {
        let (total, mut done) = (self.used_bytes(), 0);
        directory::publish(path, |scratch| {
            Mapping::fill_new(scratch, total + total / 8, |txn, copies: Databases| {
                for (database, copy) in self.databases.all().into_iter().zip(copies.all()) {
                    self.each(database, |key, value| {
                        workers.report("copying", done, total)?;
                        done += key.len() + value.len();
                        Ok(copy.put_with_flags(txn, PutFlags::APPEND, key, value)?)
                    })?;
                }
                Ok(())
            })
        })
    }
}
