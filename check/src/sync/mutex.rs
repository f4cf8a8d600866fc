//! The instrumented mutex.

use super::lock::{Held, Kind, Lock, unpoisoned};
use std::fmt;
use std::sync::{LockResult, PoisonError, TryLockError, TryLockResult};

/// A mutex like `std`'s, never poisoned, for which locking and unlocking are steps. A deadlock names
/// who waits for which mutex, and who holds it.
///
/// ```
/// use latchless_check::{Scenario, Search, sync::Mutex};
///
/// let failure = Scenario::new(|| [Mutex::new(()).named("pen"), Mutex::new(()).named("ink")])
///     .thread("ann", |[pen, ink]| drop((pen.lock(), ink.lock())))
///     .thread("bob", |[pen, ink]| drop((ink.lock(), pen.lock())))
///     .check(Search::exhaustive(1))
///     .unwrap_err();
/// assert!(failure.message().contains("ann waits for ink, which bob holds"));
/// ```
pub struct Mutex<T: ?Sized> {
    lock: Lock,
    inner: std::sync::Mutex<T>,
}

impl<T> Mutex<T> {
    /// Makes a mutex. Traces call it after its field or variable, unless it is [`named`](Self::named).
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self { lock: Lock::new(), inner: std::sync::Mutex::new(value) }
    }

    /// Gives the mutex a name for traces.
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

impl<T: ?Sized> Mutex<T> {
    /// Waits for the mutex. The result is always `Ok`.
    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        let take = || self.inner.lock().unwrap_or_else(PoisonError::into_inner);
        let (inner, held) = self.lock.take(Kind::Mutex, take);
        Ok(MutexGuard { inner: Some(inner), held, mutex: self })
    }

    /// Takes the mutex if it is free.
    #[track_caller]
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let taken = self.lock.try_take(Kind::Mutex, || unpoisoned(self.inner.try_lock()));
        let (inner, held) = taken.ok_or(TryLockError::WouldBlock)?;
        Ok(MutexGuard { inner: Some(inner), held, mutex: self })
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

made_from_a_value!(Mutex);

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// Holds a [`Mutex`] until it is dropped.
#[must_use]
pub struct MutexGuard<'a, T: ?Sized> {
    pub(super) inner: Option<std::sync::MutexGuard<'a, T>>,
    held: Held,
    pub(super) mutex: &'a Mutex<T>,
}

guard!(mut MutexGuard);

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        self.mutex.lock.give_back(self.held, || self.inner = None);
    }
}
