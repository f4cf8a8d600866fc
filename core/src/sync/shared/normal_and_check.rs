//! What a normal build and the harness share: none of it is a step.

/// Starts fetching a cache line that is about to be written. Read-modify-writes wait for each other,
/// so without this their cache misses would come one after another.
#[inline]
pub fn prefetch_for_write<T>(target: *const T) {
    #[cfg(latchless_asm)]
    // SAFETY: a prefetch never faults on its address, and changes no state that a program can see.
    unsafe {
        core::arch::asm!("prefetchw [{}]", in(reg) target.addr(), options(nostack, preserves_flags, readonly));
    }
    let _ = target;
}

/// Starts fetching the cache line at `address`, to read it.
#[inline]
pub fn prefetch_for_read(address: usize) {
    #[cfg(latchless_asm)]
    // SAFETY: as above.
    unsafe {
        core::arch::x86_64::_mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>(
            address as *const i8,
        );
    }
    let _ = address;
}

/// `[value; len]` for a value that is not `Copy`.
#[doc(hidden)]
#[macro_export]
macro_rules! __array_of {
    ($value:expr; $len:expr) => {
        [const { $value }; $len]
    };
}
pub use __array_of as array_of;
