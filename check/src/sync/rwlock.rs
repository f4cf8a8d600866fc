//! The instrumented reader-writer lock.

use super::lock::{Held, Kind, Lock, unpoisoned};
use std::fmt;
use std::sync::{LockResult, PoisonError, TryLockError, TryLockResult};

/// A reader-writer lock like `std`'s, never poisoned, for which locking and unlocking are steps. A
/// writer that waits does not keep new readers out.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::RwLock};
///
/// let upgrade = |lock: &RwLock<u8>| drop((lock.read(), lock.write()));
/// let scenario = Scenario::new(|| RwLock::new(0).named("table")).thread("one", upgrade);
/// let failure = scenario.check(Search::complete()).unwrap_err();
/// assert!(failure.message().contains("one waits for table, which one holds"));
/// ```
pub struct RwLock<T: ?Sized> {
    lock: Lock,
    inner: std::sync::RwLock<T>,
}

impl<T> RwLock<T> {
    /// Makes a lock. Traces call it after its field or variable, unless it is [`named`](Self::named).
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self { lock: Lock::new(), inner: std::sync::RwLock::new(value) }
    }

    /// Gives the lock a name for traces.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.lock.name = Some(name.into());
        self
    }

    /// Returns the value. The result is always `Ok`.
    pub fn into_inner(self) -> LockResult<T> {
        Ok(self.inner.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits until there is no writer. The result is always `Ok`.
    #[track_caller]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        let take = || self.inner.read().unwrap_or_else(PoisonError::into_inner);
        let (inner, held) = self.lock.take(Kind::Read, take);
        Ok(RwLockReadGuard { inner: Some(inner), held, lock: &self.lock })
    }

    /// Takes the lock for reading if there is no writer.
    #[track_caller]
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        let taken = self.lock.try_take(Kind::Read, || unpoisoned(self.inner.try_read()));
        let (inner, held) = taken.ok_or(TryLockError::WouldBlock)?;
        Ok(RwLockReadGuard { inner: Some(inner), held, lock: &self.lock })
    }

    /// Waits until the lock is free. The result is always `Ok`.
    #[track_caller]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        let take = || self.inner.write().unwrap_or_else(PoisonError::into_inner);
        let (inner, held) = self.lock.take(Kind::Write, take);
        Ok(RwLockWriteGuard { inner: Some(inner), held, lock: &self.lock })
    }

    /// Takes the lock for writing if it is free.
    #[track_caller]
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        let taken = self.lock.try_take(Kind::Write, || unpoisoned(self.inner.try_write()));
        let (inner, held) = taken.ok_or(TryLockError::WouldBlock)?;
        Ok(RwLockWriteGuard { inner: Some(inner), held, lock: &self.lock })
    }

    /// The value, which nobody else can reach. The result is always `Ok`.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        Ok(self.inner.get_mut().unwrap_or_else(PoisonError::into_inner))
    }

    /// Always false.
    pub fn is_poisoned(&self) -> bool {
        false
    }

    /// Does nothing.
    pub fn clear_poison(&self) {}
}

made_from_a_value!(RwLock);

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// Holds an [`RwLock`] for reading until it is dropped.
#[must_use]
pub struct RwLockReadGuard<'a, T: ?Sized> {
    inner: Option<std::sync::RwLockReadGuard<'a, T>>,
    held: Held,
    lock: &'a Lock,
}

guard!(RwLockReadGuard);

impl<T: ?Sized> Drop for RwLockReadGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.give_back(self.held, || self.inner = None);
    }
}

/// Holds an [`RwLock`] for writing until it is dropped.
#[must_use]
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    inner: Option<std::sync::RwLockWriteGuard<'a, T>>,
    held: Held,
    lock: &'a Lock,
}

guard!(mut RwLockWriteGuard);

impl<T: ?Sized> Drop for RwLockWriteGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.give_back(self.held, || self.inner = None);
    }
}
