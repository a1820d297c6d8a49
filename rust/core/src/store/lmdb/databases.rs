//! The named databases of an index, and the version of their format.

use std::ops::{Index, RangeInclusive};

use heed::types::Bytes;
use heed::{CommitToken, OnCommit, RoTxn, RwTxn};

use crate::runtime::{Error, Result, corrupt};

/// What is written. Every commit gives an index this version.
pub const FORMAT_VERSION: u32 = 4;
/// What is read.
const FORMAT_VERSIONS: RangeInclusive<u32> = 2..=FORMAT_VERSION;
/// The key of the version, in [`Db::Meta`].
pub const FORMAT: &[u8] = b"format";

#[derive(Clone, Copy)]
pub enum Db {
    Meta,
    Columns,
    Keys,
    Payloads,
    Removed,
}

impl Db {
    pub(super) const ALL: [Self; 5] =
        [Self::Meta, Self::Columns, Self::Keys, Self::Payloads, Self::Removed];

    pub(super) fn name(self) -> &'static str {
        ["meta", "columns", "keys", "payloads", "removed"][self as usize]
    }
}

pub type Database<'t> = heed::Database<'t, Bytes, Bytes>;

#[derive(Clone, Copy)]
pub struct Databases<'t>([Database<'t>; 5]);

impl<'t> Databases<'t> {
    pub fn find(find: impl FnMut(Db) -> Result<Database<'t>>) -> Result<Self> {
        let [meta, columns, keys, payloads, removed] = Db::ALL.map(find);
        Ok(Self([meta?, columns?, keys?, payloads?, removed?]))
    }
}

impl<'t> Index<Db> for Databases<'t> {
    type Output = Database<'t>;

    fn index(&self, db: Db) -> &Database<'t> {
        &self.0[db as usize]
    }
}

impl OnCommit for Databases<'_> {
    type Committed = Databases<'static>;

    fn on_commit(self, token: &CommitToken) -> Self::Committed {
        Databases(self.0.map(|database| database.on_commit(token)))
    }
}

/// The version that is stored in `meta`, if this release reads it.
pub fn format_version(txn: &RoTxn, meta: Database) -> Result<u32> {
    let stored = meta.get(txn, FORMAT)?.and_then(|bytes| bytes.try_into().ok());
    match stored.map(u32::from_le_bytes) {
        Some(version) if FORMAT_VERSIONS.contains(&version) => Ok(version),
        Some(found) => Err(Error::Incompatible { found, readable: FORMAT_VERSIONS }),
        None => Err(corrupt!("it has no format version")),
    }
}

pub fn set_format_version(txn: &mut RwTxn, meta: Database) -> heed::Result<()> {
    meta.put(txn, FORMAT, &FORMAT_VERSION.to_le_bytes())
}
