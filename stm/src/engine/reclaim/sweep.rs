//! Visits to the bags that no commit makes: by the janitor, and by `collect`.
//!
//! The last reader to leave could drop the garbage instead, as in Hyaline. But then every reader would need a
//! read-modify-write to leave, a run of fast commits would have nobody to end it, and a reader would run strangers'
//! destructors.

use super::dead::take_unused;
use super::destructors::Dropping;
use super::local::Local;
use super::registry::{self, Bags, Span};
use crate::engine::background::{Duty, IS_MODELLED, Round};
use crate::engine::lock;
use crate::engine::variables::DeadVars;
use latchless::sync::{global, process};
use latchless::wait::poll_for;
use std::sync::OnceLock;
// Not from the shim: a model has no janitor, and its `collect` does not wait.
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

/// How many threads may be dropping other threads' values. A bag's lock orders the increment before the taking.
/// Release and Acquire: `collect` sees what their destructors have done.
static SWEEPERS: AtomicUsize = AtomicUsize::new(0);

/// How long `collect` waits for them. A destructor may be waiting for its caller, as to join it.
const PATIENCE: Duration = Duration::from_secs(1);

/// A round's destructors may leave work for the next.
const MOST_ROUNDS: usize = 16;

/// It leaves values to an owner that is still committing.
static JANITOR: Duty = Duty::new(|| {
    let local = Local::current();
    let sweep = || local.sweep(|bags| !std::mem::take(&mut bags.is_attended));
    local.as_sweeper(sweep).unwrap_or_default()
});

global! {
    /// Set by the first snapshot. It retires the old versions of some dead variables, and any that no snapshot needs.
    fn forget_versions() -> &OnceLock<fn(&[DeadVars], &Local)> = OnceLock::new();
}

pub(crate) fn forget_versions_with(forget: fn(&[DeadVars], &Local)) {
    forget_versions().get_or_init(|| forget);
}

/// For a child after a fork.
pub(super) fn forget_sweepers() {
    JANITOR.forget_thread();
    SWEEPERS.store(0, Relaxed);
}

/// Makes sure that someone will come for the garbage that the caller has just left.
#[inline]
pub(crate) fn call_janitor() {
    if !JANITOR.is_taken() {
        start_janitor();
    }
}

#[cold]
fn start_janitor() {
    /// The end of the process would kill the janitor before it has dropped the last values, or in a destructor. They
    /// go on another thread, and not for long: this one may hold a lock that a destructor needs.
    extern "C" fn finish() {
        latchless::wait::contain(|| {
            let collect = || std::thread::Builder::new().spawn(|| Local::current().collect());
            if let Some(Ok(helper)) = JANITOR.has_thread().then(collect) {
                poll_for(Some(PATIENCE), || helper.is_finished().then_some(()));
            }
        });
    }

    static HAS_HANDLER: AtomicBool = AtomicBool::new(false);
    if JANITOR.call() && !HAS_HANDLER.swap(true, Relaxed) {
        process::at_exit(finish);
    }
}

impl Local {
    /// Drops all garbage of all threads, as far as running attempts allow.
    pub(crate) fn collect(&self) {
        // Bounded, since other threads may keep adding more.
        self.as_sweeper(|| (0..MOST_ROUNDS).all(|_| self.sweep(|_| true).has_done_any));
        // In a destructor, this thread may be one of them.
        if self.destructors.dropping() == Dropping::Nothing && !IS_MODELLED {
            poll_for(Some(PATIENCE), || (SWEEPERS.load(Acquire) == 0).then_some(()));
        }
    }

    fn as_sweeper<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        SWEEPERS.fetch_add(1, Relaxed);
        let result = self.destructors.as_replaced(work);
        // A fork in a destructor has reset it.
        SWEEPERS.update(Release, Relaxed, |count| count.saturating_sub(1));
        result
    }

    /// Frees the safe variables of all threads, and drops the safe values of those for which `takes_values`.
    fn sweep(&self, takes_values: impl Fn(&mut Bags) -> bool) -> Round {
        self.free_with_versions(Vec::new());
        let (mut round, mut dead, own) = (Round::default(), Vec::new(), self.pins.slot);
        for slot in registry::all_slots() {
            let mut bags = lock(&slot.bags);
            if !bags.vars.is_empty() {
                dead.append(&mut take_unused(&mut bags.vars, own));
            }
            if !bags.values.is_empty() && takes_values(&mut bags) {
                bags.values.release_before(Span::Values.scan(own).horizon);
                round.has_done_any |= bags.values.safe_len() > 0;
                // SAFETY: the bag gives them up, and every attempt that could borrow one has ended.
                bags.values.take_safe(usize::MAX, |value| unsafe { self.discard([value]) });
            }
            round.has_left_any |= !(bags.values.is_empty() && bags.vars.is_empty());
            drop(bags);
            self.drop_all();
        }
        round.has_done_any |= !dead.is_empty();
        self.free_with_versions(dead);
        round
    }

    /// Every attempt that could have `dead` in its logs has ended.
    fn free_with_versions(&self, dead: Vec<DeadVars>) {
        forget_versions().get().inspect(|forget| forget(&dead, self));
        for vars in dead {
            // SAFETY: no log points to them, and their versions are gone.
            unsafe { vars.free() };
        }
        self.drop_all();
        self.flush();
    }
}
