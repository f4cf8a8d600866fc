//! Lets a transaction that the engine does not run count as the thread's one transaction.

use super::local::NESTED;
use super::{Local, LocalRef};
use crate::Stats;
use std::panic::{self, AssertUnwindSafe};

pub(crate) struct Guest(LocalRef);

impl Guest {
    /// # Panics
    /// Inside a transaction.
    #[inline]
    pub(crate) fn new() -> Self {
        let local = Local::current();
        local.assert_outside(NESTED);
        Self(local)
    }

    /// Runs an attempt's closure, in which no other transaction can start, and catches its panic.
    #[inline]
    pub(crate) fn attempt<R>(&self, f: impl FnOnce() -> R) -> std::thread::Result<R> {
        // It cannot enter if it is in the destructor of a value that the engine's own attempt has overwritten.
        let is_nested = !self.0.garbage.presence.try_enter();
        self.0.is_in_nested.set(is_nested);
        let result = panic::catch_unwind(AssertUnwindSafe(f));
        self.0.is_in_nested.set(false);
        if !is_nested {
            self.0.garbage.presence.leave();
        }
        result
    }

    /// Follows an attempt, once it holds nothing: drops the values of the `TVar`s that its closure has dropped.
    #[inline]
    pub(crate) fn tidy(&self) {
        self.0.garbage.tidy();
    }

    #[inline]
    pub(crate) fn count(&self, field: impl FnOnce(&mut Stats) -> &mut u64) {
        self.0.count(field);
    }
}
