//! The shim's backend in a normal build.

use std::time::Duration;

pub use std::sync::{Mutex, MutexGuard};
pub use std::thread::{Thread, current as current_thread, yield_now};

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
pub use super::no_clock::now;

/// The time since the first call. Unlike an `Instant`, it fits an atomic.
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
#[inline]
pub fn now() -> Duration {
    use std::{sync::LazyLock, time::Instant};
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed()
}

/// The moment at which a wait gives up.
pub struct Deadline(Option<Duration>);

impl Deadline {
    /// No timeout, or one too long for the clock, never passes.
    #[inline]
    pub fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.and_then(|timeout| now().checked_add(timeout)))
    }

    #[inline]
    pub fn has_passed(&self) -> bool {
        self.0.is_some_and(|end| now() >= end)
    }

    #[inline]
    pub fn time_left(&self) -> Option<Duration> {
        self.0.map(|end| end.saturating_sub(now()))
    }

    /// Parks until this thread is unparked or the deadline passes. May return early.
    pub fn park(&mut self) {
        self.time_left().map_or_else(std::thread::park, std::thread::park_timeout);
    }

    /// Sleeps for `time`, or until the deadline passes.
    pub fn nap(&mut self, time: Duration) {
        std::thread::sleep(self.time_left().map_or(time, |left| left.min(time)));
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
