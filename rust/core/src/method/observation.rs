//! What a calibration is made from.

use std::sync::LazyLock;

use super::WalkObservation;
use crate::metric::Hit;

/// The efforts at which the rows read are counted: eight for each doubling, from 2⁻¹⁶ to 2⁸.
pub static EFFORTS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let step = 2.0_f64.sqrt().sqrt().sqrt();
    let efforts = std::iter::successors(Some(1.0 / 65536.0), |effort| Some(effort * step));
    efforts.take(24 * 8 + 1).map(|effort| effort as f32).collect()
});

/// A query and its true neighbours, nearest first.
pub struct Truth<'a> {
    pub query: &'a [u8],
    pub hits: Vec<Hit>,
    /// The rows that the query is taken not to see.
    pub left_out: Vec<u32>,
}

/// What it takes to find the true neighbours of one query.
pub struct Observation {
    /// The score of its nearest centroid.
    pub nearest: f32,
    pub neighbours: Vec<Neighbour>,
    /// For each of [`EFFORTS`], how many more rows it reads than the one before, for the top 10.
    pub rows_by_effort: Vec<f32>,
    /// Absent if there is no graph.
    pub walk: Option<WalkObservation>,
}

#[derive(Clone, Copy)]
pub struct Neighbour {
    /// How many neighbours are strictly nearer.
    pub nearer: f32,
    pub score: f32,
    /// The floor of its bucket is `gap / (effort · width)`, or under the dot product
    /// `gap − effort · width`.
    pub gap: f32,
    pub width: f32,
    /// The score that its sketch gives, and what a margin of one takes off that.
    pub estimate: f32,
    pub unit: f32,
}
