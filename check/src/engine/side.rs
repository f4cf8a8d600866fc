//! Whether a thread is running the scenario's code or the harness's.

use std::cell::Cell;

thread_local! {
    /// It has no destructor, so that it works in the allocator and in other thread-locals' destructors.
    static IS_HARNESS: Cell<bool> = const { Cell::new(false) };
}

/// Says whose code this thread runs until it is dropped, so that `heap::Allocator` can keep the
/// scenario's memory apart from the harness's.
pub(crate) struct Side {
    was_harness: bool,
}

impl Side {
    pub(super) fn is_harness() -> bool {
        IS_HARNESS.get()
    }

    pub(crate) fn harness() -> Self {
        Self { was_harness: IS_HARNESS.replace(true) }
    }

    pub(crate) fn scenario() -> Self {
        Self { was_harness: IS_HARNESS.replace(false) }
    }
}

impl Drop for Side {
    fn drop(&mut self) {
        IS_HARNESS.set(self.was_harness);
    }
}
