//! Which locks can be a fallback.

use super::fallback;
use crate::blocking::{RawBackoffLock, RawFairRwLock, RawTasLock, RawTicketLock, RawTtasLock};

/// A raw lock to which a transaction can subscribe, and which can therefore be a fallback.
/// [`RawMutex`](super::RawMutex) has an example.
///
/// # Safety
/// `lock_api` lets `is_locked` be a mere hint. Here it and `is_locked_exclusive` must answer from
/// atomic loads alone. They may be wrongly true. False must mean that no such holder is inside, and
/// that none gets in before one of the loaded words is written. Followed by an `Acquire` fence, it must
/// synchronise with every earlier release. To `is_locked`, an upgradable reader is a holder too.
pub unsafe trait Elidable {}

macro_rules! elidable {
    ($($lock:ty),*) => {$(
        // SAFETY: `is_locked` loads the words that taking a free lock writes, and that freeing it
        // writes with `Release`. A direct hand-over never shows it free. `parking_lot`'s source says so
        // and its docs do not, so `tests/elision` races each of its locks against transactions.
        unsafe impl Elidable for $lock {}
    )*};
}

elidable!(fallback::RawMutex, fallback::RawFairMutex);
elidable!(fallback::RawRwLock, fallback::RawRwLockRecursive);
elidable!(RawTasLock, RawTtasLock, RawBackoffLock, RawTicketLock, RawFairRwLock);
