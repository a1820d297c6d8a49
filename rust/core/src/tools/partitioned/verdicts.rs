//! Decides which rows to keep: those that match no earlier row that is kept.

use crate::runtime::{Result, input};

#[derive(Clone, Copy)]
pub enum Verdict {
    Kept,
    /// The row's matches are not all known, or it matches a row that is itself open.
    Open,
    Dropped,
}

const KEPT: u8 = Verdict::Kept as u8;
const OPEN: u8 = Verdict::Open as u8;
const DROPPED: u8 = Verdict::Dropped as u8;

/// Lowers the verdicts in `states` by the matches of each `right` row with an earlier `left` one.
/// The matches must be in the order of their right rows.
pub fn settle(states: &mut [u8], left: &[i64], right: &[i64]) -> Result<()> {
    let is_sound = |(&left, &right): (&i64, &i64)| {
        (0..right).contains(&left) && (right as usize) < states.len()
    };
    if !right.is_sorted() || !left.iter().zip(right).all(is_sound) {
        return Err(input!("the matches are out of order"));
    }
    for (&left, &right) in left.iter().zip(right) {
        let verdict = match states[left as usize] {
            KEPT => DROPPED,
            OPEN => OPEN,
            _ => KEPT,
        };
        states[right as usize] = states[right as usize].max(verdict);
    }
    Ok(())
}
