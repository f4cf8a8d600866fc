//! The semaphore's public face, and the checks of its arguments. `protocol` says how it works.

mod error;
mod future;
mod owned;
mod permit;
mod protocol;
mod queue;
mod request;
mod state;

pub use error::{AcquireError, TooManyPermits};
pub use future::{AcquireFuture, OwnedAcquireFuture};
pub use permit::{OwnedPermit, Permit};
pub(super) use request::Request;

use crate::sync::{Deadline, const_fn, tuned};
use protocol::Core;
use state::MAX_PERMITS;
use std::fmt;
use std::time::Duration;

/// Dijkstra's counting semaphore, for mutual exclusion and for signalling, among threads and async tasks.
///
/// Without contention, acquiring and releasing are one CAS each. A thread that has to wait may spin
/// for some microseconds, and then parks; a task does not spin. A release happens before the acquisition
/// that gets its permits.
///
/// **Progress:** blocking, with bounded waiting from the moment that a waiter has queued, which
/// takes a short internal lock. Threads and tasks are served in that one order, and a request for many
/// permits gets them all at once. [`Semaphore::fair`] lets nobody overtake the queue; [`Semaphore::new`]
/// lets a bounded number of acquisitions do so, and is much faster under contention.
///
/// **Memory:** a queue that follows the number of waiters, and keeps under 1 KiB once they have left. It
/// grows under that lock, so a global allocator must not use a semaphore.
///
/// **Panics:** when a count passes [`MAX_PERMITS`](Self::MAX_PERMITS), and in [`acquire`](Self::acquire)
/// once it is [closed](Self::close). There is no poisoning.
///
/// To limit concurrency, hold a [`Permit`]:
///
/// ```
/// use latchless::blocking::Semaphore;
///
/// static CONNECTIONS: Semaphore = Semaphore::new(2);
///
/// let first = CONNECTIONS.acquire();
/// let _second = CONNECTIONS.acquire();
/// assert!(CONNECTIONS.try_acquire().is_none());
/// drop(first);
/// assert!(CONNECTIONS.try_acquire().is_some());
/// ```
///
/// To signal, [`release`](Self::release) on one side and [`forget`](Permit::forget) on the other:
///
/// ```
/// let ready = latchless::blocking::Semaphore::new(0);
/// std::thread::scope(|s| {
///     s.spawn(|| ready.release(1));
///     ready.acquire().forget();
/// });
/// assert_eq!(ready.available_permits(), 0);
/// ```
pub struct Semaphore(Core);

impl Semaphore {
    /// The most permits that can be free at once: 2^48 - 1, or 2^31 - 1 on a 32-bit target.
    pub const MAX_PERMITS: usize = MAX_PERMITS;

    /// How many acquisitions may pass the longest waiter of a [`Semaphore::new`]. A waiter with
    /// `k` others ahead of it is passed at most `k + 1` times that often. Overtaking also
    /// stops early once the longest waiter has waited a millisecond: at the next release that finds it
    /// passed and asleep, or for a task within 16 more passes that each end in a release.
    pub const MAX_OVERTAKES: usize = tuned(4096, 1);

    const_fn! {
        /// Makes a semaphore on which a running thread or task may overtake sleeping ones, up to
        /// [`MAX_OVERTAKES`](Self::MAX_OVERTAKES) times for each that is served.
        ///
        /// # Panics
        /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[must_use]
        #[track_caller]
        #[doc(alias = "const_new")]
        pub const fn new(permits: usize) -> Self {
            Self(Core::new(checked(permits), MAX_PERMITS, Self::MAX_OVERTAKES))
        }
    }

    const_fn! {
        /// Makes a strictly first-come, first-served semaphore. While anyone waits, later ones
        /// queue behind it and `try_acquire` fails, even if there are permits enough for them. Only a request
        /// for none never waits.
        ///
        /// # Panics
        /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
        ///
        /// ```
        /// let turn = latchless::blocking::Semaphore::fair(0);
        /// std::thread::scope(|s| {
        ///     s.spawn(|| turn.acquire().forget());
        ///     while turn.waiters() == 0 {
        ///         std::thread::yield_now();
        ///     }
        ///     turn.release(1);
        ///     assert!(turn.try_acquire().is_none()); // the waiter is next
        /// });
        /// ```
        #[must_use]
        #[track_caller]
        #[doc(alias = "const_new")]
        pub const fn fair(permits: usize) -> Self {
            Self::fair_up_to(checked(permits), MAX_PERMITS)
        }
    }

    const_fn! {
        pub(super) const fn fair_up_to(permits: usize, most: usize) -> Self {
            Self(Core::new(permits, most, 0))
        }
    }

    /// Takes one permit, waiting for as long as that needs: Dijkstra's P.
    ///
    /// # Panics
    /// If the semaphore is or gets closed. [`blocking_acquire`](Self::blocking_acquire) gives an error instead.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> Permit<'_> {
        self.acquire_many(1)
    }

    /// Takes `permits` permits at once, holding none while it waits. Zero never waits.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS), since the wait could never end, or
    /// if the semaphore is or gets closed.
    ///
    /// ```
    /// let megabytes = latchless::blocking::Semaphore::new(100);
    /// let buffer = megabytes.acquire_many(60);
    /// assert_eq!((buffer.count(), megabytes.available_permits()), (60, 40));
    /// assert!(megabytes.try_acquire_many(60).is_none());
    /// ```
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, permits: usize) -> Permit<'_> {
        match self.blocking_acquire_many(permits) {
            Ok(permit) => permit,
            Err(_) => panic!("the semaphore is closed; `blocking_acquire` gives that as an error"),
        }
    }

    /// [`acquire`](Self::acquire) for a semaphore that may be [closed](Self::close), under tokio's name for it.
    #[inline]
    pub fn blocking_acquire(&self) -> Result<Permit<'_>, AcquireError> {
        self.blocking_acquire_many(1)
    }

    /// [`acquire_many`](Self::acquire_many) for a semaphore that may be [closed](Self::close).
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    pub fn blocking_acquire_many(&self, permits: usize) -> Result<Permit<'_>, AcquireError> {
        self.take(permits, None).ok_or(AcquireError(()))
    }

    /// Takes one permit from async code, on any executor. It fails if the semaphore is or gets closed.
    /// The future is safe to cancel.
    ///
    /// ```
    /// let semaphore = latchless::blocking::Semaphore::new(0);
    /// std::thread::scope(|s| {
    ///     s.spawn(|| semaphore.release(1));
    ///     assert!(pollster::block_on(semaphore.acquire_async()).is_ok());
    /// });
    /// ```
    #[inline]
    pub fn acquire_async(&self) -> AcquireFuture<'_> {
        self.acquire_many_async(1)
    }

    /// Takes `permits` permits at once from async code, as [`acquire_async`](Self::acquire_async) takes one.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    pub fn acquire_many_async(&self, permits: usize) -> AcquireFuture<'_> {
        AcquireFuture::new(self, checked(permits))
    }

    /// Takes one permit if that needs no waiting, and the semaphore is not closed.
    #[inline]
    #[must_use = "the permit is released when it is dropped"]
    pub fn try_acquire(&self) -> Option<Permit<'_>> {
        self.try_acquire_many(1)
    }

    /// Takes `permits` permits if that needs no waiting, and the semaphore is not closed.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    #[must_use = "the permits are released when they are dropped"]
    pub fn try_acquire_many(&self, permits: usize) -> Option<Permit<'_>> {
        self.try_take(permits).then(|| Permit::new(self, permits))
    }

    /// Takes one permit, or gives up once `timeout` has passed or the semaphore is closed.
    ///
    /// ```
    /// let never = latchless::blocking::Semaphore::new(0);
    /// assert!(never.acquire_timeout(std::time::Duration::from_millis(1)).is_none());
    /// ```
    #[inline]
    #[must_use = "the permit is released when it is dropped"]
    pub fn acquire_timeout(&self, timeout: Duration) -> Option<Permit<'_>> {
        self.acquire_many_timeout(1, timeout)
    }

    /// Takes `permits` permits at once, or none if `timeout` passes or the semaphore is closed first.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    #[must_use = "the permits are released when they are dropped"]
    pub fn acquire_many_timeout(&self, permits: usize, timeout: Duration) -> Option<Permit<'_>> {
        self.take(permits, Some(timeout))
    }

    /// Adds `permits` permits: Dijkstra's V. The caller need not have acquired any.
    ///
    /// # Panics
    /// If more than [`MAX_PERMITS`](Self::MAX_PERMITS) would be free. The count is then unchanged.
    #[inline]
    #[track_caller]
    #[doc(alias = "add_permits")]
    pub fn release(&self, permits: usize) {
        if let Err(error) = self.try_release(permits) {
            panic!("{error}");
        }
    }

    /// Adds `permits` permits, or fails and adds none if more than
    /// [`MAX_PERMITS`](Self::MAX_PERMITS) would be free. See [`TooManyPermits`] for an example.
    #[inline]
    pub fn try_release(&self, permits: usize) -> Result<(), TooManyPermits> {
        if self.0.try_add(permits) { Ok(()) } else { Err(TooManyPermits(())) }
    }

    /// Takes away up to `permits` of the free permits for good, and returns how many. It never waits, and
    /// goes ahead of any waiter. To take away permits that are out, acquire and [forget](Permit::forget) them.
    ///
    /// ```
    /// let connections = latchless::blocking::Semaphore::new(10);
    /// let _busy = connections.acquire_many(7);
    /// assert_eq!(connections.forget_permits(5), 3);
    /// ```
    pub fn forget_permits(&self, permits: usize) -> usize {
        self.0.remove(permits)
    }

    /// Makes every acquisition fail from now on, and wakes all waiters. Those at the front of the queue
    /// for whom there are free permits still get them. Permits can still be released, and are counted.
    ///
    /// ```
    /// let jobs = latchless::blocking::Semaphore::new(0);
    /// std::thread::scope(|s| {
    ///     s.spawn(|| {
    ///         while let Ok(job) = jobs.blocking_acquire() {
    ///             job.forget();
    ///         }
    ///     });
    ///     jobs.close();
    /// });
    /// assert!(jobs.is_closed());
    /// ```
    #[track_caller]
    pub fn close(&self) {
        self.0.close();
    }

    /// Whether [`close`](Self::close) has been called. If so, that happened before this returned.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// How many permits are free. Other threads may change that at once.
    #[must_use]
    pub fn available_permits(&self) -> usize {
        self.0.state().permits()
    }

    /// How many threads and tasks are queued. Other threads may change that at once.
    #[must_use]
    pub fn waiters(&self) -> usize {
        self.0.waiters()
    }

    /// The free permits, unless anyone is queued. It is one atomic load.
    #[cfg(not(loom))]
    pub(super) fn free_with_no_waiter(&self) -> Option<usize> {
        let state = self.0.state();
        (!state.has_waiters()).then(|| state.permits())
    }

    /// Takes and forgets one permit, unless `deadline` passes first.
    pub(super) fn consume_by(&self, deadline: &mut Deadline) -> bool {
        self.try_take(1) || request::block(self, 1, deadline)
    }

    #[inline]
    #[track_caller]
    fn take(&self, permits: usize, timeout: Option<Duration>) -> Option<Permit<'_>> {
        (self.try_take(permits) || request::block(self, permits, &mut Deadline::after(timeout)))
            .then(|| Permit::new(self, permits))
    }

    #[inline]
    #[track_caller]
    fn try_take(&self, permits: usize) -> bool {
        if checked(permits) == 0 { !self.is_closed() } else { self.0.try_take(permits) }
    }

    /// A release from a destructor, where a second panic would abort the process.
    #[inline]
    fn give_back(&self, permits: usize) {
        if permits > 0
            && let Err(error) = self.try_release(permits)
            && !std::thread::panicking()
        {
            panic!("{error}");
        }
    }
}

#[inline]
#[track_caller]
const fn checked(permits: usize) -> usize {
    assert!(permits <= MAX_PERMITS, "`permits` exceeds `Semaphore::MAX_PERMITS`");
    permits
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore")
            .field("permits", &self.available_permits())
            .field("fair", &self.0.is_fair())
            .field("closed", &self.is_closed())
            .finish_non_exhaustive()
    }
}
