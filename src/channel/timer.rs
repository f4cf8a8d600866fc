//! The state of a timer: when its next message is due. Whoever finds that it is makes the message.

use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;
use std::time::{Duration, Instant};

const NEVER: u64 = u64::MAX;

/// A tick that is received no later than this, and within half its period, was on time. The delay was then only that of
/// a wake-up, which must not add up.
const TOLERANCE: Duration = Duration::from_millis(5);

pub(super) struct Timer<T> {
    first: Instant,
    /// In nanoseconds after `first`. Relaxed: it stands for nothing else.
    next: AtomicU64,
    period: Option<Duration>,
    /// `T` is `Instant`, which only the constructor knows.
    message: fn(Instant) -> T,
}

impl Timer<Instant> {
    /// With no `first`, as for a time beyond the clock's range, it is never due.
    pub(super) fn new(first: Option<Instant>, period: Option<Duration>) -> Self {
        let next = AtomicU64::new(if first.is_some() { 0 } else { NEVER });
        Self { first: first.unwrap_or_else(Instant::now), next, period, message: |time| time }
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
