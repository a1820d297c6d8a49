//! Hands out what is stored, some rows at a time.

use super::Index;
use super::selection::rows_where;
use crate::filter::Filter;
use crate::{Keys, Result, Workers};

/// A step ends at about so many bytes of items and payloads, or so many rows.
const BYTES_A_STEP: usize = 16 << 20;
const ROWS_A_STEP: usize = 1 << 14;

pub struct Exported {
    pub keys: Keys,
    /// Vectors have `f32` coordinates.
    pub items: Vec<Vec<u8>>,
    pub payloads: Vec<Option<Vec<u8>>>,
}

impl Index {
    /// Gives `take` the items that pass `filter`, from one snapshot and in order. Returns their number.
    pub fn export(
        &self,
        filter: Option<&Filter>,
        workers: Workers,
        take: &dyn Fn(Exported) -> Result<()>,
    ) -> Result<usize> {
        self.sweep(|snapshot| {
            // The copy has no checksums that would show damage later.
            snapshot.verify_rows(workers)?;
            let (all, items) = (rows_where(snapshot, filter, workers)?, snapshot.items());
            let mut left = &all[..];
            while !left.is_empty() {
                workers.report("exporting", all.len() - left.len(), all.len())?;
                let (mut step, mut bytes) = (Vec::new(), 0);
                while step.len() < left.len().min(ROWS_A_STEP) && bytes < BYTES_A_STEP {
                    let row = left[step.len()];
                    let (item, payload) = (items.get(row)?, snapshot.payloads_of(&[row])?[0]);
                    bytes += item.len() + payload.map_or(0, <[u8]>::len);
                    step.push((item.to_vec(), payload.map(<[u8]>::to_vec)));
                }
                let rows = left.split_off(..step.len()).unwrap_or_default();
                let (items, payloads) = step.into_iter().unzip();
                take(Exported { keys: snapshot.keys_of(rows.iter().copied())?, items, payloads })?;
            }
            Ok(all.len())
        })
    }
}
