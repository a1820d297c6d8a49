//! Checking an index, and backing it up.

use std::path::Path;

use super::{Reader, Source};
use crate::item::{ElementType, KeyKind};
use crate::metric::{Metric, TLSH_BYTES};
use crate::runtime::{Result, Workers, corrupt, mendable};
use crate::store::{ReadTxn, Snapshot, ViewCache, require_vacant};

impl Source {
    /// Reads all of the pinned commit, or else of the newest, and names the first damage.
    pub fn check(&self, workers: Workers) -> Result<()> {
        self.checked(workers).map(drop)
    }

    /// Writes a copy of that commit, unless it is damaged.
    pub fn backup(&self, path: &Path, workers: Workers) -> Result<()> {
        require_vacant(path)?;
        self.checked(workers)?.copy_to(path, workers)
    }

    fn checked(&self, workers: Workers) -> Result<Snapshot<'_>> {
        let txn = ReadTxn::verified(&self.index().env, self.pinned_commit()?.as_deref(), workers)?;
        let snapshot = Snapshot::committed(txn, &ViewCache::default())?;
        snapshot.verify_sources(workers)?;
        let reader = self.index().reader(&snapshot);
        reader.check_shape()?;
        reader.queries()?;
        snapshot.verify_derived(workers).map_err(mendable)?;
        for buckets in [&snapshot.state().buckets].into_iter().chain(&snapshot.state().next) {
            let method = reader.load_method(buckets).map_err(mendable)?;
            if let Some(plan) = method.as_deref().and_then(|it| it.graph()) {
                plan.check(&snapshot, buckets, workers).map_err(mendable)?;
            }
        }
        Ok(snapshot)
    }
}

impl Reader<'_> {
    /// The bytes of an item whose coordinates are of the type `element`, if all have as many.
    pub(super) fn item_width(&self, element: ElementType) -> Option<usize> {
        let dim = self.dim().unwrap_or(0);
        match self.metric() {
            metric if metric.is_ragged() => None,
            Metric::Tlsh => Some(TLSH_BYTES),
            Metric::Hamming | Metric::Tanimoto => Some(dim.div_ceil(8)),
            _ => Some(dim.saturating_mul(element.bytes())),
        }
    }

    /// Whether the columns of the rows are what the settings call for.
    pub(super) fn check_shape(&self) -> Result<()> {
        let state = self.snapshot.state();
        let Some(rows) = state.rows else { return Ok(()) };
        let metric = self.metric();
        let key_width = (state.key_kind == Some(KeyKind::Int)).then_some(8);
        if state.key_kind.is_none()
            || rows.element != self.settings.element_type()
            || (rows.element != ElementType::Float32 && !metric.is_dense())
            || !rows.items.has_shape(self.item_width(rows.element), 8)
            || !rows.keys.has_shape(key_width, 1)
        {
            return Err(corrupt!("its rows do not fit its settings"));
        }
        Ok(())
    }
}
