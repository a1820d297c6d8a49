//! Loading memory into the cache before it is needed.

const LINE: usize = 64;

/// Starts loading `values`.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    Lines::of(values).prefetch(Lines::count(values));
}

/// The same without a loop.
#[inline(always)]
pub fn prefetch_value<T>(value: &T) {
    let mut lines = Lines::at(value);
    (0..size_of::<T>().div_ceil(LINE)).for_each(|_| lines.prefetch_next());
}

/// The cache lines from some address on. They are never read, so they need not exist.
#[derive(Clone, Copy)]
pub struct Lines(*const i8);

impl Lines {
    #[inline(always)]
    pub fn at<T>(address: *const T) -> Self {
        Self(address.cast())
    }

    #[inline(always)]
    pub fn of<T>(values: &[T]) -> Self {
        Self(values.as_ptr().cast())
    }

    #[inline(always)]
    pub fn count<T>(values: &[T]) -> usize {
        size_of_val(values).div_ceil(LINE)
    }

    #[inline(always)]
    pub fn skip(&mut self, lines: usize) {
        self.0 = self.0.wrapping_add(lines * LINE);
    }

    /// Starts loading the next `lines`.
    #[inline(always)]
    pub fn prefetch(&mut self, lines: usize) {
        let end = self.0.wrapping_add(lines * LINE);
        while self.0 < end {
            self.prefetch_next();
        }
    }

    #[inline(always)]
    fn prefetch_next(&mut self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE is part of x86-64, and a prefetch cannot fault.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(self.0);
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch cannot fault, and changes no register.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) self.0, options(nostack, readonly, preserves_flags));
        }
        self.skip(1);
    }
}
