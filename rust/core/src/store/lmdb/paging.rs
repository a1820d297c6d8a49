//! Tells the system how the map is about to be read.
//!
//! Left to itself, it reads up to megabytes around each missing page. That suits a *sweep* over much
//! of the file, but a query touches a few hundred scattered pages and would read it all. So the map
//! is marked for random access, except during a sweep. While the file is *cold*, a query names the
//! pages that it needs before it touches them, so that the disk fetches them together.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// While the file is warm, one call in so many looks at whether it still is.
const CALLS_A_LOOK: u32 = 32;

/// Whether calls have to wait for the disk.
pub struct CacheState {
    is_cold: AtomicBool,
    calls: AtomicU32,
}

impl CacheState {
    pub fn unknown() -> Self {
        Self { is_cold: AtomicBool::new(true), calls: AtomicU32::new(0) }
    }

    #[inline(always)]
    pub fn is_cold(&self) -> bool {
        self.is_cold.load(Relaxed)
    }

    /// Makes a call, and may learn from it.
    pub fn watch<T>(&self, call: impl FnOnce() -> T) -> T {
        if !self.is_cold() && !self.calls.fetch_add(1, Relaxed).is_multiple_of(CALLS_A_LOOK) {
            return call();
        }
        let (before, result) = (system::disk_reads(), call());
        self.is_cold.store(system::disk_reads() != before, Relaxed);
        result
    }
}

pub use system::{fetch, set_read_ahead};

#[cfg(unix)]
mod system {
    use std::ops::Range;

    /// The system may cut a longer request short.
    const LARGEST_REQUEST: usize = 128 << 10;

    /// Starts reading the pages of `bytes` from the disk, if they are not in memory.
    #[cold]
    pub fn fetch(bytes: &[u8]) {
        for part in bytes.chunks(LARGEST_REQUEST) {
            let Range { start, end } = part.as_ptr_range();
            advise(start.addr()..end.addr(), libc::MADV_WILLNEED);
        }
    }

    pub fn set_read_ahead(map: Range<usize>, is_wanted: bool) {
        advise(map, if is_wanted { libc::MADV_NORMAL } else { libc::MADV_RANDOM });
    }

    fn advise(addresses: Range<usize>, advice: libc::c_int) {
        let start = addresses.start & !(rustix::param::page_size() - 1);
        // SAFETY: these three pieces of advice change no memory, whatever lies at the addresses.
        unsafe {
            libc::madvise(std::ptr::without_provenance_mut(start), addresses.end - start, advice)
        };
    }

    /// It grows when this process reads from a disk.
    pub fn disk_reads() -> libc::c_long {
        // SAFETY: `rusage` is plain numbers, and `getrusage` only fills it.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
            usage
        };
        usage.ru_inblock.wrapping_add(usage.ru_majflt)
    }
}

#[cfg(not(unix))]
mod system {
    pub fn fetch(_: &[u8]) {}

    pub fn set_read_ahead(_: std::ops::Range<usize>, _: bool) {}

    pub fn disk_reads() -> u8 {
        0
    }
}
