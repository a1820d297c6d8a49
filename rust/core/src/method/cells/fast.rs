//! What a *fast* plan adds for measured searches, which need no proof.
//!
//! A query is rotated by a [`Butterfly`], and ranks the centroids by their sketches, so it multiplies
//! with no matrix. Vectors also get *fast slots* that are sketched by that rotation: one in the bucket
//! of their main slot, and most one in a second bucket. A query then needs a few times fewer buckets.

use std::sync::OnceLock;

use super::butterfly::Butterfly;
use super::centres::{BucketCentroids, PointNorms};
use super::encode::Sketch;
use super::layout::Layout;
use super::packer::Packer;
use super::scorer::Scorer;
use super::table::LookupTable;
use crate::math::random::Arrays;
use crate::runtime::Result;

/// The margin of a centroid's sketch. Its standard error is at most 0.6, and less the nearer it is.
const MARGIN: f32 = 0.4;

pub struct Fast {
    pub butterfly: Butterfly,
    rotated_centroids: OnceLock<Vec<f32>>,
    /// Slots that take the centroids for residuals from the origin.
    centroid_slots: OnceLock<Packer>,
}

impl Fast {
    pub fn new(dim: usize, bits: usize, arrays: &mut Arrays) -> Result<Self> {
        let butterfly = Butterfly::new(dim, bits, arrays)?;
        Ok(Self { butterfly, rotated_centroids: OnceLock::new(), centroid_slots: OnceLock::new() })
    }

    pub fn rotated_centroids(&self, centres: &BucketCentroids) -> &[f32] {
        self.rotated_centroids.get_or_init(|| self.butterfly.of_points(centres.centroids.values()))
    }

    /// Sets `keys` to the centroids' scores plus their handicaps, as their sketches give them with a
    /// margin, for a query with this `table` and `size`.
    pub fn estimate_keys(
        &self,
        centres: &BucketCentroids,
        table: &LookupTable,
        size: PointNorms,
        keys: &mut [f32],
    ) {
        let layout = Layout { code_bytes: self.butterfly.bits() / 8, has_factors: true };
        let slots = self.centroid_slots.get_or_init(|| {
            let (mut packer, mut slot) = (Packer::new(layout.shape()), Vec::new());
            for (number, (norm, handicap)) in
                centres.norms.iter().zip(&centres.handicaps).enumerate()
            {
                slot.clear();
                let image = self.butterfly.of_points(centres.centroids.get(number));
                let squared = f64::from(*norm).powi(2);
                let Sketch { constant, slope, .. } = Sketch::new(squared, &image, None, &mut slot);
                let constant = if centres.is_dot { 0.0 } else { constant + handicap };
                slot.extend([constant, slope, 0.0].into_iter().flat_map(f32::to_le_bytes));
                packer.push(&slot);
            }
            packer
        });
        let base = if centres.is_dot { 0.0 } else { size.norm * size.norm };
        let scorer = Scorer { layout, table, base, margin: MARGIN * (size.norm + table.noise()) };
        scorer.score(slots.groups(), keys.as_chunks_mut().0);
    }
}
