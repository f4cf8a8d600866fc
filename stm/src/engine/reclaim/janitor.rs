//! Background threads. One drops the garbage whose owner has parked or exited. Another passes on wake-ups that a
//! task sits on, since the first may be in a destructor that waits for just that.
//!
//! Each is started when a thread first leaves it work, and ends once there has been none for a while.
//!
//! The last reader to leave could drop the garbage, as in Hyaline. But then every reader would need a
//! read-modify-write to leave, a run of fast commits would have nobody to end it, and a reader would run
//! strangers' destructors.

use super::sweep::Round;
use crate::engine::{Local, wait};
use latchless::sync::tuned;
// Not from the shim: the models have no janitor, and call `collect` where it would come.
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
use std::thread;
use std::time::Duration;

pub(super) const IS_MODELLED: bool = tuned(0, 1) == 1;

/// The pause between two rounds. It doubles while they find nothing to drop.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(8);
/// Rounds in a row with no work at all, after which the thread ends.
const IDLE_ROUNDS: usize = 12;

struct Duty {
    /// Relaxed. A thread leaves work and then reads this, while the janitor clears this and then looks for
    /// work. A bag's or a shard's lock orders the two, or for saved versions a fence on each side.
    is_taken: AtomicBool,
    /// Those that are running, also in their last round. Relaxed: it only tells whether to wait at the exit.
    threads: AtomicUsize,
    round: fn() -> Round,
}

static GARBAGE: Duty = Duty::new(|| Local::current().garbage.sweep_unattended());
static TURNS: Duty =
    Duty::new(|| Round { dropped_any: false, left_any: wait::pass_overdue_turns() });

/// Makes sure that someone will come for the garbage that the caller has just left.
#[inline]
pub(in crate::engine) fn call() {
    GARBAGE.call();
}

/// The same for a turn at a gate.
pub(in crate::engine) fn watch_turns() {
    TURNS.call();
}

impl Duty {
    const fn new(round: fn() -> Round) -> Self {
        Self { is_taken: AtomicBool::new(false), threads: AtomicUsize::new(0), round }
    }

    #[inline]
    fn call(&'static self) {
        if !IS_MODELLED && !self.is_taken.load(Relaxed) {
            self.start();
        }
    }

    #[cold]
    fn start(&'static self) {
        #[cfg(all(any(unix, windows), not(miri)))]
        finish_at_exit();
        if self.is_taken.swap(true, Relaxed) {
            return;
        }
        self.threads.fetch_add(1, Relaxed);
        // If there is no thread to be had, the work waits for the next call, which tries again.
        if thread::Builder::new().name("latchless-stm".into()).spawn(|| self.work()).is_err() {
            self.threads.fetch_sub(1, Relaxed);
            self.is_taken.store(false, Relaxed);
        }
    }

    fn work(&'static self) {
        let (mut pause, mut idle_rounds) = (SHORTEST_PAUSE, 0);
        while idle_rounds < IDLE_ROUNDS {
            thread::sleep(pause);
            let round = (self.round)();
            pause = if round.dropped_any { SHORTEST_PAUSE } else { LONGEST_PAUSE.min(2 * pause) };
            idle_rounds = if round.left_any { 0 } else { idle_rounds + 1 };
        }
        self.is_taken.store(false, Relaxed);
        fence(SeqCst);
        if (self.round)().left_any {
            self.call();
        }
        self.threads.fetch_sub(1, Relaxed);
    }
}

/// The end of the process would kill the janitor before it has dropped the last values, or in a destructor.
#[cfg(all(any(unix, windows), not(miri)))]
fn finish_at_exit() {
    unsafe extern "C" {
        fn atexit(handler: extern "C" fn()) -> std::ffi::c_int;
    }

    /// On another thread, and not for long: this one may hold a lock that a destructor needs.
    extern "C" fn finish() {
        latchless::wait::contain(|| {
            let helper = (GARBAGE.threads.load(Relaxed) > 0)
                .then(|| thread::Builder::new().spawn(crate::collect));
            if let Some(Ok(helper)) = helper {
                latchless::wait::poll_for(Some(super::sweep::PATIENCE), || {
                    helper.is_finished().then_some(())
                });
            }
        });
    }

    static REGISTER: std::sync::Once = std::sync::Once::new();
    // SAFETY: the C library has this function, and runs a plug-in's handlers before it unloads that.
    REGISTER.call_once(|| _ = unsafe { atexit(finish) });
}
