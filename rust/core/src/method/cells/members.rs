//! The order that cells give to the nodes of their graph.

use super::Cells;
use super::layout::Slots;
use crate::math::kmeans::{Centroids, lloyd};
use crate::method::graph::Member;
use crate::runtime::Result;
use crate::store::Snapshot;

/// The rounds of Lloyd's algorithm by which the groups are improved.
const ROUNDS: usize = 4;

impl Cells {
    /// The live rows of the buckets, sorted.
    pub(super) fn grouped_rows(&self, snapshot: &Snapshot) -> Result<Vec<Member>> {
        let (state, removed) = (snapshot.state(), snapshot.removed()?);
        let segments = self.open(snapshot, &state.buckets.segments, Slots::Main)?;
        let mut buckets: Vec<_> = self.groups().into_iter().zip(0..=u16::MAX).collect();
        buckets.sort_unstable();
        let mut members = Vec::with_capacity(state.live() as usize);
        for (group, bucket) in buckets {
            for segment in &segments {
                segment.each_row(bucket.into(), |_, row| {
                    members.extend((!removed.contains(row)).then_some(Member {
                        group: group as u16,
                        bucket,
                        row,
                    }));
                })?;
            }
        }
        Ok(members)
    }

    /// For each bucket, one of as many groups as each has buckets.
    fn groups(&self) -> Vec<u32> {
        let (centroids, dim) = (&self.centres.centroids, self.space.dim());
        let points: Vec<_> = centroids.values().chunks(dim).collect();
        let nearest =
            |means: Vec<Vec<f32>>| Centroids::new(means.concat(), dim).nearest(centroids.values());
        let count = points.len().isqrt();
        let mut groups = nearest(lloyd::divide(&points, count));
        for _ in 0..ROUNDS {
            let mut members = vec![Vec::new(); count];
            groups
                .iter()
                .zip(&points)
                .for_each(|(&group, &point)| members[group as usize].push(point));
            groups = nearest(members.iter().flat_map(|points| lloyd::divide(points, 1)).collect());
        }
        groups
    }
}
