//! The shim's backend under loom.

use super::Ordering;
use std::time::Duration;

pub use super::shared::loom_and_check::*;
pub use loom;
pub use loom::cell::UnsafeCell;
pub use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence};
pub use loom::sync::{Arc, Mutex, MutexGuard};
pub use loom::thread::{yield_now, yield_now as spin_hint};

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

/// Loom's atomics stop at 64 bits, so this one holds an index into the values it has met. Equal
/// values share an index, which keeps ABA possible.
pub struct AtomicU128 {
    index: AtomicUsize,
    values: std::sync::Mutex<Vec<u128>>,
}

impl AtomicU128 {
    pub fn new(value: u128) -> Self {
        Self { index: AtomicUsize::new(0), values: vec![value].into() }
    }

    fn index_of(&self, value: u128) -> usize {
        let mut values = self.values.lock().unwrap();
        values.iter().position(|&met| met == value).unwrap_or_else(|| {
            values.push(value);
            values.len() - 1
        })
    }

    fn value_at(&self, index: usize) -> u128 {
        self.values.lock().unwrap()[index]
    }

    pub fn load(&self, order: Ordering) -> u128 {
        self.value_at(self.index.load(order))
    }

    pub fn store(&self, value: u128, order: Ordering) {
        self.index.store(self.index_of(value), order);
    }

    pub fn swap(&self, value: u128, order: Ordering) -> u128 {
        self.value_at(self.index.swap(self.index_of(value), order))
    }

    pub fn compare_exchange(
        &self,
        current: u128,
        new: u128,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u128, u128> {
        self.index
            .compare_exchange(self.index_of(current), self.index_of(new), success, failure)
            .map(|index| self.value_at(index))
            .map_err(|index| self.value_at(index))
    }
}

pub fn prefetch_for_write<T>(_target: *const T) {}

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
    timed: bool,
    passed: bool,
}

impl Deadline {
    pub fn after(timeout: Option<Duration>) -> Self {
        Self { timed: timeout.is_some(), passed: false }
    }

    pub fn has_passed(&self) -> bool {
        self.passed
    }

    pub fn park(&mut self) {
        if self.timed {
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

#[doc(hidden)]
#[macro_export]
macro_rules! __array_of {
    ($value:expr; $len:expr) => {
        std::array::from_fn::<_, { $len }, _>(|_| $value)
    };
}
pub use __array_of as array_of;
