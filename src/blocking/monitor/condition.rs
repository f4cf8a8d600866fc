//! A monitor's conditions: the queue of waiters, and how one of them sleeps.

use crate::blocking::Semaphore;
use crate::blocking::semaphore::Request;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, Deadline, Mutex, MutexGuard, const_fn};
use crate::wait::Parker;
use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, PoisonError};

/// A queue of threads that wait inside a [`Monitor`](super::Monitor). A signal with nobody waiting is lost,
/// and no waiter wakes without a signal or its timeout.
///
/// While it has waiters it belongs to their monitor, and using it in another panics.
pub struct Condition(Mutex<VecDeque<Arc<Waiter>>>);

impl Condition {
    const_fn! {
        /// Makes a condition with no waiters.
        #[must_use]
        pub const fn new() -> Self {
            Self(Mutex::new(VecDeque::new()))
        }
    }

    /// How many threads are waiting. Inside the monitor, that is exact, also if they have timeouts.
    #[must_use]
    pub fn waiters(&self) -> usize {
        self.queue().len()
    }

    /// Queues a waiter for the monitor with this `entry`, which the caller owns.
    #[track_caller]
    pub(super) fn join(&self, entry: &Semaphore, priority: u64) -> Arc<Waiter> {
        let waiter = Arc::new(Waiter {
            monitor: address(entry),
            priority,
            wake: Semaphore::new(0),
            inherits: AtomicBool::new(false),
        });
        let mut queue = self.queue_of(entry);
        let place = queue.partition_point(|other| other.priority <= priority);
        queue.insert(place, waiter.clone());
        waiter
    }

    /// Takes out the next waiter, which is that of the monitor with this `entry`.
    #[track_caller]
    pub(super) fn pop(&self, entry: &Semaphore) -> Option<Arc<Waiter>> {
        self.queue_of(entry).pop_front()
    }

    /// Takes `waiter` out, and says whether it was still there, with no signal.
    pub(super) fn remove(&self, waiter: &Arc<Waiter>) -> bool {
        let mut queue = self.queue();
        let place = queue.iter().position(|other| Arc::ptr_eq(other, waiter));
        place.and_then(|place| queue.remove(place)).is_some()
    }

    #[track_caller]
    fn queue_of(&self, entry: &Semaphore) -> MutexGuard<'_, VecDeque<Arc<Waiter>>> {
        let queue = self.queue();
        let is_ours = queue.front().is_none_or(|waiter| waiter.monitor == address(entry));
        assert!(is_ours, "this `Condition` has waiters in another `Monitor`");
        queue
    }

    fn queue(&self) -> MutexGuard<'_, VecDeque<Arc<Waiter>>> {
        // A panic under the lock has changed nothing.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Tells monitors apart. It is a field's, because one monitor can hold another at the same address. A waiter
/// borrows its monitor, so the address cannot be reused while it is in a queue.
fn address(entry: &Semaphore) -> usize {
    std::ptr::from_ref(entry).addr()
}

impl Default for Condition {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condition").field("waiters", &self.waiters()).finish()
    }
}

/// Whether a wait on a [`Condition`] ended by its timeout. [`wait_timeout`](super::MonitorGuard::wait_timeout)
/// has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(pub(super) bool);

impl WaitTimeoutResult {
    /// Whether the time ran out before the signal came, or before the predicate changed.
    #[must_use]
    pub const fn timed_out(self) -> bool {
        self.0
    }
}

pub(super) struct Waiter {
    monitor: usize,
    priority: u64,
    wake: Semaphore,
    /// Whether the signal hands over the monitor. `wake` orders the accesses.
    inherits: AtomicBool,
}

impl Waiter {
    /// Wakes it, to enter like any other thread.
    pub(super) fn signal(&self) {
        self.wake.release(1);
    }

    /// Wakes it as the monitor's owner.
    pub(super) fn hand_over(&self) {
        self.inherits.store(true, Relaxed);
        self.signal();
    }

    /// Sleeps until it owns the monitor again, and says whether it has seen a signal.
    pub(super) fn sleep(&self, entry: &Semaphore, deadline: &mut Deadline) -> bool {
        if !self.wake.consume_by(deadline) {
            self.enter_or_inherit(entry);
            return false;
        }
        if !self.inherits.load(Relaxed) {
            entry.acquire().forget();
        }
        true
    }

    /// After a timeout the waiter is still on its condition, and may yet be handed the monitor. So it waits
    /// on two semaphores at once, as a task would. Only one of them can make it the owner: a
    /// hand-over takes an owner, and leaves `entry` shut.
    fn enter_or_inherit(&self, entry: &Semaphore) {
        let parker = Parker::default();
        let waker = parker.waker();
        // Not their futures, which might wait for tokio to renew the budget of a task that has blocked.
        let (mut entering, mut signal) =
            (Request::new(entry, 1), Some(Request::new(&self.wake, 1)));
        loop {
            let signalled = signal.take_if(|signal| signal.poll(&waker).is_ready());
            if signalled.is_some() && self.inherits.load(Relaxed) {
                return;
            }
            // A monitor's entry is never closed, so this has its permit.
            if entering.poll(&waker).is_ready() {
                return;
            }
            parker.park(&mut Deadline::after(None));
        }
    }
}
