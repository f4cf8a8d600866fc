//! Short waits, for another thread's commit.

use latchless::sync::{self, tuned};
use std::time::Duration;

/// Waits by spinning, and then by letting a preempted committer run.
#[derive(Default)]
pub(super) struct Spin(usize);

impl Spin {
    const PAUSES: usize = tuned(32, 0);
    const YIELDS: usize = tuned(64, 1);

    #[inline]
    pub(super) fn until<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
        let mut spin = Self::default();
        loop {
            if let Some(result) = attempt() {
                return result;
            }
            spin.wait();
        }
    }

    /// Whether an optimistic attempt should give up, which takes it a step towards locking.
    pub(super) fn is_long(&self) -> bool {
        self.0 >= Self::PAUSES + Self::YIELDS
    }

    #[cold]
    pub(super) fn wait(&mut self) {
        if (0..Self::PAUSES).contains(&self.0) {
            sync::pause(1);
        } else if !self.is_long() {
            sync::yield_now();
        } else {
            // A yield may never reach a committer of lower priority.
            sync::sleep(Duration::from_micros(50));
        }
        self.0 = self.0.saturating_add(1);
    }
}

/// Polls for a few microseconds, which spares a quick hand-over two system calls. Says whether it came.
pub(super) fn briefly(is_ready: impl Fn() -> bool) -> bool {
    for _ in 0..tuned(128, 0) {
        if is_ready() {
            return true;
        }
        sync::pause(1);
    }
    false
}
