//! Jaccard and overlap distances between sorted sets of token hashes.

use pulp::Simd;

use super::Kernel;

pub struct Jaccard<'a>(pub &'a [u64]);

impl Kernel for Jaccard<'_> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], bound: f64) -> f64 {
        let (a, b): (_, &[u64]) = (self.0, bytemuck::cast_slice(row));
        let total = a.len() + b.len();
        if total == 0 {
            return 0.0;
        }
        // With `shared` tokens in common the distance is (total − 2·shared) / (total − shared).
        let bound = bound.min(1.0);
        let needed = (total as f64 * (1.0 - bound) / (2.0 - bound)) as usize;
        // One division of two integers is rounded once, so 1/5 equals the literal 0.2.
        shared(a, b, needed)
            .map_or(f64::INFINITY, |shared| (total - 2 * shared) as f64 / (total - shared) as f64)
    }
}

pub struct Overlap<'a>(pub &'a [u64]);

impl Kernel for Overlap<'_> {
    #[inline(always)]
    fn distance<S: Simd>(&self, _: S, row: &[u8], bound: f64) -> f64 {
        let (a, b): (_, &[u64]) = (self.0, bytemuck::cast_slice(row));
        let (few, many) = if a.len() < b.len() { (a, b) } else { (b, a) };
        if few.is_empty() {
            return if many.is_empty() { 0.0 } else { 1.0 };
        }
        let needed = (few.len() as f64 * (1.0 - bound)) as usize;
        let shared = if is_lopsided(few.len(), many.len()) {
            looked_up(few, many, needed)
        } else {
            shared(few, many, needed)
        };
        shared.map_or(f64::INFINITY, |shared| (few.len() - shared) as f64 / few.len() as f64)
    }
}

/// Whether looking up `few` tokens among `many` is faster than going through both.
#[inline(always)]
pub fn is_lopsided(few: usize, many: usize) -> bool {
    many > 16 * few
}

/// [`shared`] for sets of very different sizes.
#[inline(always)]
fn looked_up(few: &[u64], many: &[u64], needed: usize) -> Option<usize> {
    let mut possible = few.len();
    for token in few {
        possible -= usize::from(many.binary_search(token).is_err());
        if possible < needed {
            return None;
        }
    }
    Some(possible)
}

/// The size of the intersection, or `None` once it is sure to be below `needed`.
#[inline(always)]
fn shared(mut a: &[u64], mut b: &[u64], needed: usize) -> Option<usize> {
    const STEP: usize = 4;
    let mut shared = 0;
    // A token is counted when its match is in the other side's window, so the tokens of a window
    // that stays may be counted already. The test below is then generous, never wrong.
    while let (Some(x), Some(y)) = (a.first_chunk::<STEP>(), b.first_chunk::<STEP>()) {
        if shared + a.len().min(b.len()) < needed {
            return None;
        }
        let mut matches = [0; STEP];
        for token in y {
            for lane in 0..STEP {
                matches[lane] |= usize::from(x[lane] == *token);
            }
        }
        shared += matches.iter().sum::<usize>();
        a = &a[STEP * usize::from(x[STEP - 1] <= y[STEP - 1])..];
        b = &b[STEP * usize::from(y[STEP - 1] <= x[STEP - 1])..];
    }
    let (few, many) = if a.len() < b.len() { (a, b) } else { (b, a) };
    Some(shared + few.iter().filter(|token| many.binary_search(token).is_ok()).count())
}
