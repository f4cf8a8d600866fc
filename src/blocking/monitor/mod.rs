//! Monitors, on semaphores as in Hoare's paper ("Monitors: An Operating System Structuring Concept",
//! 1974), with the signals of Lampson and Redell's Mesa and of Brinch Hansen beside his own.
//!
//! ```text
//! newcomers --entry--> OWNER --wait--> a condition's queue, each waiter on a semaphore of its own
//!                      |   ^
//!      signal_and_wait v   | before any newcomer
//!                      urgent
//! ```
//!
//! In `signal_and_wait`, the owner takes the first waiter off the condition, marks it as the next
//! owner, wakes it, and sleeps on `urgent`. `entry` stays shut, so the condition still holds when the
//! waiter runs. When that one leaves, it releases `urgent` instead of `entry`, and the signaller that has
//! waited longest goes on. A plain `signal` only wakes the waiter, which then queues at `entry` like a
//! newcomer.
//!
//! A waiter whose time is up queues at `entry` too, but stays on its condition until it is inside. So only
//! the owner ever changes a condition's queue, and a signal is never spent on a waiter that has gone.
//!
//! Invariant: at most one thread owns the monitor. Ownership moves only through those semaphores,
//! which also order the `Relaxed` accesses here.

mod condition;

pub use condition::{Condition, WaitTimeoutResult};

use super::Semaphore;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, Deadline, UnsafeCell, const_fn};
use condition::Waiter;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

/// Data that one thread at a time may use, and inside which a thread can wait for a [`Condition`].
///
/// The signaller chooses the discipline:
///
/// | signal | who runs next | the waiter's condition |
/// |---|---|---|
/// | [`signal`](MonitorGuard::signal) (continue) | the signaller | may be false again: wait in a loop |
/// | [`signal_and_wait`](MonitorGuard::signal_and_wait) (Hoare) | the waiter, and then the signaller | still holds |
/// | [`signal_and_exit`](MonitorGuard::signal_and_exit) (Brinch Hansen) | the waiter | still holds |
///
/// **Progress:** yes. **Bounded waiting:** to enter, as on [`Semaphore::new`]; on a condition, among
/// equal priorities. **FIFO:** on a condition, among equal priorities; not to enter. A panic leaves
/// the monitor, with no poisoning. Entering twice on one thread deadlocks.
///
/// The bound counts the threads that enter. A signaller in `signal_and_wait` has only lent the monitor, and
/// gets it back first. So one that never leaves or waits keeps entrants out, however often it lends it.
///
/// ```
/// use latchless::blocking::{Condition, Monitor};
///
/// let (mailbox, filled) = (Monitor::new(None), Condition::new());
/// std::thread::scope(|s| {
///     s.spawn(|| {
///         let mut slot = mailbox.enter();
///         *slot = Some("letter");
///         slot.signal_and_exit(&filled);
///     });
///     let mut slot = mailbox.enter();
///     if slot.is_none() {
///         slot = slot.wait(&filled);
///     }
///     assert_eq!(slot.take(), Some("letter"));
/// });
/// ```
pub struct Monitor<T> {
    entry: Semaphore,
    /// Signallers that are waiting to go on, before anyone enters.
    urgent: Semaphore,
    urgent_count: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: only the owner reaches the value.
unsafe impl<T: Send> Sync for Monitor<T> {}

impl<T> Monitor<T> {
    const_fn! {
        /// Makes a monitor around `value`.
        pub const fn new(value: T) -> Self {
            Self {
                entry: Semaphore::new(1),
                urgent: Semaphore::fair(0),
                urgent_count: AtomicUsize::new(0),
                value: UnsafeCell::new(value),
            }
        }
    }

    /// Waits until the monitor is free, and enters it.
    #[inline]
    pub fn enter(&self) -> MonitorGuard<'_, T> {
        self.entry.acquire().forget();
        self.owned()
    }

    /// Enters the monitor if that needs no waiting.
    #[must_use]
    pub fn try_enter(&self) -> Option<MonitorGuard<'_, T>> {
        self.entry.try_acquire()?.forget();
        Some(self.owned())
    }

    /// Borrows the value with no locking.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: `&mut self` excludes every guard.
        self.value.with_mut(|value| unsafe { &mut *value })
    }

    /// Returns the value.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    /// The guard of a thread that has just become the owner.
    fn owned(&self) -> MonitorGuard<'_, T> {
        MonitorGuard { monitor: self, value: PhantomData }
    }
}

impl<T: Default> Default for Monitor<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for Monitor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

/// A thread's stay in a [`Monitor`], which ends when this is dropped.
#[must_use = "the monitor is left when the guard is dropped"]
pub struct MonitorGuard<'a, T> {
    monitor: &'a Monitor<T>,
    /// Shares and sends as the reference that it stands for does.
    value: PhantomData<&'a mut T>,
}

impl<T> MonitorGuard<'_, T> {
    /// Leaves the monitor, waits for a signal on `condition`, and is then inside again. Its priority
    /// number is zero.
    #[track_caller]
    pub fn wait(self, condition: &Condition) -> Self {
        self.wait_with_priority(condition, 0)
    }

    /// Waits on `condition` for as long as `blocked` says so.
    #[track_caller]
    pub fn wait_while(
        mut self,
        condition: &Condition,
        mut blocked: impl FnMut(&mut T) -> bool,
    ) -> Self {
        while blocked(&mut self) {
            self = self.wait(condition);
        }
        self
    }

    /// Like [`wait`](Self::wait), but signals go to the waiter with the lowest `priority` first. Lower
    /// numbers can starve a higher one.
    #[track_caller]
    pub fn wait_with_priority(self, condition: &Condition, priority: u64) -> Self {
        self.wait_until(condition, priority, &mut Deadline::after(None)).0
    }

    /// Like [`wait`](Self::wait), but gives up once `timeout` has passed. Either way it returns inside the
    /// monitor, which may take longer.
    ///
    /// Until it is back inside, a signal of any discipline still reaches it, and then it has not timed out.
    /// So no signal is lost to a timeout, and after a hand-over the condition holds as usual.
    ///
    /// ```
    /// use latchless::blocking::{Condition, Monitor};
    /// use std::time::Duration;
    ///
    /// let (mailbox, filled) = (Monitor::new(None::<&str>), Condition::new());
    /// let (slot, result) = mailbox.enter().wait_timeout(&filled, Duration::from_millis(1));
    /// assert!(result.timed_out() && slot.is_none());
    /// ```
    #[track_caller]
    pub fn wait_timeout(
        self,
        condition: &Condition,
        timeout: Duration,
    ) -> (Self, WaitTimeoutResult) {
        self.wait_timeout_with_priority(condition, timeout, 0)
    }

    /// [`wait_while`](Self::wait_while), with one `timeout` for all its waits. It has timed out exactly if
    /// `blocked` still says so at the end.
    ///
    /// ```
    /// use latchless::blocking::{Condition, Monitor};
    /// use std::time::Duration;
    ///
    /// let (stock, delivered) = (Monitor::new(3), Condition::new());
    /// let soon = Duration::from_millis(1);
    /// let (_stock, result) = stock.enter().wait_timeout_while(&delivered, soon, |stock| *stock < 5);
    /// assert!(result.timed_out());
    /// ```
    #[track_caller]
    pub fn wait_timeout_while(
        mut self,
        condition: &Condition,
        timeout: Duration,
        mut blocked: impl FnMut(&mut T) -> bool,
    ) -> (Self, WaitTimeoutResult) {
        let mut deadline = Deadline::after(Some(timeout));
        while blocked(&mut self) {
            if deadline.has_passed() {
                return (self, WaitTimeoutResult(true));
            }
            self = self.wait_until(condition, 0, &mut deadline).0;
        }
        (self, WaitTimeoutResult(false))
    }

    /// [`wait_timeout`](Self::wait_timeout), with a priority as in [`wait_with_priority`](Self::wait_with_priority).
    #[track_caller]
    pub fn wait_timeout_with_priority(
        self,
        condition: &Condition,
        timeout: Duration,
        priority: u64,
    ) -> (Self, WaitTimeoutResult) {
        self.wait_until(condition, priority, &mut Deadline::after(Some(timeout)))
    }

    #[track_caller]
    fn wait_until(
        self,
        condition: &Condition,
        priority: u64,
        deadline: &mut Deadline,
    ) -> (Self, WaitTimeoutResult) {
        let monitor = self.monitor;
        let waiter = condition.join(&monitor.entry, priority);
        drop(self);
        let timed_out = !waiter.sleep(&monitor.entry, deadline) && condition.remove(&waiter);
        (monitor.owned(), WaitTimeoutResult(timed_out))
    }

    /// Signal-and-continue: wakes the first waiter, which then has to enter again like any other
    /// thread. Says whether there was one.
    #[track_caller]
    pub fn signal(&self, condition: &Condition) -> bool {
        condition.pop(&self.monitor.entry).map(|waiter| waiter.signal()).is_some()
    }

    /// Signal-and-continue for every waiter.
    #[track_caller]
    pub fn signal_all(&self, condition: &Condition) {
        while self.signal(condition) {}
    }

    /// Signal-and-wait: hands the monitor to the first waiter, if there is one. Signallers go on
    /// as the monitor is left, before any thread that is waiting to enter. If the waiter signals in turn, there
    /// may be several, and as in Hoare's paper the one that has waited longest goes first.
    #[track_caller]
    pub fn signal_and_wait(self, condition: &Condition) -> Self {
        let Some(waiter) = condition.pop(&self.monitor.entry) else { return self };
        let monitor = self.monitor;
        monitor.urgent_count.fetch_add(1, Relaxed);
        self.hand_over(&waiter);
        monitor.urgent.acquire().forget();
        monitor.urgent_count.fetch_sub(1, Relaxed);
        monitor.owned()
    }

    /// Signal-and-exit: leaves the monitor, and hands it to the first waiter if there is one.
    #[track_caller]
    pub fn signal_and_exit(self, condition: &Condition) {
        if let Some(waiter) = condition.pop(&self.monitor.entry) {
            self.hand_over(&waiter);
        }
    }

    fn hand_over(self, waiter: &Waiter) {
        std::mem::forget(self);
        waiter.hand_over();
    }
}

impl<T> Deref for MonitorGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: only the owner has a guard, and each way to give up ownership consumes that. The
        // check in `Condition::pop` keeps a hand-over from reaching another monitor's waiter.
        self.monitor.value.with_mut(|value| unsafe { &*value })
    }
}

impl<T> DerefMut for MonitorGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`.
        self.monitor.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T: fmt::Debug> fmt::Debug for MonitorGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T> Drop for MonitorGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let Monitor { entry, urgent, urgent_count, .. } = self.monitor;
        let next = if urgent_count.load(Relaxed) > 0 { urgent } else { entry };
        next.release(1);
    }
}
