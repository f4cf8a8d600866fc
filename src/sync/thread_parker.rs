//! Parking through a thread's handle: on systems with no futex, and under the checkers.

use super::Ordering::{Acquire, Release};
use super::{AtomicBool, Deadline, Thread, current_thread};

pub struct RawParker {
    thread: Thread,
    /// The wake-up, which other code that parks on this thread cannot use up. It is set with `Release` and taken with
    /// `Acquire`, each the other's partner. Both are swaps, so that the sleeper follows every waker so far.
    is_woken: AtomicBool,
}

impl Default for RawParker {
    fn default() -> Self {
        Self { thread: current_thread(), is_woken: AtomicBool::new(false) }
    }
}

impl RawParker {
    pub fn park(&self, deadline: &mut Deadline) {
        while !self.is_woken.swap(false, Acquire) && !deadline.has_passed() {
            deadline.park();
        }
    }

    pub fn unpark(&self) {
        self.is_woken.swap(true, Release);
        self.thread.unpark();
    }
}
