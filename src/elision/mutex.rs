//! The elided mutex and readers-writer lock, over any fallback.

use super::Policy;
use super::elider::Elider;
use crate::blocking::{RawBackoffLock, RawFairRwLock, RawTasLock, RawTicketLock, RawTtasLock};
use std::fmt;
use std::marker::PhantomData;

/// A mutex whose critical sections run as hardware transactions where they can.
///
/// It behaves as its fallback does. A system call (such as printing a panic) or a second `lock` by
/// the same thread aborts the transaction, and the section runs again under the real lock.
///
/// **Progress:** blocking, as fair as its fallback, which is `parking_lot`'s and spins and then parks.
/// Attempts are bounded; see [`Policy`]. **Memory:** four words. There is no poisoning.
///
/// ```
/// let mutex = latchless::elision::Mutex::new(1);
/// let guard = mutex.lock();
/// assert!(mutex.try_lock().is_none());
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

/// A readers-writer lock that is elided like a [`Mutex`]. Elided readers write nothing at all, and
/// elided writers of different data run side by side.
///
/// ```
/// let lock = latchless::elision::RwLock::new(1);
/// *lock.write() += 1;
/// let (first, second) = (lock.read(), lock.read());
/// assert!(*first + *second == 4 && lock.try_write().is_none());
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// Holds an [`RwLock`] for reading.
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;

/// Holds an [`RwLock`] for writing.
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;

/// A raw lock to which a transaction can subscribe, and which can therefore be a fallback.
/// [`RawMutex`] has an example.
///
/// # Safety
/// `lock_api` lets `is_locked` be a mere hint. Here it and `is_locked_exclusive` must answer from
/// atomic loads alone. They may be wrongly true. False must mean that no such holder is inside, and
/// that none gets in before one of the loaded words is written. Followed by an `Acquire` fence, it must
/// synchronise with every earlier release.
pub unsafe trait Elidable {}

macro_rules! elidable {
    ($($lock:ty),*) => {$(
        // SAFETY: `is_locked` loads the words that taking a free lock writes, and that freeing it
        // writes with `Release`. A direct hand-over never shows it free. `parking_lot`'s source says so
        // and its docs do not, so `tests/elision` races its locks against transactions.
        unsafe impl Elidable for $lock {}
    )*};
}

elidable!(parking_lot::RawMutex, parking_lot::RawFairMutex, parking_lot::RawRwLock);
elidable!(RawTasLock, RawTtasLock, RawBackoffLock, RawTicketLock, RawFairRwLock);

/// The state inside a guard: the fallback's own, or nothing if the lock is elided.
pub struct Hold<G>(Option<G>, PhantomData<lock_api::GuardNoSend>);

impl<G> fmt::Debug for Hold<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Hold(real)" } else { "Hold(elided)" })
    }
}

impl Elider {
    #[inline]
    fn lock<G>(&self, is_busy: impl Fn() -> bool, lock: impl FnOnce() -> G) -> Hold<G> {
        Hold((!self.enter(true, is_busy)).then(|| self.counted(lock())), PhantomData)
    }

    #[inline]
    fn try_lock<G>(
        &self,
        is_busy: impl Fn() -> bool,
        try_lock: impl FnOnce() -> Option<G>,
    ) -> Option<Hold<G>> {
        let real = if self.enter(false, is_busy) { None } else { Some(self.counted(try_lock()?)) };
        Some(Hold(real, PhantomData))
    }

    #[inline]
    fn counted<G>(&self, real: G) -> G {
        self.fell_back();
        real
    }

    /// # Safety
    /// `hold` came from this lock.
    #[inline]
    unsafe fn unlock<G>(&self, hold: Hold<G>, unlock: impl FnOnce(G)) {
        // SAFETY: a hold cannot leave its thread, and one with no state came from `enter`.
        hold.0.map_or_else(|| unsafe { self.leave() }, unlock);
    }
}

macro_rules! raw_lock {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<R = parking_lot::$name> {
            fallback: R,
            elider: Elider,
        }

        impl<R: lock_api::$name> $name<R> {
            /// Makes an unlocked lock that follows `policy`, which has an example.
            #[must_use]
            pub const fn with_policy(policy: &'static Policy) -> Self {
                Self { fallback: R::INIT, elider: Elider::new(policy) }
            }
        }

        impl<R> fmt::Debug for $name<R> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

raw_lock! {
    /// The lock inside a [`Mutex`]. It can elide any other raw mutex that is [`Elidable`].
    ///
    /// ```
    /// use latchless::{blocking::RawTicketLock, elision::RawMutex, lock_api::Mutex};
    ///
    /// let mutex = Mutex::<RawMutex<RawTicketLock>, _>::new(1);
    /// assert_eq!(*mutex.lock(), 1);
    /// ```
    RawMutex
}

raw_lock! {
    /// The lock inside an [`RwLock`]. Like [`RawMutex`], it can elide another.
    RawRwLock
}

static DEFAULT: Policy = Policy::new();

// SAFETY: a holder has the real lock, or a transaction subscribed to it; `elider` has the argument.
unsafe impl<R: lock_api::RawMutex + Elidable> lock_api::RawMutex for RawMutex<R> {
    const INIT: Self = Self::with_policy(&DEFAULT);
    type Guard = Hold<R::Guard>;

    #[inline]
    fn lock(&self) -> Self::Guard {
        self.elider.lock(|| self.fallback.is_locked(), || self.fallback.lock())
    }

    #[inline]
    fn try_lock(&self) -> Option<Self::Guard> {
        self.elider.try_lock(|| self.fallback.is_locked(), || self.fallback.try_lock())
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

// SAFETY: as for `RawMutex`. A reader subscribes to writers, and a writer to everyone.
unsafe impl<R: lock_api::RawRwLock + Elidable> lock_api::RawRwLock for RawRwLock<R> {
    const INIT: Self = Self::with_policy(&DEFAULT);
    type SharedGuard = Hold<R::SharedGuard>;
    type ExclusiveGuard = Hold<R::ExclusiveGuard>;

    #[inline]
    fn lock_shared(&self) -> Self::SharedGuard {
        self.elider.lock(|| self.fallback.is_locked_exclusive(), || self.fallback.lock_shared())
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Self::SharedGuard> {
        self.elider
            .try_lock(|| self.fallback.is_locked_exclusive(), || self.fallback.try_lock_shared())
    }

    #[inline]
    unsafe fn unlock_shared(&self, hold: Self::SharedGuard) {
        // SAFETY: the caller has the hold from this lock.
        unsafe { self.elider.unlock(hold, |real| self.fallback.unlock_shared(real)) }
    }

    #[inline]
    fn lock_exclusive(&self) -> Self::ExclusiveGuard {
        self.elider.lock(|| self.fallback.is_locked(), || self.fallback.lock_exclusive())
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Self::ExclusiveGuard> {
        self.elider.try_lock(|| self.fallback.is_locked(), || self.fallback.try_lock_exclusive())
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
