//! What a normal build and the harness share: none of it is a step.

pub use lock_api::RawMutex;
pub use std::sync::Arc;
pub use std::thread_local as per_thread;

/// Starts fetching a cache line that is about to be written. Read-modify-writes wait for each other,
/// so without this their cache misses would come one after another.
#[inline]
pub fn prefetch_for_write<T>(target: *const T) {
    #[cfg(latchless_asm)]
    // SAFETY: a prefetch never faults on its address, and changes no state that a program can see.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) target.addr(), options(nostack, preserves_flags, readonly));
    }
    let _ = target;
}

/// `std`'s `UnsafeCell` behind loom's interface. The queues leave one of `MaybeUninit` uninitialised, so it
/// must have no other field.
#[repr(transparent)]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }

    #[inline]
    pub fn with<R>(&self, f: impl FnOnce(*const T) -> R) -> R {
        f(self.0.get())
    }

    #[inline]
    pub fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        f(self.0.get())
    }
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
