//! A background thread that is started when there is work for it, and ends once there has been none for a while.

use latchless::sync::{process, tuned};
// Not from the shim: the models have no background thread, and call `collect` where one would come.
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
use std::time::Duration;

pub(super) const IS_MODELLED: bool = tuned(0, 1) == 1;

/// The pause between two rounds. It doubles while they get nothing done.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(8);
/// Rounds in a row with no work at all, after which the thread ends.
const IDLE_ROUNDS: usize = 12;

#[derive(Default)]
pub(super) struct Round {
    pub(super) has_done_any: bool,
    pub(super) has_left_any: bool,
}

/// One job. Each has a thread of its own, since one may be in a destructor that waits for another.
pub(super) struct Duty {
    /// Relaxed. A caller leaves work and then reads this, while the thread clears this and then looks for work. The
    /// work's own lock orders the two, or a fence on each side.
    is_taken: AtomicBool,
    /// Those that are running, also in their last round. Relaxed: it only tells whether to wait at the exit.
    threads: AtomicUsize,
    round: fn() -> Round,
}

impl Duty {
    pub(super) const fn new(round: fn() -> Round) -> Self {
        Self { is_taken: AtomicBool::new(false), threads: AtomicUsize::new(0), round }
    }

    /// Whether a round is sure to follow.
    #[inline]
    pub(super) fn is_taken(&self) -> bool {
        IS_MODELLED || self.is_taken.load(Relaxed)
    }

    pub(super) fn has_thread(&self) -> bool {
        self.threads.load(Relaxed) > 0
    }

    /// For a child after a fork.
    pub(super) fn forget_thread(&self) {
        self.is_taken.store(false, Relaxed);
        self.threads.store(0, Relaxed);
    }

    /// Makes sure that a round follows. Says no if there is no thread to be had. The next call then tries again.
    pub(super) fn call(&'static self) -> bool {
        if self.is_taken() || self.is_taken.swap(true, Relaxed) {
            return true;
        }
        self.threads.fetch_add(1, Relaxed);
        let is_started = process::spawn("latchless-stm", || self.work()).is_ok();
        if !is_started {
            self.threads.fetch_sub(1, Relaxed);
            self.is_taken.store(false, Relaxed);
        }
        is_started
    }

    fn work(&'static self) {
        let (mut pause, mut idle_rounds) = (SHORTEST_PAUSE, 0);
        while idle_rounds < IDLE_ROUNDS {
            std::thread::sleep(pause);
            let round = (self.round)();
            pause = if round.has_done_any { SHORTEST_PAUSE } else { LONGEST_PAUSE.min(2 * pause) };
            idle_rounds = if round.has_left_any { 0 } else { idle_rounds + 1 };
        }
        self.is_taken.store(false, Relaxed);
        fence(SeqCst);
        if (self.round)().has_left_any {
            self.call();
        }
        // A fork in a round has reset it.
        self.threads.update(Relaxed, Relaxed, |count| count.saturating_sub(1));
    }
}
