//! What a method is given to find the matching pairs among stored rows.

use super::{Corpus, MatchRule};
use crate::metric::{Hit, Metric};
use crate::runtime::Result;

pub struct Join<'a> {
    pub metric: Metric,
    pub rule: MatchRule,
    /// The rows to join, in order. There are at least two.
    pub rows: &'a [u32],
    /// The same rows.
    pub corpus: &'a Corpus<'a>,
    pub links: &'a dyn Links,
}

/// Takes the matches that a join finds, from any thread.
pub trait Links: Sync {
    /// Records that `row` matches each of `hits`. No pair is given twice.
    fn link(&self, row: u32, hits: &[Hit]) -> Result<()>;

    /// Whether a match between two rows would be no news. This is transitive, and stays true.
    fn are_linked(&self, _a: u32, _b: u32) -> bool {
        false
    }
}
