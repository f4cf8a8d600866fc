//! The elided mutex, over any fallback.

use super::Elidable;
use super::hold::{DEFAULT, Hold, raw_lock};

/// A mutex whose critical sections run as hardware transactions where they can.
///
/// It has the methods of its fallback, which is `parking_lot`'s, with timeouts and fair unlocking. A
/// system call (such as printing a panic) or a second `lock` by the same thread aborts the transaction,
/// and the section runs again under the real lock. To wait for a condition, use a [`Condvar`](super::Condvar).
///
/// **Progress:** blocking. A section is elided only while the real lock is free, so it passes nobody whom the
/// fallback would not let it pass. Attempts are bounded; see [`Policy`](super::Policy). **Memory:** four words.
/// There is no poisoning.
///
/// ```
/// use latchless::elision::{Mutex, MutexGuard};
///
/// let mutex = Mutex::new(1);
/// let guard = mutex.lock();
/// assert!(mutex.try_lock_for(std::time::Duration::from_millis(1)).is_none());
/// MutexGuard::unlock_fair(guard);
/// ```
///
/// A transaction belongs to one thread, and so does a guard:
///
/// ```compile_fail,E0277
/// static MUTEX: latchless::elision::Mutex<u8> = latchless::elision::Mutex::new(0);
/// let guard = MUTEX.lock();
/// std::thread::spawn(move || drop(guard));
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// Holds a [`Mutex`].
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

/// Holds a [`Mutex`], and shows a part of its value. It comes from `MutexGuard::map`.
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawMutex, T>;

raw_lock! {
    /// The lock inside a [`Mutex`]. It can elide any other raw mutex that is [`Elidable`], and has timeouts and
    /// fair unlocking if that has them.
    ///
    /// ```
    /// use latchless::{blocking::RawTicketLock, elision::RawMutex, lock_api::Mutex};
    ///
    /// let mutex = Mutex::<RawMutex<RawTicketLock>, _>::new(1);
    /// assert_eq!(*mutex.lock(), 1);
    /// ```
    RawMutex
}

// SAFETY: a holder has the real lock, or a transaction subscribed to it; `elider` has the argument.
unsafe impl<R: lock_api::RawMutex + Elidable> lock_api::RawMutex for RawMutex<R> {
    const INIT: Self = Self::with_policy(&DEFAULT);
    type Guard = Hold<R::Guard>;

    #[inline]
    fn lock(&self) -> Self::Guard {
        let is_busy = || self.fallback.is_locked();
        self.elider.lock(is_busy, is_busy, || self.fallback.lock())
    }

    #[inline]
    fn try_lock(&self) -> Option<Self::Guard> {
        self.elide_or(R::try_lock)
    }

    #[inline]
    unsafe fn unlock(&self, hold: Self::Guard) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.elider.unlock(hold, |real| self.fallback.unlock(real)) }
    }

    fn is_locked(&self) -> bool {
        self.elider.make_real();
        self.fallback.is_locked()
    }
}

// SAFETY: a real hold is the fallback's. An elided one keeps nobody waiting, so it has nobody to yield to.
unsafe impl<R: lock_api::RawMutexFair + Elidable> lock_api::RawMutexFair for RawMutex<R> {
    #[inline]
    unsafe fn unlock_fair(&self, hold: Self::Guard) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.elider.unlock(hold, |real| self.fallback.unlock_fair(real)) }
    }

    #[inline]
    unsafe fn bump(&self, hold: &mut Self::Guard) {
        if let Some(real) = hold.real() {
            // SAFETY: as above.
            unsafe { self.fallback.bump(real) }
        }
    }
}

// SAFETY: as for `try_lock`.
unsafe impl<R: lock_api::RawMutexTimed + Elidable> lock_api::RawMutexTimed for RawMutex<R> {
    type Duration = R::Duration;
    type Instant = R::Instant;

    #[inline]
    fn try_lock_for(&self, timeout: R::Duration) -> Option<Self::Guard> {
        self.elide_or(|real| real.try_lock_for(timeout))
    }

    #[inline]
    fn try_lock_until(&self, deadline: R::Instant) -> Option<Self::Guard> {
        self.elide_or(|real| real.try_lock_until(deadline))
    }
}
