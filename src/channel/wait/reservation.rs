//! The hand-off to a starving waiter: the next message, or the next free slot, is kept for it.
//!
//! Nothing is moved, so the waiter can still be cancelled. Younger operations just hold back. The waiter may be a future
//! that is never polled again, so the reservation is a *lease*, which runs out. A waiter that comes back after
//! that was only slow, and gets twice as long next time.
//!
//! Every access is `Relaxed`. A stale value lets one more operation barge, or has it hold back once more.

use crate::sync::Ordering::Relaxed;
use crate::sync::{self, AtomicU8, AtomicU64};
use std::time::Duration;

/// For how many milliseconds a message or a slot is kept, from when the first operation has held back from it.
pub(super) const FIRST_LEASE: u8 = 1;
const LONGEST_LEASE: u8 = 32;

/// It is younger than every ticket.
pub(super) const NO_TICKET: u64 = u64::MAX;

pub(crate) struct Reservation {
    /// The ticket of the oldest waiter that has asked.
    holder: AtomicU64,
    /// By `sync::now`, in microseconds, or zero if the lease has not started.
    lease_end: AtomicU64,
    lease: AtomicU8,
    /// The last holder whose lease ran out.
    late: AtomicU64,
}

impl Reservation {
    pub(super) fn new() -> Self {
        Self {
            holder: AtomicU64::new(NO_TICKET),
            lease_end: AtomicU64::new(0),
            lease: AtomicU8::new(FIRST_LEASE),
            late: AtomicU64::new(NO_TICKET),
        }
    }

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.is_held_against(NO_TICKET)
    }

    #[inline]
    pub(super) fn is_held_against(&self, ticket: u64) -> bool {
        self.holder.load(Relaxed) < ticket
    }

    /// Takes it, or renews it, unless an older waiter has it.
    pub(super) fn claim(&self, ticket: u64, lease: &mut u8) {
        if self.late.compare_exchange(ticket, NO_TICKET, Relaxed, Relaxed).is_ok() {
            *lease = LONGEST_LEASE.min(2 * *lease);
        }
        if !self.is_held_against(ticket) {
            self.lease.store(*lease, Relaxed);
            self.lease_end.store(0, Relaxed);
            self.holder.fetch_min(ticket, Relaxed);
        }
    }

    pub(super) fn release(&self, ticket: u64) {
        // The load only saves a write.
        if self.holder.load(Relaxed) == ticket {
            _ = self.holder.compare_exchange(ticket, NO_TICKET, Relaxed, Relaxed);
        }
    }

    /// How long `ticket` has yet to hold back from a message or a slot that is there. It starts the lease, or ends it.
    pub(super) fn time_left(&self, ticket: u64) -> Option<Duration> {
        let holder = Some(self.holder.load(Relaxed)).filter(|&holder| holder < ticket)?;
        let now = sync::now();
        let mut end = Duration::from_micros(self.lease_end.load(Relaxed));
        if end.is_zero() {
            end = now + Duration::from_millis(self.lease.load(Relaxed).into());
            self.lease_end.store(end.as_micros() as u64, Relaxed);
        }
        if now > end {
            self.late.store(holder, Relaxed);
            self.release(holder);
        }
        end.checked_sub(now)
    }
}
