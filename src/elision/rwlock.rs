//! The elided readers-writer lock, over any fallback.
//!
//! Every kind of elided hold subscribes to every real holder, readers too. That has three effects:
//! - A writer that waits for real readers is not passed by elided ones, which find the lock busy and queue.
//! - An elided hold is good for any kind of access, so its upgrade or downgrade is nothing at all.
//! - No thread holds one lock both really and elided. Otherwise its real upgrade would not wait for its own
//!   elided read, since a transaction does not conflict with itself.
//!
//! It gives up little: a real reader writes the lock's word, which aborts the elided readers anyway.

use super::Elidable;
use super::hold::{DEFAULT, Hold, raw_lock};
use lock_api::{
    RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade, RawRwLockUpgradeDowngrade,
    RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};

/// A readers-writer lock that is elided like a [`Mutex`](super::Mutex). Elided readers do not write to it, and
/// elided writers of different data run side by side.
///
/// It has the methods of `parking_lot`'s: timeouts, fair unlocking, upgradable reads and downgrading. Nothing
/// is elided while anyone holds the real lock, so readers do not pass a writer that waits for it.
///
/// ```
/// use latchless::elision::{RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};
///
/// let cache = RwLock::new(None);
/// let look = cache.upgradable_read();
/// assert!(look.is_none());
/// let mut fill = RwLockUpgradableReadGuard::upgrade(look);
/// *fill = Some(1);
/// let (first, second) = (RwLockWriteGuard::downgrade(fill), cache.read());
/// assert!(*first == *second && cache.try_write().is_none());
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// Holds an [`RwLock`] for reading.
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;

/// Holds an [`RwLock`] for writing.
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;

/// Holds an [`RwLock`] for reading, with the right to go on to writing.
pub type RwLockUpgradableReadGuard<'a, T> = lock_api::RwLockUpgradableReadGuard<'a, RawRwLock, T>;

/// Shows a part of the value of an [`RwLockReadGuard`]. It comes from that one's `map`.
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;

/// Shows a part of the value of an [`RwLockWriteGuard`]. It comes from that one's `map`.
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;

raw_lock! {
    /// The lock inside an [`RwLock`]. Like [`RawMutex`](super::RawMutex), it can elide another, and then has
    /// those of `lock_api`'s further traits that the other has.
    RawRwLock
}

impl<R: lock_api::RawRwLock> RawRwLock<R> {
    /// Readers can join real readers at once, so they spin only for a writer.
    #[inline]
    fn lock_for_reading<G>(&self, lock: impl FnOnce(&R) -> G) -> Hold<G> {
        let real = &self.fallback;
        self.elider.lock(|| real.is_locked_exclusive(), || real.is_locked(), || lock(real))
    }
}

// SAFETY: as for `RawMutex`. Every elided hold subscribes to all real ones.
unsafe impl<R: lock_api::RawRwLock + Elidable> lock_api::RawRwLock for RawRwLock<R> {
    const INIT: Self = Self::with_policy(&DEFAULT);
    type SharedGuard = Hold<R::SharedGuard>;
    type ExclusiveGuard = Hold<R::ExclusiveGuard>;

    #[inline]
    fn lock_shared(&self) -> Self::SharedGuard {
        self.lock_for_reading(R::lock_shared)
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Self::SharedGuard> {
        self.elide_or(R::try_lock_shared)
    }

    #[inline]
    unsafe fn unlock_shared(&self, hold: Self::SharedGuard) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.elider.unlock(hold, |real| self.fallback.unlock_shared(real)) }
    }

    #[inline]
    fn lock_exclusive(&self) -> Self::ExclusiveGuard {
        let is_busy = || self.fallback.is_locked();
        self.elider.lock(is_busy, is_busy, || self.fallback.lock_exclusive())
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Self::ExclusiveGuard> {
        self.elide_or(R::try_lock_exclusive)
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, hold: Self::ExclusiveGuard) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.elider.unlock(hold, |real| self.fallback.unlock_exclusive(real)) }
    }

    fn is_locked(&self) -> bool {
        self.elider.make_real();
        self.fallback.is_locked()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.elider.make_real();
        self.fallback.is_locked_exclusive()
    }
}

/// Defines the fair unlock and the bump of one kind of hold, as `RawMutex` has them.
macro_rules! fair_methods {
    ($unlock:ident, $bump:ident, $hold:ty) => {
        #[inline]
        unsafe fn $unlock(&self, hold: $hold) {
            // SAFETY: the caller has the hold from this lock.
            unsafe { self.elider.unlock(hold, |real| self.fallback.$unlock(real)) }
        }

        #[inline]
        unsafe fn $bump(&self, hold: &mut $hold) {
            if let Some(real) = hold.real() {
                // SAFETY: as above.
                unsafe { self.fallback.$bump(real) }
            }
        }
    };
}

/// Defines both timed ways to get one kind of hold.
macro_rules! timed_methods {
    ($for:ident, $until:ident, $hold:ty) => {
        #[inline]
        fn $for(&self, timeout: R::Duration) -> Option<$hold> {
            self.elide_or(|real| real.$for(timeout))
        }

        #[inline]
        fn $until(&self, deadline: R::Instant) -> Option<$hold> {
            self.elide_or(|real| real.$until(deadline))
        }
    };
}

// SAFETY: a real hold is the fallback's. An elided one keeps nobody waiting, so it has nobody to yield to.
unsafe impl<R: RawRwLockFair + Elidable> RawRwLockFair for RawRwLock<R> {
    fair_methods!(unlock_shared_fair, bump_shared, Self::SharedGuard);
    fair_methods!(unlock_exclusive_fair, bump_exclusive, Self::ExclusiveGuard);
}

// SAFETY: as for `RawRwLockFair`.
unsafe impl<R: RawRwLockUpgradeFair + Elidable> RawRwLockUpgradeFair for RawRwLock<R> {
    fair_methods!(unlock_upgradable_fair, bump_upgradable, Self::UpgradableGuard);
}

// SAFETY: as for the `try_` methods without a timeout.
unsafe impl<R: RawRwLockTimed + Elidable> RawRwLockTimed for RawRwLock<R> {
    type Duration = R::Duration;
    type Instant = R::Instant;

    timed_methods!(try_lock_shared_for, try_lock_shared_until, Self::SharedGuard);
    timed_methods!(try_lock_exclusive_for, try_lock_exclusive_until, Self::ExclusiveGuard);
}

// SAFETY: a real hold is the fallback's. An elided one is the thread's only hold of this lock, and any
// real holder would have aborted it, so it may write. Two that upgrade conflict like two elided writers.
unsafe impl<R: RawRwLockUpgrade + Elidable> RawRwLockUpgrade for RawRwLock<R> {
    type UpgradableGuard = Hold<R::UpgradableGuard>;

    #[inline]
    fn lock_upgradable(&self) -> Self::UpgradableGuard {
        self.lock_for_reading(R::lock_upgradable)
    }

    #[inline]
    fn try_lock_upgradable(&self) -> Option<Self::UpgradableGuard> {
        self.elide_or(R::try_lock_upgradable)
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, hold: Self::UpgradableGuard) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.elider.unlock(hold, |real| self.fallback.unlock_upgradable(real)) }
    }

    #[inline]
    unsafe fn upgrade(&self, hold: Self::UpgradableGuard) -> Self::ExclusiveGuard {
        // SAFETY: the caller has the hold from this lock.
        hold.map(|real| unsafe { self.fallback.upgrade(real) })
    }

    #[inline]
    unsafe fn try_upgrade(
        &self,
        hold: Self::UpgradableGuard,
    ) -> Result<Self::ExclusiveGuard, Self::UpgradableGuard> {
        // SAFETY: the caller has the hold from this lock.
        hold.try_map(|real| unsafe { self.fallback.try_upgrade(real) })
    }
}

// SAFETY: as for `RawRwLockUpgrade`.
unsafe impl<R: RawRwLockUpgradeTimed + Elidable> RawRwLockUpgradeTimed for RawRwLock<R> {
    timed_methods!(try_lock_upgradable_for, try_lock_upgradable_until, Self::UpgradableGuard);

    #[inline]
    unsafe fn try_upgrade_for(
        &self,
        hold: Self::UpgradableGuard,
        timeout: R::Duration,
    ) -> Result<Self::ExclusiveGuard, Self::UpgradableGuard> {
        // SAFETY: the caller has the hold from this lock.
        hold.try_map(|real| unsafe { self.fallback.try_upgrade_for(real, timeout) })
    }

    #[inline]
    unsafe fn try_upgrade_until(
        &self,
        hold: Self::UpgradableGuard,
        deadline: R::Instant,
    ) -> Result<Self::ExclusiveGuard, Self::UpgradableGuard> {
        // SAFETY: the caller has the hold from this lock.
        hold.try_map(|real| unsafe { self.fallback.try_upgrade_until(real, deadline) })
    }
}

// SAFETY: a real hold is the fallback's. An elided one stays in its transaction, so no writer comes between.
unsafe impl<R: RawRwLockDowngrade + Elidable> RawRwLockDowngrade for RawRwLock<R> {
    #[inline]
    unsafe fn downgrade(&self, hold: Self::ExclusiveGuard) -> Self::SharedGuard {
        // SAFETY: the caller has the hold from this lock.
        hold.map(|real| unsafe { self.fallback.downgrade(real) })
    }
}

// SAFETY: as for `RawRwLockDowngrade`.
unsafe impl<R: RawRwLockUpgradeDowngrade + Elidable> RawRwLockUpgradeDowngrade for RawRwLock<R> {
    #[inline]
    unsafe fn downgrade_upgradable(&self, hold: Self::UpgradableGuard) -> Self::SharedGuard {
        // SAFETY: the caller has the hold from this lock.
        hold.map(|real| unsafe { self.fallback.downgrade_upgradable(real) })
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, hold: Self::ExclusiveGuard) -> Self::UpgradableGuard {
        // SAFETY: the caller has the hold from this lock.
        hold.map(|real| unsafe { self.fallback.downgrade_to_upgradable(real) })
    }
}
