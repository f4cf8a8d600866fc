//! The hand-off to a starving waiter: the next message, or the next free slot, is kept for it.
//!
//! Nothing is moved, so the waiter can still be cancelled. Younger operations just hold back. The waiter may be a future
//! that is never polled again, so the reservation is a *lease*, which runs out and cannot be renewed. A waiter
//! that tries, loses and has to ask again may be slow, and gets twice as long.
//!
//! A hand-off halts the running operations, and lets every waiter that has been woken run in vain. In a crowd there is
//! always one that starves, so back-to-back hand-offs would cost nine tenths of the throughput. As in `parking_lot`, the
//! clock spaces them out: each is followed by a *cooldown*, in proportion to how long it has held others back.
//!
//! Every access is `Relaxed`. A stale value lets one more operation barge, or has it hold back once more.

use crate::sync::Ordering::Relaxed;
use crate::sync::{self, AtomicU64};
use std::time::Duration;

/// For how many milliseconds a message or a slot is kept, from when the first operation has held back from it.
pub(super) const FIRST_LEASE: u8 = 1;
pub(super) const LONGEST_LEASE: u8 = 32;

/// Holding others back for this long, in nanoseconds, costs no cooldown. It is enough for tasks on one thread, where
/// hand-offs are cheap, and are all that evens out the shares if they are always polled in one order.
const BRIEF: u64 = 20_000;
const COOLDOWN_FACTOR: u64 = 32;
const LONGEST_COOLDOWN: Duration = Duration::from_millis(10);

/// It is younger than every ticket.
pub(super) const NO_TICKET: u64 = u64::MAX;

/// Times are by `now`.
pub(crate) struct Reservation {
    /// The ticket of the oldest waiter that has asked.
    holder: AtomicU64,
    /// A whole word: padding here makes a new channel slower to write.
    lease: AtomicU64,
    /// Zero until an operation has held back.
    lease_start: AtomicU64,
    cooldown_end: AtomicU64,
}

impl Reservation {
    #[inline]
    pub(super) fn new() -> Self {
        Self {
            holder: AtomicU64::new(NO_TICKET),
            lease: AtomicU64::new(FIRST_LEASE.into()),
            lease_start: AtomicU64::new(0),
            cooldown_end: AtomicU64::new(0),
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

    /// Takes it from a younger waiter or from nobody, unless the cooldown is not over. Says whether it did.
    pub(super) fn claim(&self, ticket: u64, lease: u8) -> bool {
        let is_free =
            self.holder.load(Relaxed) > ticket && now() >= self.cooldown_end.load(Relaxed);
        if is_free {
            self.lease.store(lease.into(), Relaxed);
            self.lease_start.store(0, Relaxed);
            self.holder.fetch_min(ticket, Relaxed);
        }
        is_free
    }

    pub(super) fn release(&self, ticket: u64) {
        if self.holder.load(Relaxed) != ticket {
            return;
        }
        if let start @ 1.. = self.lease_start.load(Relaxed) {
            let now = now();
            let cooldown = COOLDOWN_FACTOR * now.saturating_sub(start + BRIEF);
            self.cooldown_end
                .store(now + cooldown.min(LONGEST_COOLDOWN.as_nanos() as u64), Relaxed);
        }
        _ = self.holder.compare_exchange(ticket, NO_TICKET, Relaxed, Relaxed);
    }

    /// How long `ticket` has yet to hold back from a message or a slot that is there. It starts the lease, or ends it.
    pub(super) fn time_left(&self, ticket: u64) -> Option<Duration> {
        let holder = Some(self.holder.load(Relaxed)).filter(|&holder| holder < ticket)?;
        let (now, mut start) = (now(), self.lease_start.load(Relaxed));
        if start == 0 {
            start = now;
            self.lease_start.store(now, Relaxed);
        }
        let lease = Duration::from_millis(self.lease.load(Relaxed));
        let left = lease.checked_sub(Duration::from_nanos(now.saturating_sub(start)));
        if left.is_none() {
            self.release(holder);
        }
        left
    }
}

/// In nanoseconds.
fn now() -> u64 {
    sync::now().as_nanos() as u64
}
