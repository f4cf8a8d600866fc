//! The semaphore's methods that give an [`OwnedPermit`].

use super::{AcquireError, OwnedAcquireFuture, OwnedPermit, Permit, Semaphore};
use std::sync::Arc;
use std::time::Duration;

/// Each of these is the method without `_owned` in its name, with the same waits and panics, but gives an
/// [`OwnedPermit`]. That type has an example.
impl Semaphore {
    /// As [`acquire`](Self::acquire).
    #[track_caller]
    pub fn acquire_owned(self: &Arc<Self>) -> OwnedPermit {
        self.acquire_many_owned(1)
    }

    /// As [`acquire_many`](Self::acquire_many).
    #[track_caller]
    pub fn acquire_many_owned(self: &Arc<Self>, permits: usize) -> OwnedPermit {
        self.own(self.acquire_many(permits))
    }

    /// As [`blocking_acquire`](Self::blocking_acquire).
    pub fn blocking_acquire_owned(self: &Arc<Self>) -> Result<OwnedPermit, AcquireError> {
        self.blocking_acquire_many_owned(1)
    }

    /// As [`blocking_acquire_many`](Self::blocking_acquire_many).
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: &Arc<Self>,
        permits: usize,
    ) -> Result<OwnedPermit, AcquireError> {
        self.blocking_acquire_many(permits).map(|permit| self.own(permit))
    }

    /// As [`try_acquire`](Self::try_acquire).
    #[must_use = "the permit is released when it is dropped"]
    pub fn try_acquire_owned(self: &Arc<Self>) -> Option<OwnedPermit> {
        self.try_acquire_many_owned(1)
    }

    /// As [`try_acquire_many`](Self::try_acquire_many).
    #[track_caller]
    #[must_use = "the permits are released when they are dropped"]
    pub fn try_acquire_many_owned(self: &Arc<Self>, permits: usize) -> Option<OwnedPermit> {
        self.try_acquire_many(permits).map(|permit| self.own(permit))
    }

    /// As [`acquire_timeout`](Self::acquire_timeout).
    #[must_use = "the permit is released when it is dropped"]
    pub fn acquire_owned_timeout(self: &Arc<Self>, timeout: Duration) -> Option<OwnedPermit> {
        self.acquire_many_owned_timeout(1, timeout)
    }

    /// As [`acquire_many_timeout`](Self::acquire_many_timeout).
    #[track_caller]
    #[must_use = "the permits are released when they are dropped"]
    pub fn acquire_many_owned_timeout(
        self: &Arc<Self>,
        permits: usize,
        timeout: Duration,
    ) -> Option<OwnedPermit> {
        self.acquire_many_timeout(permits, timeout).map(|permit| self.own(permit))
    }

    /// As [`acquire_async`](Self::acquire_async).
    #[inline]
    pub fn acquire_owned_async(self: &Arc<Self>) -> OwnedAcquireFuture {
        self.acquire_many_owned_async(1)
    }

    /// As [`acquire_many_async`](Self::acquire_many_async).
    #[inline]
    #[track_caller]
    pub fn acquire_many_owned_async(self: &Arc<Self>, permits: usize) -> OwnedAcquireFuture {
        OwnedAcquireFuture::new(self.clone(), super::checked(permits))
    }

    fn own(self: &Arc<Self>, permit: Permit<'_>) -> OwnedPermit {
        let owned = OwnedPermit::new(self.clone(), permit.count());
        permit.forget();
        owned
    }
}
