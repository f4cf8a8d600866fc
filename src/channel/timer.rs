//! The state of a timer: when its next message is due. Whoever finds that it is makes the message.

use crate::blocking::{Permit, Semaphore};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU64, Deadline};
// Not from the shim: the checkers have no clock, so no model has a timer.
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const NEVER: u64 = u64::MAX;

/// A tick that is received no later than this, and within half its period, was on time. The delay was then only that of
/// a wake-up, which must not add up.
const TOLERANCE: Duration = Duration::from_millis(5);

/// So that the alarm of a tick with a tiny period does not spin. A waiter that gets a tick wakes the next if that is due.
const SHORTEST_ALARM: Duration = Duration::from_micros(100);

pub(super) struct Timer<T> {
    first: Instant,
    /// In nanoseconds after `first`. Relaxed: it stands for nothing else.
    next: AtomicU64,
    period: Option<Duration>,
    /// `T` is `Instant`, which only the constructor knows.
    message: fn(Instant) -> T,
    alarm: Mutex<Option<Instant>>,
    /// For a tick: threads that wait for it alone take turns, or each tick would wake them all.
    turnstile: Option<Box<Semaphore>>,
}

impl Timer<Instant> {
    /// With no `first`, as for a time beyond the clock's range, it is never due.
    pub(super) fn new(first: Option<Instant>, period: Option<Duration>) -> Self {
        let next = AtomicU64::new(if first.is_some() { 0 } else { NEVER });
        let (first, turnstile) =
            (first.unwrap_or_else(Instant::now), period.map(|_| Box::new(Semaphore::fair(1))));
        Self { first, next, period, message: |time| time, alarm: Mutex::new(None), turnstile }
    }
}

impl<T> Timer<T> {
    pub(super) fn due(&self) -> Option<Instant> {
        self.time_of(self.next.load(Relaxed))
    }

    pub(super) fn is_due(&self) -> bool {
        self.due().is_some_and(|due| due <= Instant::now())
    }

    pub(super) fn take(&self) -> Option<T> {
        let take = |next| {
            let late = Instant::now().checked_duration_since(self.time_of(next)?)?;
            Some(self.period.map_or(NEVER, |period| next.saturating_add(step(period, late))))
        };
        let taken = self.next.fetch_update(Relaxed, Relaxed, take).ok()?;
        self.time_of(taken).map(self.message)
    }

    /// The earliest time after `now` at which a further message can become due.
    pub(super) fn next_after(&self, now: Instant) -> Option<Instant> {
        let (due, period) = (self.due()?, self.period?.max(SHORTEST_ALARM));
        let Some(late) = now.checked_duration_since(due) else {
            return Some(due.max(now + SHORTEST_ALARM));
        };
        now.checked_add(period - Duration::from_nanos((late.as_nanos() % period.as_nanos()) as u64))
    }

    /// Waits at the turnstile, if there is one, and takes that time off `timeout`.
    pub(super) fn take_turn(&self, timeout: &mut Option<Duration>) -> Option<Permit<'_>> {
        let (turnstile, deadline) = (self.turnstile.as_ref()?, Deadline::after(*timeout));
        let turn = turnstile.acquire_timeout(timeout.unwrap_or(Duration::MAX));
        *timeout = deadline.time_left();
        turn
    }

    /// About how many messages have been taken.
    pub(super) fn taken(&self) -> u64 {
        let period = self.period.map_or(NEVER, |period| step(period, Duration::ZERO));
        self.next.load(Relaxed) / period.max(1)
    }

    /// When `alarms` is going to wake its waiters. That changes only under the lock there.
    pub(super) fn alarm(&self) -> MutexGuard<'_, Option<Instant>> {
        self.alarm.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn stop(&self) {
        self.next.store(NEVER, Relaxed);
    }

    fn time_of(&self, nanos: u64) -> Option<Instant> {
        self.first.checked_add(Duration::from_nanos(Some(nanos).filter(|&nanos| nanos != NEVER)?))
    }
}

/// Nanoseconds from a tick that was received so late to the next.
fn step(period: Duration, late: Duration) -> u64 {
    let is_on_time = late <= TOLERANCE.min(period / 2);
    let step = if is_on_time { period } else { period.saturating_add(late) };
    step.as_nanos().try_into().unwrap_or(NEVER)
}

#[test]
fn ticks_keep_their_phase_unless_one_is_late() {
    let millis =
        |period, late| step(Duration::from_millis(period), Duration::from_millis(late)) / 1_000_000;
    assert_eq!([millis(100, 5), millis(100, 6), millis(4, 2), millis(4, 3)], [100, 106, 4, 7]);
    assert_eq!(step(Duration::MAX, Duration::MAX), NEVER);
}
