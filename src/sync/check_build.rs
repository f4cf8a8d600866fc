//! The shim's backend under the harness.

use std::time::Duration;

pub use super::no_clock::now;
pub use latchless_check::per_execution;
pub use latchless_check::sync::{Mutex, MutexGuard};
pub use latchless_check::thread::{Thread, current as current_thread, yield_now};

/// The harness has no clock: a deadline passes when a park times out.
pub struct Deadline {
    timeout: Option<Duration>,
    passed: bool,
}

impl Deadline {
    pub fn after(timeout: Option<Duration>) -> Self {
        Self { timeout, passed: false }
    }

    pub fn has_passed(&self) -> bool {
        self.passed
    }

    /// Lets the other threads run. A timeout is over after one nap.
    pub fn nap(&mut self, _time: Duration) {
        yield_now();
        self.passed = self.timeout.is_some();
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.timeout
    }

    #[track_caller]
    pub fn park(&mut self) {
        match self.timeout {
            Some(timeout) => self.passed = latchless_check::thread::park_timeout(timeout),
            None => latchless_check::thread::park(),
        }
    }
}

/// Each schedule gets a fresh value, which is leaked, so that all start alike.
#[doc(hidden)]
#[macro_export]
macro_rules! __global {
    ($(#[$attr:meta])* fn $name:ident() -> &$ty:ty = $init:expr;) => {
        $(#[$attr])*
        fn $name() -> &'static $ty {
            static OUTSIDE: $ty = $init;
            struct Own(&'static $ty);
            $crate::sync::per_execution(|| Own(Box::leak(Box::new($init)))).map_or(&OUTSIDE, |own| own.0)
        }
    };
}
pub use __global as global;
