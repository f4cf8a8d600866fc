//! A semaphore that counts only to one.

use super::{Permit, Semaphore, TooManyPermits};
use crate::sync::const_fn;
use std::time::Duration;

/// A semaphore with at most one permit. Unlike a mutex it has no owner, so it can also signal.
///
/// **Progress:** yes. **Bounded waiting:** yes. **FIFO:** yes. It spins briefly and then parks.
///
/// ```
/// let done = latchless::blocking::BinarySemaphore::new(false);
/// std::thread::scope(|s| {
///     s.spawn(|| done.release());
///     done.acquire().forget();
/// });
/// done.release();
/// assert!(done.try_release().is_err());
/// ```
#[derive(Debug)]
pub struct BinarySemaphore(Semaphore);

impl BinarySemaphore {
    const_fn! {
        /// Makes a semaphore whose permit is free or taken.
        #[must_use]
        pub const fn new(is_free: bool) -> Self {
            // Fair, so that a release to a waiter is over at once, and another may follow.
            Self(Semaphore::fair_up_to(is_free as usize, 1))
        }
    }

    /// Takes the permit, waiting for as long as that needs.
    #[inline]
    pub fn acquire(&self) -> Permit<'_> {
        self.0.acquire()
    }

    /// Takes the permit if that needs no waiting.
    #[must_use = "the permit is released when it is dropped"]
    pub fn try_acquire(&self) -> Option<Permit<'_>> {
        self.0.try_acquire()
    }

    /// Takes the permit, or gives up once `timeout` has passed.
    #[must_use = "the permit is released when it is dropped"]
    pub fn acquire_timeout(&self, timeout: Duration) -> Option<Permit<'_>> {
        self.0.acquire_timeout(timeout)
    }

    /// Frees the permit.
    ///
    /// # Panics
    /// If it is free already.
    #[track_caller]
    pub fn release(&self) {
        self.0.release(1);
    }

    /// Frees the permit, or fails if it is free already.
    pub fn try_release(&self) -> Result<(), TooManyPermits> {
        self.0.try_release(1)
    }
}
