//! The source of timestamps.

use crossbeam_utils::CachePadded;
use latchless::blocking::{Permit, Semaphore};
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{AtomicU64, global};

/// When a transaction began, counted from 1 by its protocol value. The lower of two is the older.
pub type Timestamp = u64;

const STOPPED: u64 = 1;
const TICK: u64 = 2;

/// What takes a transaction through its accesses.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Runner {
    Closure,
    /// It never waits: its thread may have another stepper, for which the one that has stopped the clock is waiting.
    Stepper,
}

global! {
    /// How many clocks there have been.
    fn clocks() -> &AtomicU64 = AtomicU64::new(0);
}

#[expect(missing_debug_implementations, reason = "it is `pub` only for a sealed trait")]
pub struct Clock {
    /// Tells its variables from those of another clock, whose timestamps mean nothing here.
    pub(super) id: u64,
    /// `TICK` for each timestamp, plus `STOPPED`. Relaxed: only the order of the changes to this word matters.
    time: CachePadded<AtomicU64>,
    /// Held while the clock is stopped. Unlike a mutex, it passes no waiter over for ever.
    turn: Semaphore,
}

/// Until this is dropped, no other closure gets a timestamp.
pub(super) struct Stop<'a> {
    clock: &'a Clock,
    _turn: Permit<'a>,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self {
            // Relaxed: it only has to be unique.
            id: clocks().fetch_add(1, Relaxed),
            time: AtomicU64::new(TICK).into(),
            turn: Semaphore::new(1),
        }
    }

    #[inline]
    pub(super) fn tick(&self, runner: Runner) -> Timestamp {
        let time = self.time.fetch_add(TICK, Relaxed);
        if time & STOPPED == 0 || runner == Runner::Stepper {
            time / TICK
        } else {
            self.tick_after_stop()
        }
    }

    #[cold]
    fn tick_after_stop(&self) -> Timestamp {
        let _turn = self.turn.acquire();
        self.time.fetch_add(TICK, Relaxed) / TICK
    }

    /// Returns a timestamp that stays the youngest.
    pub(super) fn stop(&self) -> (Timestamp, Stop<'_>) {
        let stop = Stop { clock: self, _turn: self.turn.acquire() };
        (self.time.fetch_add(TICK + STOPPED, Relaxed) / TICK, stop)
    }
}

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.clock.time.fetch_sub(STOPPED, Relaxed);
    }
}
