//! Rust ends the process when an allocation fails. So work whose size the caller decides asks first.

use super::{Error, Result};

/// Asking for less is not worth a system call.
const SMALL: usize = 4 << 20;

/// Refuses if `count` things of `size` bytes could not be allocated just now. No page is touched.
pub fn ensure(count: usize, size: usize) -> Result<()> {
    let (bytes, mut probe) = (count.saturating_mul(size), Vec::<u8>::new());
    if bytes >= SMALL && probe.try_reserve_exact(bytes).is_err() {
        return Err(Error::OutOfMemory(bytes));
    }
    // An allocation that is never looked at may be optimised away.
    std::hint::black_box(probe);
    Ok(())
}
