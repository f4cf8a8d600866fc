//! Counters.

use super::locks::Lock;
use crate::workloads::counter::Tally;
use latchless::Counter;
use latchless::atomic::{Backoff, LlSc};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// One word, incremented by a CAS loop with the same backoff as `LlSc::update`.
#[derive(Default)]
pub(crate) struct CasLoop(AtomicU64);

/// A count under a lock.
#[derive(Default)]
pub(crate) struct LockedCount<L>(L);

impl Tally for Counter {
    #[inline]
    fn increment(&self) {
        self.add(1);
    }

    fn total(&self) -> u64 {
        self.get()
    }
}

impl Tally for AtomicU64 {
    #[inline]
    fn increment(&self) {
        self.fetch_add(1, Relaxed);
    }

    fn total(&self) -> u64 {
        self.load(Relaxed)
    }
}

impl Tally for CasLoop {
    #[inline]
    fn increment(&self) {
        let mut backoff = Backoff::new();
        loop {
            let seen = self.0.load(Relaxed);
            if self.0.compare_exchange(seen, seen + 1, Relaxed, Relaxed).is_ok() {
                return;
            }
            backoff.spin();
        }
    }

    fn total(&self) -> u64 {
        self.0.total()
    }
}

impl Tally for LlSc<u64> {
    #[inline]
    fn increment(&self) {
        self.update(|count| count + 1);
    }

    fn total(&self) -> u64 {
        self.load()
    }
}

impl<L: Lock<Data = u64>> Tally for LockedCount<L> {
    #[inline]
    fn increment(&self) {
        self.0.with(|count| *count += 1);
    }

    fn total(&self) -> u64 {
        self.0.with(|count| *count)
    }
}
