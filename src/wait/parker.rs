//! Putting a thread to sleep.

use crate::sync::{Deadline, RawParker};
use std::sync::Arc;
use std::task::{Wake, Waker};

/// Parks the thread that made it, until its [`waker`](Self::waker) is woken.
///
/// Each wait makes its own. So no other code on the thread can use up its wake-up, as it could with
/// `std::thread::park`, and no thread-local is needed, which an exiting thread may have lost.
#[derive(Default)]
pub struct Parker(Arc<Unparker>);

#[derive(Default)]
struct Unparker(RawParker);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl Parker {
    /// Waking it ends the current `park`, or else the next. It is lock-free, apart from the kernel.
    pub fn waker(&self) -> Waker {
        self.0.clone().into()
    }

    /// Sleeps until the waker is woken or the deadline passes, and never less. It then sees what came before the wake-up.
    pub fn park(&self, deadline: &mut Deadline) {
        self.0.0.park(deadline);
    }

    /// Sleeps until `is_over`, which a wake-up must follow, or the deadline passes.
    pub fn park_until(&self, deadline: &mut Deadline, is_over: impl Fn() -> bool) {
        while !is_over() && !deadline.has_passed() {
            self.park(deadline);
        }
    }
}
