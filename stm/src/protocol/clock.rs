//! The source of timestamps.

use crate::engine::lock;
use crossbeam_utils::CachePadded;
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{AtomicU64, Mutex, MutexGuard, global};

/// When a transaction began, counted from 1 by its protocol value. The lower of two is the older.
pub type Timestamp = u64;

const STOPPED: u64 = 1;
const TICK: u64 = 2;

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
    /// Held while the clock is stopped.
    turn: Mutex<()>,
}

/// Until this is dropped, nobody else gets a timestamp.
pub(super) struct Stop<'a> {
    clock: &'a Clock,
    _turn: MutexGuard<'a, ()>,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self {
            // Relaxed: it only has to be unique.
            id: clocks().fetch_add(1, Relaxed),
            time: AtomicU64::new(TICK).into(),
            turn: Mutex::new(()),
        }
    }

    #[inline]
    pub(super) fn tick(&self) -> Timestamp {
        let time = self.time.fetch_add(TICK, Relaxed);
        if time & STOPPED == 0 { time / TICK } else { self.tick_after_stop() }
    }

    #[cold]
    fn tick_after_stop(&self) -> Timestamp {
        let _turn = lock(&self.turn);
        self.time.fetch_add(TICK, Relaxed) / TICK
    }

    /// Returns a timestamp that stays the youngest.
    pub(super) fn stop(&self) -> (Timestamp, Stop<'_>) {
        let stop = Stop { clock: self, _turn: lock(&self.turn) };
        (self.time.fetch_add(TICK + STOPPED, Relaxed) / TICK, stop)
    }
}

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.clock.time.fetch_sub(STOPPED, Relaxed);
    }
}
