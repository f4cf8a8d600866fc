//! Loom's `Notify`, built on the instrumented mutex and condition variable.

use super::{Condvar, Mutex};

/// Parking and unparking, for any one waiter.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::Notify};
///
/// let scenario = Scenario::new(Notify::new).thread("waiter", Notify::wait).thread("waker", Notify::notify);
/// assert!(scenario.check(Search::complete()).is_ok());
/// ```
#[derive(Debug, Default)]
pub struct Notify {
    is_notified: Mutex<bool>,
    changed: Condvar,
}

impl Notify {
    /// Makes one that has not been notified.
    #[must_use]
    #[track_caller]
    pub const fn new() -> Self {
        Self { is_notified: Mutex::new(false), changed: Condvar::new() }
    }

    /// Ends the present or the next [`wait`](Self::wait).
    #[track_caller]
    pub fn notify(&self) {
        let mut is_notified = self.is_notified.lock().expect("it is never poisoned");
        *is_notified = true;
        self.changed.notify_one();
    }

    /// Waits for a notice.
    #[track_caller]
    pub fn wait(&self) {
        let is_notified = self.is_notified.lock().expect("it is never poisoned");
        drop(self.changed.wait_while(is_notified, |is_notified| !std::mem::take(is_notified)));
    }
}
