//! Whether the rows that lately came or went are like the others, as the centroids see them. This
//! costs a thousandth of a survey, since it looks for no neighbours.

use std::collections::HashMap;

use crate::index::{Population, Reader};
use crate::runtime::Result;

/// So many changed rows are compared with twice as many others.
const SAMPLE: usize = 256;
/// How far from a half the chance may be that a new row is further from its centroid than another is.
/// That is over four standard errors.
const SHIFT: f64 = 0.1;
/// The share of the new rows that may be further than 99% of the others.
const OUTLYING: f64 = 0.05;

/// A row's bucket, and how far it is from that.
type Place = (u32, f32);

pub struct Novelty {
    /// New rows lie nearer to their centroids than others do, or further.
    pub is_misfit: bool,
    /// That, or the new or the removed rows keep to buckets of their own.
    pub is_unlike: bool,
}

impl Reader<'_> {
    /// Of the rows from `first_new` on, and of the removed ones.
    pub(super) fn novelty(&self, first_new: u32) -> Result<Novelty> {
        let (snapshot, method) = (self.snapshot, self.method()?);
        let places = |rows: &[u32], count| {
            let locate = |items: &[&[u8]]| method.iter().flat_map(|it| it.locate(items)).collect();
            snapshot.items().with_all::<Vec<_>>(self.pick(rows, count, "novelty"), locate)
        };
        let mut others = Population::HeldOut.rows(snapshot)?;
        others.retain(|&row| row < first_new);
        let others = places(&others, 2 * SAMPLE)?;
        let new = places(&snapshot.live_rows(first_new..snapshot.state().len())?, SAMPLE)?;
        let removed = places(&Population::Removed.rows(snapshot)?, SAMPLE)?;
        let is_misfit = is_shifted(&new, &others);
        let is_unlike = is_misfit || is_apart(&new, &others) || is_apart(&removed, &others);
        Ok(Novelty { is_misfit, is_unlike })
    }
}

fn is_shifted(sample: &[Place], others: &[Place]) -> bool {
    let mut known: Vec<_> = others.iter().map(|place| place.1).collect();
    known.sort_unstable_by(f32::total_cmp);
    let share_nearer = |&(_, score): &Place| {
        let ranks =
            known.partition_point(|&it| it < score) + known.partition_point(|&it| it <= score);
        ranks as f64 / (2 * known.len().max(1)) as f64
    };
    let (shares, count) = (sample.iter().map(share_nearer), sample.len() as f64);
    let outlying = shares.clone().filter(|&share| share > 0.99).count() as f64;
    // A smaller sample has a larger error.
    let slack = (SAMPLE as f64 * count).sqrt();
    (shares.sum::<f64>() - count / 2.0).abs() > SHIFT * slack || outlying > OUTLYING * slack
}

/// Whether two rows of `sample` share a bucket far more often than one does with one of `others`.
fn is_apart(sample: &[Place], others: &[Place]) -> bool {
    let (mut counts, mut within) = (HashMap::<_, usize>::new(), 0);
    for (bucket, _) in sample {
        let count = counts.entry(bucket).or_default();
        within += *count;
        *count += 1;
    }
    let across: usize = others.iter().filter_map(|(bucket, _)| counts.get(bucket)).sum();
    let expected = (across * sample.len()) as f64 / (2 * others.len().max(1)) as f64;
    within as f64 > 1.5 * expected + 5.0 * expected.sqrt() + 5.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::choose;

    fn places(name: &str, count: usize, buckets: usize, shift: f32) -> Vec<Place> {
        let place = |n: usize| ((n % buckets) as u32, (n >> 20) as f32 / 1024.0 + shift);
        choose(1, name, count, 1 << 30).map(place).collect()
    }

    #[test]
    fn only_rows_of_another_kind_are_told_apart() {
        let others = places("others", 2 * SAMPLE, 1000, 0.0);
        for draw in 0..200 {
            let alike = places(&draw.to_string(), SAMPLE, 1000, 0.0);
            assert!(!is_shifted(&alike, &others) && !is_apart(&alike, &others));
        }
        assert!(is_shifted(&places("further", SAMPLE, 1000, 0.2), &others));
        assert!(is_shifted(&places("nearer", SAMPLE, 1000, -0.2), &others));
        assert!(is_apart(&places("crowded", SAMPLE, 100, 0.0), &others));
        assert!(!is_shifted(&[], &others) && !is_apart(&[], &others));
    }
}
