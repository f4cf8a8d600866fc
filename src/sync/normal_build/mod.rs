//! The shim's backend in a normal build.

mod cas2;
mod cell;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod last_destructor;

use std::time::{Duration, Instant};

pub use super::shared::normal_and_check::*;
pub use cell::UnsafeCell;

/// One turn of a loop that waits for another thread.
pub use std::hint::spin_loop as spin_hint;
pub use std::sync::atomic::fence;
pub use std::sync::{Arc, Mutex, MutexGuard};
pub use std::thread::{Thread, current as current_thread, sleep, yield_now};

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) use super::shared::no_last_destructor::LastDestructor;
pub(crate) use cas2::Cas2;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) use last_destructor::LastDestructor;

#[cfg(test)]
pub use super::unit_test_build::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicU128, AtomicUsize,
};
#[cfg(not(test))]
pub use {
    portable_atomic::AtomicU128,
    std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize},
};

/// Spends `count` spin hints.
#[inline]
pub fn pause(count: u32) {
    for _ in 0..count {
        std::hint::spin_loop();
    }
}

/// A `SeqCst` fence, for a caller whose writes that matter were all read-modify-writes.
///
/// On x86 each of those is a full barrier already, and a second would cost as much again.
#[inline]
pub fn fence_after_rmw() {
    #[cfg(latchless_asm)]
    // SAFETY: there is no instruction. The block only keeps the compiler from moving accesses across it.
    unsafe {
        std::arch::asm!("", options(nostack, preserves_flags));
    }
    #[cfg(not(latchless_asm))]
    fence(super::Ordering::SeqCst);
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
