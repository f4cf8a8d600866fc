//! The shim's backend under loom.

use std::time::Duration;

pub use super::no_clock::now;
pub use loom;
pub use loom::sync::{Mutex, MutexGuard};
pub use loom::thread::yield_now;

/// `lock_api::RawMutex` without its constant, which loom's types cannot give.
///
/// # Safety
/// As for that trait.
pub unsafe trait RawMutex {
    type Guard;

    fn lock(&self) -> Self::Guard;
    fn try_lock(&self) -> Option<Self::Guard>;
    /// # Safety
    /// `guard` came from this lock.
    unsafe fn unlock(&self, guard: Self::Guard);
    fn is_locked(&self) -> bool;
}

/// A handle for unparking. Loom's own `unpark` also wakes a thread that is blocked on a mutex.
#[derive(Clone)]
pub struct Thread(std::sync::Arc<loom::sync::Notify>);

impl Thread {
    pub fn unpark(&self) {
        self.0.notify();
    }
}

pub fn current_thread() -> Thread {
    loom::thread_local!(static CURRENT: Thread = Thread(Default::default()));
    CURRENT.with(Thread::clone)
}

/// Loom has no clock: a timeout expires at its first park, which loom tries at every point.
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

    pub fn park(&mut self) {
        if self.timeout.is_some() {
            self.passed = true;
        } else {
            current_thread().0.wait();
        }
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __per_thread {
    ($(#[$attr:meta])* static $name:ident: $ty:ty = const $init:block;) => {
        $crate::sync::loom::thread_local!($(#[$attr])* static $name: $ty = $init);
    };
    ($($lazy:tt)*) => {
        $crate::sync::loom::thread_local!($($lazy)*);
    };
}
pub use __per_thread as per_thread;

/// The value is leaked, because loom drops its statics before the last thread-locals.
#[doc(hidden)]
#[macro_export]
macro_rules! __global {
    ($(#[$attr:meta])* fn $name:ident() -> &$ty:ty = $init:expr;) => {
        $(#[$attr])*
        fn $name() -> &'static $ty {
            $crate::sync::loom::lazy_static! {
                static ref VALUE: &'static $ty = Box::leak(Box::new($init));
            }
            *VALUE
        }
    };
}
pub use __global as global;
