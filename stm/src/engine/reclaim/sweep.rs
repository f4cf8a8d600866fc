//! Visits to the bags that no commit makes: by the janitor, by `collect`, and by a thread that is exiting.

use super::threads::{self, Bags};
use super::{DeadVars, Dropping, Garbage, janitor};
use crate::engine::{lock, versions};
use latchless::wait::poll_for;
// Not from the shim: a model's `collect` does not wait.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

/// How many threads may be dropping other threads' values. A bag's lock orders the increment before the taking.
/// Release and Acquire: `collect` sees what their destructors have done.
static SWEEPERS: AtomicUsize = AtomicUsize::new(0);

/// How long `collect` waits for them. A destructor may be waiting for its caller, as to join it.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// A round's destructors may leave work for the next.
const MOST_ROUNDS: usize = 16;

fn as_sweeper<R>(work: impl FnOnce() -> R) -> R {
    SWEEPERS.fetch_add(1, Relaxed);
    let result = work();
    SWEEPERS.fetch_sub(1, Release);
    result
}

#[derive(Default)]
pub(super) struct Round {
    pub(super) dropped_any: bool,
    pub(super) left_any: bool,
}

impl Garbage {
    /// Drops all garbage of all threads, as far as running attempts allow.
    pub(in crate::engine) fn collect(&self) {
        self.while_dropping(|| as_sweeper(|| self.sweep_until_done()));
        // In a destructor, this thread may be one of them.
        if self.dropping() == Dropping::Nothing && !janitor::IS_MODELLED {
            poll_for(Some(PATIENCE), || (SWEEPERS.load(Acquire) == 0).then_some(()));
        }
    }

    /// The janitor's round. It leaves values to an owner that is still committing.
    pub(super) fn sweep_unattended(&self) -> Round {
        let sweep = || self.sweep(|bags| !std::mem::take(&mut bags.is_attended));
        self.while_dropping(|| as_sweeper(sweep)).unwrap_or_default()
    }

    /// Ends this thread's part, unless `process::exit` has cut it short.
    ///
    /// It keeps to its own values, since a stranger's destructor may be one that joins this thread.
    pub(in crate::engine) fn close(&self) {
        if self.presence.is_reading() || self.dropping() != Dropping::Nothing {
            return;
        }
        self.while_dropping(|| {
            if self.is_crowded.get() {
                self.take_safe_values(&mut lock(&self.presence.slot.bags));
            }
            self.drop_all();
            self.free_any_dead();
        });
        self.presence.slot.give_up();
    }

    fn sweep_until_done(&self) {
        // Bounded, since other threads may keep adding more.
        for _ in 0..MOST_ROUNDS {
            if !self.sweep(|_| true).dropped_any {
                return;
            }
        }
    }

    /// Frees the safe variables of all threads, and drops the safe values of those for which `takes_values`.
    fn sweep(&self, takes_values: impl Fn(&mut Bags) -> bool) -> Round {
        versions::drop_strays(self);
        self.drop_all();
        self.free_any_dead();
        let (mut round, mut dead) = (Round::default(), Vec::new());
        for slot in threads::all_slots() {
            let mut bags = lock(&slot.bags);
            if !bags.vars.is_empty() {
                bags.vars.scan(|note| threads::for_each_attempt(note));
                bags.vars.take_safe(usize::MAX, |vars| dead.push(vars));
            }
            round.dropped_any |= !bags.values.is_empty()
                && takes_values(&mut bags)
                && self.take_safe_values(&mut bags);
            round.left_any |= !(bags.values.is_empty() && bags.vars.is_empty());
            drop(bags);
            self.drop_all();
        }
        if !dead.is_empty() {
            round.dropped_any = true;
            versions::forget(dead.iter().flat_map(DeadVars::addresses), self);
            for vars in dead {
                // SAFETY: every attempt that could have them in its logs has ended, and their versions are gone.
                unsafe { vars.free() };
            }
            self.drop_all();
        }
        self.free_any_dead();
        round
    }

    /// Says whether there were any.
    fn take_safe_values(&self, bags: &mut Bags) -> bool {
        bags.values.scan(|note| threads::for_each_pin(note));
        let is_any_safe = bags.values.safe_len() > 0;
        // SAFETY: the bag gives them up, and every attempt that could borrow one has ended.
        bags.values.take_safe(usize::MAX, |value| unsafe { self.discard([value]) });
        is_any_safe
    }

    fn free_any_dead(&self) {
        if self.dead_count.get() > 0 {
            self.free_dead();
        }
    }
}
