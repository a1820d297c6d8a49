//! Which state of an index a call reads.

use std::sync::{Arc, OnceLock};

use super::reader::Loaded;
use super::{Context, Index, Need, Reader, Transaction};
use crate::runtime::fork::ProcessOwned;
use crate::runtime::{Error, Mutex, Result};
use crate::store::{PinnedCommit, ReadTxn, Snapshot, ViewCache};

#[derive(Clone)]
pub enum Source {
    /// The newest commit as each call begins.
    Newest(Arc<Index>),
    Pinned(Arc<Pinned>),
    /// With the writes made so far. Only its own thread can read it.
    Transaction(Transaction),
}

/// One commit, which stays readable whatever is written later.
pub struct Pinned {
    index: Arc<Index>,
    /// There is none once it is released.
    commit: ProcessOwned<Mutex<Option<Arc<PinnedCommit>>>>,
    views: ProcessOwned<ViewCache>,
    method: ProcessOwned<OnceLock<Loaded>>,
}

impl Source {
    pub fn index(&self) -> &Arc<Index> {
        match self {
            Self::Newest(index) => index,
            Self::Pinned(pinned) => &pinned.index,
            Self::Transaction(transaction) => transaction.index(),
        }
    }

    /// A source that stays on this one's commit if that is pinned, and otherwise on the newest. It
    /// begins with all that the handle knows of that commit.
    pub fn pin(&self) -> Result<Self> {
        let index = self.index();
        let commit = match self.pinned_commit()? {
            Some(commit) => commit,
            None => Arc::new(PinnedCommit::new(&index.env)?),
        };
        Snapshot::committed(ReadTxn::begin(&index.env, Some(&commit))?, &index.views)?;
        Ok(Self::Pinned(Arc::new(Pinned {
            index: Arc::clone(index),
            commit: ProcessOwned::new(Mutex::new(Some(commit))),
            views: ProcessOwned::new(ViewCache::clone(&index.views)),
            method: ProcessOwned::new(OnceLock::new()),
        })))
    }

    /// Lets go of a pinned commit, once the calls under way have ended. Later ones fail.
    pub fn release(&self) {
        if let Self::Pinned(pinned) = self
            && !pinned.commit.is_inherited()
        {
            pinned.commit.lock().take();
        }
    }

    pub(super) fn pinned_commit(&self) -> Result<Option<Arc<PinnedCommit>>> {
        let Self::Pinned(pinned) = self else { return Ok(None) };
        let commit = (!pinned.commit.is_inherited()).then(|| pinned.commit.lock().clone());
        commit.flatten().map(Some).ok_or_else(|| Error::Storage("the snapshot is closed".into()))
    }

    /// A transaction first does as much of its upkeep as the call has `need` of.
    pub fn read<T>(
        &self,
        need: Need,
        context: Context,
        read: impl FnOnce(&Reader) -> Result<T>,
    ) -> Result<T> {
        let index = self.index();
        let committed = |views| {
            let txn = ReadTxn::begin(&index.env, self.pinned_commit()?.as_deref())?;
            Snapshot::committed(txn, views)
        };
        match self {
            Self::Newest(_) => read(&index.reader(&committed(&index.views)?)),
            Self::Pinned(pinned) => {
                read(&index.reader(&committed(&pinned.views)?).keeping_method_in(&pinned.method))
            }
            Self::Transaction(transaction) => {
                transaction.prepare_read(need, context)?;
                transaction.read(read)
            }
        }
    }
}
