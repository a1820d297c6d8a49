//! Counts for all places of a tile at once. Each binary digit of the counts is a slice.

use std::array::from_fn;

use super::Slice;
use crate::simd;

/// Words that stay in registers together.
const LANES: usize = 8;
type Lanes = [u64; LANES];
const MOST_DIGITS: usize = 32;

/// Adds `a` and `b` to `digit`, and returns the carry.
#[inline(always)]
fn add(digit: &mut Lanes, a: Lanes, b: Lanes) -> Lanes {
    let carry = from_fn(|at| digit[at] & a[at] | (digit[at] ^ a[at]) & b[at]);
    *digit = from_fn(|at| digit[at] ^ a[at] ^ b[at]);
    carry
}

/// The places that at least `least` of `slices` have. Counts start that far below an overflow.
pub fn at_least(slices: &[&Slice], least: u32) -> Slice {
    let Some(below) = least.checked_sub(1) else { return [u64::MAX; _] };
    let digits = (below | 7).ilog2() as usize + 1;
    let start = |digit: usize| [u64::from(!below >> digit & 1).wrapping_neg(); LANES];
    let (mut reached, mut higher) = (Slice::default(), [Lanes::default(); MOST_DIGITS]);
    simd::vectorised(
        #[inline(always)]
        || {
            for (group, reached) in reached.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                let [mut ones, mut twos, mut fours] = from_fn(start);
                (3..digits).for_each(|digit| higher[digit] = start(digit));
                for eight in slices.chunks(8) {
                    let new: [Lanes; 8] =
                        from_fn(|at| eight.get(at).map_or([0; _], |it| it.as_chunks().0[group]));
                    let first = (add(&mut ones, new[0], new[1]), add(&mut ones, new[2], new[3]));
                    let second = (add(&mut ones, new[4], new[5]), add(&mut ones, new[6], new[7]));
                    let both =
                        (add(&mut twos, first.0, first.1), add(&mut twos, second.0, second.1));
                    let mut carry = add(&mut fours, both.0, both.1);
                    for digit in &mut higher[3..digits] {
                        carry = add(digit, carry, [0; _]);
                    }
                    *reached = from_fn(|at| reached[at] | carry[at]);
                }
            }
        },
    );
    reached
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(32))]

        #[test]
        fn it_agrees_with_counting_place_by_place(
            slices in proptest::collection::vec(any::<Slice>(), 0..70),
            least in 0..40_u32,
        ) {
            let count = |at: usize| slices.iter().filter(|it| it[at / 64] >> (at % 64) & 1 == 1).count();
            let expected: Vec<_> = (0..2048).filter(|&at| count(at) >= least as usize).collect();
            let slices: Vec<_> = slices.iter().collect();
            for found in simd::on_every_arch(|| at_least(&slices, least)) {
                prop_assert!(super::super::ones(found.into_iter()).eq(expected.iter().copied()));
            }
        }
    }
}
