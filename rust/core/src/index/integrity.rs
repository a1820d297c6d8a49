//! Checking an index, and backing it up.

use std::path::Path;

use super::Index;
use crate::element::ElementType;
use crate::error::{corrupt, mendable};
use crate::metric::TLSH_BYTES;
use crate::store::Snapshot;
use crate::{KeyKind, Metric, Result, Workers};

impl Index {
    /// Reads all of the newest commit, and names the first damage.
    pub fn check(&self, workers: Workers) -> Result<()> {
        self.checked(workers).map(drop)
    }

    /// Writes a copy of the newest commit, unless that is damaged.
    pub fn backup(&self, path: &Path, workers: Workers) -> Result<()> {
        crate::store::require_vacant(path)?;
        self.checked(workers)?.copy_to(path, workers)
    }

    /// Verifies the items and their keys, in this thread's transaction if it has one.
    pub fn check_rows(&self, workers: Workers) -> Result<()> {
        self.read(|snapshot| snapshot.verify_rows(workers))
    }

    fn checked(&self, workers: Workers) -> Result<Snapshot<'_>> {
        let snapshot = Snapshot::verified(&self.env, workers)?;
        self.check_shape(&snapshot)?;
        let derived = snapshot.verify_derived(workers).and_then(|()| self.load_method(&snapshot));
        derived.map_err(mendable)?;
        Ok(snapshot)
    }

    /// Whether the columns of the rows are what the settings call for.
    pub(super) fn check_shape(&self, snapshot: &Snapshot) -> Result<()> {
        let (state, dim) = (snapshot.state(), self.dim(snapshot).unwrap_or(0));
        let Some(rows) = state.rows else { return Ok(()) };
        let metric = self.metric_in(snapshot);
        let width = match metric {
            _ if metric.is_on_sets() || metric.is_sparse() => None,
            Metric::Tlsh => Some(TLSH_BYTES),
            Metric::Hamming => Some(dim.div_ceil(8)),
            _ => Some(dim.saturating_mul(rows.element.bytes())),
        };
        let key_width = (state.key_kind == Some(KeyKind::Int)).then_some(8);
        if state.key_kind.is_none()
            || rows.element != self.element_type()
            || (rows.element != ElementType::Float32 && !metric.is_dense())
            || !rows.items.has_shape(width, 8)
            || !rows.keys.has_shape(key_width, 1)
        {
            return Err(corrupt!("its rows do not fit its settings"));
        }
        Ok(())
    }
}
