//! A barrier, built on the instrumented mutex and condition variable.

use super::{Condvar, Mutex};

/// A barrier like `std`'s.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::Barrier};
///
/// let meet = |barrier: &Barrier| _ = barrier.wait();
/// let scenario = Scenario::new(|| Barrier::new(2)).thread("ann", meet);
/// assert!(scenario.check(Search::complete()).is_err());
/// assert!(scenario.thread("bob", meet).check(Search::complete()).is_ok());
/// ```
#[derive(Debug)]
pub struct Barrier {
    /// How many have ever arrived.
    arrivals: Mutex<usize>,
    is_full: Condvar,
    threads: usize,
}

/// Whether a thread was the last to come to a [`Barrier`].
#[derive(Debug)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    /// Whether it was.
    #[must_use]
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

impl Barrier {
    /// Makes a barrier for so many threads.
    #[must_use]
    #[track_caller]
    pub const fn new(threads: usize) -> Self {
        Self { arrivals: Mutex::new(0), is_full: Condvar::new(), threads }
    }

    /// Waits until all have come.
    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        let mut arrivals = self.arrivals.lock().expect("it is never poisoned");
        *arrivals += 1;
        let goal = arrivals.next_multiple_of(self.threads.max(1));
        let is_leader = *arrivals == goal;
        if is_leader {
            self.is_full.notify_all();
        }
        drop(self.is_full.wait_while(arrivals, |arrivals| *arrivals < goal));
        BarrierWaitResult(is_leader)
    }
}
