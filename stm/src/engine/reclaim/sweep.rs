//! Visits to the bags that no commit makes: by the janitor, by `collect`, and by a thread that is exiting.

use super::threads::{self, Bags, Slot};
use super::{Dropping, Garbage, janitor};
use crate::engine::spin::Spin;
use crate::engine::{lock, versions};
use latchless::sync::Deadline;
// Not from the shim: a model's `collect` does not wait.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

/// How many threads may be dropping other threads' values. A bag's lock orders the increment before the taking.
/// Release and Acquire: `collect` sees what their destructors have done.
static SWEEPERS: AtomicUsize = AtomicUsize::new(0);

/// How long `collect` waits for them. A destructor may be waiting for its caller, as to join it.
const PATIENCE: Duration = Duration::from_secs(1);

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

impl Bags {
    pub(super) fn free_vars(&mut self) {
        if !self.vars.is_empty() {
            self.vars.scan(|note| threads::for_each_attempt(note));
            // SAFETY: every attempt that could have a safe variable in its logs has ended.
            self.vars.take_safe(usize::MAX, |vars| unsafe { vars.free() });
        }
    }
}

impl Garbage {
    /// Drops all garbage of all threads, as far as running attempts allow.
    pub(in crate::engine) fn collect(&self) {
        self.while_dropping(|| as_sweeper(|| self.sweep_until_done()));
        // In a destructor, this thread may be one of them.
        if self.dropping() == Dropping::Nothing && !janitor::IS_MODELLED {
            let (deadline, mut spin) = (Deadline::after(Some(PATIENCE)), Spin::default());
            while SWEEPERS.load(Acquire) > 0 && !deadline.has_passed() {
                spin.wait();
            }
        }
    }

    /// The janitor's round. It leaves values to an owner that is still committing.
    pub(super) fn sweep_unattended(&self) -> Round {
        let sweep = || {
            versions::drop_strays(self);
            self.sweep(threads::all_slots(), |bags| !std::mem::take(&mut bags.is_attended))
        };
        self.while_dropping(|| as_sweeper(sweep)).unwrap_or_default()
    }

    /// Ends this thread's part, unless `process::exit` has cut it short.
    pub(in crate::engine) fn close(&self, is_main_thread: impl FnOnce() -> bool) {
        if self.presence.is_reading() || self.dropping() != Dropping::Nothing {
            return;
        }
        self.while_dropping(|| {
            if janitor::is_on_duty() && is_main_thread() {
                // The janitor is about to be killed. Other threads keep to their own garbage, since a
                // stranger's destructor may be one that joins them.
                self.sweep_until_done();
            } else if self.is_crowded.get() || self.dead_count.get() > 0 {
                self.sweep([self.presence.slot].into_iter(), |_| true);
            }
        });
        self.presence.slot.give_up();
    }

    fn sweep_until_done(&self) {
        versions::drop_strays(self);
        while self.sweep(threads::all_slots(), |_| true).dropped_any {}
    }

    /// Frees the safe variables of `slots`, and drops the safe values of those that `takes_values`.
    fn sweep(
        &self,
        slots: impl Iterator<Item = &'static Slot>,
        takes_values: impl Fn(&mut Bags) -> bool,
    ) -> Round {
        self.drop_all();
        let mut round = Round::default();
        for slot in slots {
            let mut bags = lock(&slot.bags);
            bags.free_vars();
            if !bags.values.is_empty() && takes_values(&mut bags) {
                bags.values.scan(|note| threads::for_each_pin(note));
                round.dropped_any |= bags.values.safe_len() > 0;
                // SAFETY: the bag gives them up, and every attempt that could borrow one has ended.
                bags.values.take_safe(usize::MAX, |value| unsafe { self.discard([value]) });
            }
            round.left_any |= !(bags.values.is_empty() && bags.vars.is_empty());
            drop(bags);
            self.drop_all();
        }
        if self.dead_count.get() > 0 {
            self.free_dead();
        }
        round
    }
}
