//! Futile wake-up throttling, as HotSpot's monitors call it.
//!
//! A thread that is woken only to find that a running one has been quicker is surplus. If it is listed again at once, the
//! next message wakes it again, which costs the waker a system call and often its core. With more threads than cores
//! that took three quarters of a channel's throughput.

use crate::atomic::Backoff;
use crate::sync::{self, Deadline, tuned};
use std::cell::Cell;
use std::time::Duration;

/// A thread may have one futile wake-up in this time, which is so the longest nap, and `BURST` more in a row.
const INTERVAL: Duration = Duration::from_micros(500);
const BURST: u32 = 4;

thread_local! {
    /// By `sync::now`, when this thread's futile wake-ups so far would be over, at one for each `INTERVAL`.
    static PAID_OFF_AT: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Follows a futile wake-up. Naps if this thread has had too many of late, and says whether it has.
pub fn throttle(deadline: &mut Deadline) -> bool {
    if tuned(false as usize, true as usize) == 1 {
        return false;
    }
    let now = sync::now();
    let debt = PAID_OFF_AT.get().saturating_sub(now).min(BURST * INTERVAL) + INTERVAL;
    PAID_OFF_AT.set(now + debt);
    debt.checked_sub(BURST * INTERVAL).map(|excess| deadline.nap(excess)).is_some()
}

/// The same for a thread that may be handed what it wants at any moment, and so cannot nap. It lets the winner run
/// alone for some microseconds, or until `is_over`.
pub fn back_off(mut is_over: impl FnMut() -> bool) {
    let mut backoff = Backoff::new();
    (0..tuned(3, 0)).any(|_| (backoff.spin(), is_over()).1);
}

#[cfg(all(test, not(any(loom, latchless_check))))]
#[test]
fn only_frequent_futile_wake_ups_are_throttled() {
    let naps = || throttle(&mut Deadline::after(None));
    assert!((0..BURST).all(|_| !naps()) && (0..1_000).any(|_| naps()));
    std::thread::sleep(2 * INTERVAL);
    assert!(!naps());
}
