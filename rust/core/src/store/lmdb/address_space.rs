//! How much address space a map may reserve beyond its data.
//!
//! There is usually more than enough for every index to have all that it wants. Under a limit, an
//! index gets a small *share* of what is left, so that hundreds can be open. A write that needs more
//! takes a *loan*, which its index keeps until another one needs a map.

/// Map sizes are multiples of this, and so of every page size.
pub const GRAIN: usize = 1 << 20;

#[derive(Clone, Copy)]
pub enum Portion {
    Share,
    /// `others` is the number of loans that are in use, and so cannot be taken back.
    Loan {
        others: usize,
    },
}

impl Portion {
    /// As much of `wanted` bytes as this portion of the free address space holds.
    pub fn of(self, mut wanted: usize) -> usize {
        let parts = match self {
            Self::Share => 512,
            // However many loans there are, they leave the host a third.
            Self::Loan { others } => 2 * (others + 1).pow(2),
        };
        while wanted > 0 && !wanted.checked_mul(parts).is_some_and(is_free) {
            wanted = if wanted > GRAIN { wanted / 2 } else { 0 };
        }
        wanted
    }
}

#[cfg(unix)]
fn is_free(bytes: usize) -> bool {
    use libc::{MAP_ANON, MAP_FAILED, MAP_PRIVATE, PROT_NONE, mmap, munmap};
    // SAFETY: a new inaccessible mapping touches no memory in use, and only it is unmapped.
    unsafe {
        let probe = mmap(std::ptr::null_mut(), bytes, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0);
        probe != MAP_FAILED && munmap(probe, bytes) == 0
    }
}

#[cfg(not(unix))]
fn is_free(_: usize) -> bool {
    true
}
