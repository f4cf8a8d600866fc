//! A condition variable for the elided mutex.
//!
//! A transaction cannot sleep, so a wait first aborts it, and the section runs again under the real lock.
//! From there on it is the fallback's own wait. No wake-up is lost to an elided notifier either: a waiter
//! holds the real lock until it is queued, and no transaction overlaps that.

use super::hold::Hold;
use super::{Elidable, RawMutex, fallback};
use lock_api::{RawCondvarTimed, RawMutexTimed};
use std::fmt;

/// `parking_lot`'s condition variable, for an elided [`Mutex`](super::Mutex).
///
/// A section that waits, or that wakes a waiter, runs under the real lock. One that finds its condition
/// true, or nobody to notify, stays elided. No waiter wakes without a notification or its timeout.
///
/// **Panics:** if threads wait on it with two mutexes at once.
///
/// ```
/// use latchless::elision::{Condvar, Mutex};
///
/// let (mailbox, filled) = (Mutex::new(None), Condvar::new());
/// std::thread::scope(|s| {
///     s.spawn(|| {
///         *mailbox.lock() = Some("letter");
///         filled.notify_one();
///     });
///     let mut slot = mailbox.lock();
///     filled.wait_while(&mut slot, |slot| slot.is_none());
///     assert_eq!(slot.take(), Some("letter"));
/// });
/// ```
pub type Condvar = lock_api::Condvar<RawCondvar>;

/// What is inside a [`Condvar`]. For another fallback mutex, `C` is that one's raw condition variable.
pub struct RawCondvar<C = fallback::RawCondvar>(C);

/// The fallback's state in `hold`, which this thread has from `mutex`. If it is elided, this does not return.
fn make_real<'h, R, G>(mutex: &RawMutex<R>, hold: &'h mut Hold<G>) -> &'h mut G {
    mutex.elider.make_real();
    hold.real().expect("an elided hold has been rolled back")
}

// SAFETY: it is the fallback's wait on the fallback's lock, which ends with the real lock held.
unsafe impl<C: lock_api::RawCondvar<RawMutex: Elidable>> lock_api::RawCondvar for RawCondvar<C> {
    const INIT: Self = Self(C::INIT);
    type RawMutex = RawMutex<C::RawMutex>;

    unsafe fn wait(
        &self,
        mutex: &Self::RawMutex,
        hold: &mut Hold<<C::RawMutex as lock_api::RawMutex>::Guard>,
    ) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.0.wait(&mutex.fallback, make_real(mutex, hold)) }
    }

    #[inline]
    fn notify_one(&self) -> bool {
        self.0.notify_one()
    }

    #[inline]
    fn notify_all(&self) -> usize {
        self.0.notify_all()
    }
}

// SAFETY: as for `wait`.
unsafe impl<C: RawCondvarTimed<RawMutex: RawMutexTimed + Elidable>> RawCondvarTimed
    for RawCondvar<C>
{
    fn checked_duration_to_instant(
        timeout: &<C::RawMutex as RawMutexTimed>::Duration,
    ) -> Option<<C::RawMutex as RawMutexTimed>::Instant> {
        C::checked_duration_to_instant(timeout)
    }

    unsafe fn wait_until(
        &self,
        mutex: &Self::RawMutex,
        hold: &mut Hold<<C::RawMutex as lock_api::RawMutex>::Guard>,
        deadline: &<C::RawMutex as RawMutexTimed>::Instant,
    ) -> bool {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.0.wait_until(&mutex.fallback, make_real(mutex, hold), deadline) }
    }
}

impl<C> fmt::Debug for RawCondvar<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawCondvar").finish_non_exhaustive()
    }
}
