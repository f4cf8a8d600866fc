//! Parking through a thread's handle: on systems with no futex, and under the checkers.

use super::{Deadline, Thread, current_thread};
// Not from the shim: it is one step with the park or the unpark beside it.
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};

pub struct RawParker {
    thread: Thread,
    /// The wake-up, which other code that parks on this thread cannot use up. Every access is an `AcqRel` swap, each
    /// the partner of the next.
    is_woken: AtomicBool,
}

impl Default for RawParker {
    fn default() -> Self {
        Self { thread: current_thread(), is_woken: AtomicBool::new(false) }
    }
}

impl RawParker {
    pub fn park(&self, deadline: &mut Deadline) {
        while !self.is_woken.swap(false, AcqRel) && !deadline.has_passed() {
            deadline.park();
        }
    }

    pub fn unpark(&self) {
        self.is_woken.swap(true, AcqRel);
        self.thread.unpark();
    }
}
