//! The semaphore's public face: permits as guards, and checks of the arguments.

use super::semaphore_core::{Core, MAX_PERMITS};
use crate::sync::{const_fn, tuned};
use std::time::Duration;
use std::{error, fmt};

/// Dijkstra's counting semaphore, for mutual exclusion and for signalling.
///
/// Without contention, acquiring and releasing are one CAS each. A thread that has to wait spins
/// for some microseconds and then parks. A release happens before the acquisition that gets its
/// permits.
///
/// **Progress:** blocking, with bounded waiting from the moment that a thread has queued, which
/// takes a short internal lock. Waiters are served in that order, and a request for many permits
/// gets them all at once. [`Semaphore::fair`] lets nobody overtake the queue; [`Semaphore::new`]
/// lets a bounded number of acquisitions do so, and is much faster under contention.
///
/// **Memory:** a queue of waiters, of which under 1 KiB stays once they have left. It grows under that
/// lock, so a global allocator must not use a semaphore.
///
/// **Panics:** when a count passes [`MAX_PERMITS`](Self::MAX_PERMITS). There is no poisoning.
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
    /// stops once the longest waiter has waited a millisecond and is woken only to lose again.
    pub const MAX_OVERTAKES: usize = tuned(4096, 1);

    const_fn! {
        /// Makes a semaphore on which a running thread may overtake parked ones, up to
        /// [`MAX_OVERTAKES`](Self::MAX_OVERTAKES) times for each that is served.
        ///
        /// # Panics
        /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[must_use]
        #[track_caller]
        pub const fn new(permits: usize) -> Self {
            Self(Core::new(checked(permits), MAX_PERMITS, Self::MAX_OVERTAKES))
        }
    }

    const_fn! {
        /// Makes a strictly first-come, first-served semaphore. While a thread waits, later ones
        /// queue behind it and `try_acquire` fails, even if there are permits enough for them.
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
    #[inline]
    pub fn acquire(&self) -> Permit<'_> {
        self.acquire_many(1)
    }

    /// Takes `permits` permits at once, holding none while it waits. Zero never waits.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS), since the wait could never end.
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
        if !self.try_take(permits) {
            self.0.wait(permits, None);
        }
        self.permit(permits)
    }

    /// Takes one permit if that needs no waiting.
    #[inline]
    #[must_use = "the permit is released when it is dropped"]
    pub fn try_acquire(&self) -> Option<Permit<'_>> {
        self.try_acquire_many(1)
    }

    /// Takes `permits` permits if that needs no waiting.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    #[must_use = "the permits are released when they are dropped"]
    pub fn try_acquire_many(&self, permits: usize) -> Option<Permit<'_>> {
        self.try_take(permits).then(|| self.permit(permits))
    }

    /// Takes one permit, or gives up once `timeout` has passed.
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

    /// Takes `permits` permits at once, or none if `timeout` passes first.
    ///
    /// # Panics
    /// If `permits` exceeds [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    #[must_use = "the permits are released when they are dropped"]
    pub fn acquire_many_timeout(&self, permits: usize, timeout: Duration) -> Option<Permit<'_>> {
        (self.try_take(permits) || self.0.wait(permits, Some(timeout)))
            .then(|| self.permit(permits))
    }

    /// Adds `permits` permits: Dijkstra's V. The caller need not have acquired any.
    ///
    /// # Panics
    /// If more than [`MAX_PERMITS`](Self::MAX_PERMITS) would be free. The count is then unchanged.
    #[inline]
    #[track_caller]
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

    /// How many permits are free. Other threads may change that at once.
    #[must_use]
    pub fn available_permits(&self) -> usize {
        self.0.permits()
    }

    /// How many threads are queued. Other threads may change that at once.
    #[must_use]
    pub fn waiters(&self) -> usize {
        self.0.waiters()
    }

    #[inline]
    #[track_caller]
    fn try_take(&self, permits: usize) -> bool {
        checked(permits) == 0 || self.0.try_take(permits)
    }

    #[inline]
    fn permit(&self, count: usize) -> Permit<'_> {
        Permit { semaphore: self, count }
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
            .finish_non_exhaustive()
    }
}

/// Permits taken from a [`Semaphore`]. Dropping it releases them, on any thread and also during a
/// panic. Like [`Semaphore::release`], the drop panics if that would pass the maximum.
///
/// It cannot outlive its semaphore:
///
/// ```compile_fail,E0597
/// let permit = {
///     let semaphore = latchless::blocking::Semaphore::new(1);
///     semaphore.acquire()
/// };
/// ```
#[must_use = "the permit is released when it is dropped"]
#[derive(Debug)]
pub struct Permit<'a> {
    semaphore: &'a Semaphore,
    count: usize,
}

impl Permit<'_> {
    /// Consumes the permits instead of releasing them.
    #[inline]
    pub fn forget(self) {
        std::mem::forget(self);
    }

    /// How many permits this holds.
    #[must_use]
    pub fn count(&self) -> usize {
        self.count
    }
}

impl Drop for Permit<'_> {
    #[inline]
    fn drop(&mut self) {
        // A second panic would abort the process.
        if let Err(error) = self.semaphore.try_release(self.count)
            && !std::thread::panicking()
        {
            panic!("{error}");
        }
    }
}

/// The error of a release that would pass [`Semaphore::MAX_PERMITS`], or a binary semaphore's one.
///
/// ```
/// use latchless::blocking::Semaphore;
///
/// let full = Semaphore::new(Semaphore::MAX_PERMITS);
/// assert!(full.try_release(1).is_err());
/// assert_eq!(full.available_permits(), Semaphore::MAX_PERMITS);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooManyPermits(());

impl fmt::Display for TooManyPermits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the release would take the count past its maximum: `MAX_PERMITS`, or 1 if it is binary")
    }
}

impl error::Error for TooManyPermits {}
