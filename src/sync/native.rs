//! The shim's backend in a normal build.

use std::time::{Duration, Instant};

pub(crate) use std::sync::atomic::fence;
pub(crate) use std::sync::{Mutex, MutexGuard};
pub(crate) use std::thread::{Thread, current as current_thread};
pub(crate) use std::thread_local as per_thread;

pub(crate) use super::cas2::{cas2_is_lock_free, load_versioned, replace_wide};

#[cfg(not(test))]
pub(crate) mod atomics {
    pub(crate) use portable_atomic::AtomicU128;
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
}

/// Spends `count` spin hints.
#[inline]
pub(crate) fn pause(count: u32) {
    for _ in 0..count {
        std::hint::spin_loop();
    }
}

/// `std`'s `UnsafeCell` behind loom's interface.
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline]
    pub(crate) fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        f(self.0.get())
    }
}

/// The moment at which a wait gives up.
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    /// No timeout, or one too long for the clock, never passes.
    pub(crate) fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.and_then(|timeout| Instant::now().checked_add(timeout)))
    }

    pub(crate) fn has_passed(&self) -> bool {
        self.0.is_some_and(|end| Instant::now() >= end)
    }

    /// Parks until this thread is unparked or the deadline passes. May return early.
    pub(crate) fn park(&mut self) {
        match self.0 {
            Some(end) => std::thread::park_timeout(end.saturating_duration_since(Instant::now())),
            None => std::thread::park(),
        }
    }
}

/// Declares `fn name() -> &'static T` for a value that the whole process shares.
macro_rules! global {
    ($(#[$attr:meta])* fn $name:ident() -> &$ty:ty = $init:expr;) => {
        $(#[$attr])*
        #[inline]
        fn $name() -> &'static $ty {
            static VALUE: $ty = $init;
            &VALUE
        }
    };
}
pub(crate) use global;

/// `[value; len]` for a value that is not `Copy`.
macro_rules! array_of {
    ($value:expr; $len:expr) => {
        [const { $value }; $len]
    };
}
pub(crate) use array_of;
