//! Room for one waiter, ahead of a line's queue.

use super::waiter::Waiter;
use crate::sync::AtomicPtr;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use std::ptr;
use std::sync::Arc;

/// Null, or one count of an `Arc`, which goes in with `Release` and out with `Acquire`.
pub(super) struct Place(AtomicPtr<Waiter>);

impl Place {
    pub(super) fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Says whether the place was free.
    pub(super) fn put(&self, waiter: &Arc<Waiter>) -> bool {
        let raw = Arc::into_raw(waiter.clone()).cast_mut();
        let is_put = self.0.compare_exchange(ptr::null_mut(), raw, Release, Relaxed).is_ok();
        if !is_put {
            // SAFETY: the count that was made above has gone nowhere.
            drop(unsafe { Arc::from_raw(raw) });
        }
        is_put
    }

    pub(super) fn take(&self) -> Option<Arc<Waiter>> {
        // The load only saves a write.
        if self.0.load(Relaxed).is_null() {
            return None;
        }
        let raw = self.0.swap(ptr::null_mut(), Acquire);
        // SAFETY: `put` left a count there, and the swap gave it to this thread.
        (!raw.is_null()).then(|| unsafe { Arc::from_raw(raw) })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.take();
    }
}
