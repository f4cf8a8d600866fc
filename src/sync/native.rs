//! The shim's backend in a normal build.

use std::time::{Duration, Instant};

pub use std::sync::atomic::fence;
pub use std::sync::{Mutex, MutexGuard};
pub use std::thread::{Thread, current as current_thread, sleep, yield_now};
pub use std::thread_local as per_thread;

pub(crate) use super::cas2::{cas2_is_lock_free, load_versioned, replace_wide};

#[cfg(not(test))]
pub(super) mod atomics {
    pub use portable_atomic::AtomicU128;
    pub use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
}

/// Spends `count` spin hints.
#[inline]
pub fn pause(count: u32) {
    for _ in 0..count {
        std::hint::spin_loop();
    }
}

/// Starts fetching a cache line that is about to be written. Read-modify-writes wait for each other,
/// so without this their cache misses would come one after another.
#[inline]
pub fn prefetch_for_write<T>(target: *const T) {
    #[cfg(all(target_arch = "x86_64", target_pointer_width = "64", not(miri)))]
    // SAFETY: a prefetch never faults, and changes no state that a program can see.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) target.addr(), options(nostack, preserves_flags, readonly));
    }
    let _ = target;
}

/// `std`'s `UnsafeCell` behind loom's interface.
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline]
    pub fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        f(self.0.get())
    }
}

/// The moment at which a wait gives up.
pub struct Deadline(Option<Instant>);

impl Deadline {
    /// No timeout, or one too long for the clock, never passes.
    #[inline]
    pub fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.and_then(|timeout| Instant::now().checked_add(timeout)))
    }

    pub fn has_passed(&self) -> bool {
        self.0.is_some_and(|end| Instant::now() >= end)
    }

    /// Parks until this thread is unparked or the deadline passes. May return early.
    pub fn park(&mut self) {
        match self.0 {
            Some(end) => std::thread::park_timeout(end.saturating_duration_since(Instant::now())),
            None => std::thread::park(),
        }
    }
}

/// Declares `fn name() -> &'static T` for a value that the whole process shares.
#[doc(hidden)]
#[macro_export]
macro_rules! __global {
    ($(#[$attr:meta])* fn $name:ident() -> &$ty:ty = $init:expr;) => {
        $(#[$attr])*
        #[inline]
        fn $name() -> &'static $ty {
            static VALUE: $ty = $init;
            &VALUE
        }
    };
}
pub use __global as global;

/// Like `global`, for a value that is made on first use.
#[doc(hidden)]
#[macro_export]
macro_rules! __lazy_global {
    ($(#[$attr:meta])* fn $name:ident() -> &$ty:ty = $init:expr;) => {
        $(#[$attr])*
        fn $name() -> &'static $ty {
            static VALUE: std::sync::OnceLock<$ty> = std::sync::OnceLock::new();
            VALUE.get_or_init(|| $init)
        }
    };
}
pub use __lazy_global as lazy_global;

/// `[value; len]` for a value that is not `Copy`.
#[doc(hidden)]
#[macro_export]
macro_rules! __array_of {
    ($value:expr; $len:expr) => {
        [const { $value }; $len]
    };
}
pub use __array_of as array_of;
