//! Lets a transaction that the engine does not run count as the thread's one transaction.

use super::NESTED;
use crate::engine::reclaim::Local;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

pub(crate) struct Guest(Rc<Local>);

impl Guest {
    /// # Panics
    /// Inside a transaction.
    #[inline]
    pub(crate) fn new() -> Self {
        Self(Local::outside(NESTED))
    }

    /// Runs an attempt's closure, in which no other transaction can start, and catches its panic.
    #[inline]
    pub(crate) fn attempt<R>(&self, f: impl FnOnce() -> R) -> std::thread::Result<R> {
        let outer = self.0.attempts.replace(self.0.attempts.get() + 1);
        let result = panic::catch_unwind(AssertUnwindSafe(f));
        self.0.attempts.set(outer);
        result
    }

    /// Follows an attempt, once it holds nothing: drops the values of the `TVar`s that its closure has dropped.
    #[inline]
    pub(crate) fn tidy(&self) {
        self.0.tidy();
    }
}
