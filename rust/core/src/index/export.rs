//! Hands out what is stored, some rows at a time.

use super::Reader;
use crate::filter::Filter;
use crate::item::Keys;
use crate::runtime::{Result, Workers};

/// A step ends at about so many bytes of items and payloads, or so many rows.
const STEP: (usize, usize) = (16 << 20, 1 << 14);

pub struct Exported {
    pub keys: Keys,
    /// Vectors have `f32` coordinates.
    pub items: Vec<Vec<u8>>,
    pub payloads: Vec<Option<Vec<u8>>>,
}

impl Reader<'_> {
    /// Gives `take` the items that pass `filter`, in order. Returns their number.
    pub fn export(
        &self,
        filter: Option<&Filter>,
        workers: Workers,
        take: &dyn Fn(Exported) -> Result<()>,
    ) -> Result<usize> {
        let snapshot = self.snapshot;
        snapshot.begin_sweep();
        // The copy has no checksums that would show damage later.
        snapshot.verify_rows(workers)?;
        let all = self.rows(filter, workers)?;
        let mut left = &all[..];
        while !left.is_empty() {
            workers.report("exporting", all.len() - left.len(), all.len())?;
            take(self.exported(snapshot.split_off_step(&mut left, STEP)?)?)?;
        }
        Ok(all.len())
    }

    pub(super) fn exported(&self, rows: &[u32]) -> Result<Exported> {
        let (snapshot, each) = (self.snapshot, || rows.iter().copied());
        let items = snapshot.items().get_all(each())?.iter().map(|it| it.to_vec()).collect();
        let payloads = snapshot.payloads_of(rows)?.into_iter().map(|it| it.map(<[u8]>::to_vec));
        Ok(Exported { keys: snapshot.keys_of(each())?, items, payloads: payloads.collect() })
    }
}
