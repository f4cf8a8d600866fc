//! A thread that drops the garbage whose owner has parked or exited, and passes on wake-ups that a task sits on.
//!
//! It is started when a thread first leaves such work, and ends once there has been none for a while.
//!
//! The last reader to leave could drop the garbage, as in Hyaline. But then every reader would need a
//! read-modify-write to leave, a run of fast commits would have nobody to end it, and a reader would run
//! strangers' destructors.

use super::sweep::Round;
use crate::engine::{Local, wait};
use latchless::sync::tuned;
// Not from the shim: the models have no janitor, and call `collect` where it would come.
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::thread;
use std::time::Duration;

pub(super) const IS_MODELLED: bool = tuned(0, 1) == 1;

/// The pause between two rounds. It doubles while they find nothing to drop.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(8);
/// Rounds in a row with no garbage at all, after which the thread ends.
const IDLE_ROUNDS: usize = 12;

/// Relaxed. A thread leaves garbage and then reads this, while the janitor clears this and then looks for
/// garbage. A bag's or a shard's lock orders the two, or for saved versions a fence on each side.
static IS_ON_DUTY: AtomicBool = AtomicBool::new(false);

fn is_on_duty() -> bool {
    IS_ON_DUTY.load(Relaxed)
}

/// Makes sure that someone will come for the garbage that the caller has just left.
#[inline]
pub(in crate::engine) fn call() {
    if !IS_MODELLED && !is_on_duty() {
        start();
    }
}

#[cold]
fn start() {
    #[cfg(all(any(unix, windows), not(miri)))]
    finish_at_exit();
    // If there is no thread to be had, the garbage waits for its owner's next commit, which tries again.
    if !IS_ON_DUTY.swap(true, Relaxed)
        && thread::Builder::new().name("latchless-stm".into()).spawn(work).is_err()
    {
        IS_ON_DUTY.store(false, Relaxed);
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
        crate::engine::panics::contain(|| {
            let deadline = latchless::sync::Deadline::after(Some(super::sweep::PATIENCE));
            let helper = is_on_duty().then(|| thread::Builder::new().spawn(crate::collect));
            while matches!(&helper, Some(Ok(helper)) if !helper.is_finished())
                && !deadline.has_passed()
            {
                thread::sleep(Duration::from_micros(100));
            }
        });
    }

    static REGISTER: std::sync::Once = std::sync::Once::new();
    // SAFETY: the C library has this function, and runs a plug-in's handlers before it unloads that.
    REGISTER.call_once(|| _ = unsafe { atexit(finish) });
}

fn do_round(local: &Local) -> Round {
    let has_turns = wait::pass_overdue_turns();
    let round = local.garbage.sweep_unattended();
    Round { left_any: round.left_any || has_turns, ..round }
}

fn work() {
    let local = Local::current();
    let (mut pause, mut idle_rounds) = (SHORTEST_PAUSE, 0);
    while idle_rounds < IDLE_ROUNDS {
        thread::sleep(pause);
        let round = do_round(&local);
        pause = if round.dropped_any { SHORTEST_PAUSE } else { LONGEST_PAUSE.min(2 * pause) };
        idle_rounds = if round.left_any { 0 } else { idle_rounds + 1 };
    }
    IS_ON_DUTY.store(false, Relaxed);
    fence(SeqCst);
    if do_round(&local).left_any {
        call();
    }
}
