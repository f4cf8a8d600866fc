//! The lock-free way for any small state: change a copy, and install it by CAS.

use crossbeam_epoch::{Atomic, Owned};
use latchless::atomic::Backoff;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

/// The last copy is never freed, since the run's process ends with it.
pub(crate) struct CopyAndCas<T>(Atomic<T>);

impl<T> From<T> for CopyAndCas<T> {
    fn from(value: T) -> Self {
        Self(Atomic::new(value))
    }
}

impl<T: Clone> CopyAndCas<T> {
    #[inline]
    pub(crate) fn read<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        let pin = crossbeam_epoch::pin();
        // SAFETY: as in `update`.
        look(unsafe { self.0.load(Acquire, &pin).deref() })
    }

    #[inline]
    pub(crate) fn update<R>(&self, change: impl Fn(&mut T) -> R) -> R {
        let (pin, mut backoff) = (crossbeam_epoch::pin(), Backoff::new());
        loop {
            // Acquire: pairs with the CAS that installed it.
            let current = self.0.load(Acquire, &pin);
            // SAFETY: it is never null, and is freed only after this pin has ended.
            let mut copy = unsafe { current.deref() }.clone();
            let output = change(&mut copy);
            if self.0.compare_exchange(current, Owned::new(copy), AcqRel, Acquire, &pin).is_ok() {
                // SAFETY: the CAS made it unreachable.
                unsafe { pin.defer_destroy(current) };
                return output;
            }
            latchless::sync::count_retry();
            backoff.spin();
        }
    }
}
