//! Frees the variables whose last handle has gone. They have no destructor to run, so they go in batches.

use super::{Garbage, KEPT_ROOM, janitor, threads};
use crate::engine::var::Var;
use crate::engine::{lock, versions};
use latchless::sync::tuned;
use std::ptr::NonNull;

/// Dead variables that a thread gathers before it scans. It gathers at least one for each thread to be scanned.
const DEAD_VARS: usize = tuned(256, 0);

/// The memory of variables that have no handle and no value. Logs may still point to it.
pub(in crate::engine) struct DeadVars(NonNull<[Var]>);

// SAFETY: a `Var` is only atomics.
unsafe impl Send for DeadVars {}

impl DeadVars {
    /// # Safety
    /// `vars` is a leaked box that the caller owns.
    pub(in crate::engine) unsafe fn new(vars: NonNull<[Var]>) -> Self {
        Self(vars)
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).map(|index| self.0.addr().get() + index * size_of::<Var>())
    }

    /// # Safety
    /// No log points to the variables, and no snapshot has or will get a version of them.
    pub(super) unsafe fn free(self) {
        // SAFETY: by `new`'s contract and this one.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Garbage {
    /// # Safety
    /// An attempt that begins from now on cannot reach `vars`.
    pub(in crate::engine) unsafe fn bury(&self, vars: DeadVars) {
        self.dead_count.update(|count| count + vars.0.len());
        self.dead.borrow_mut().push(vars);
        self.is_untidy.set(true);
    }

    /// While a snapshot runs, each may stand for a large old version.
    #[inline(never)]
    pub(super) fn free_dead_if_worthwhile(&self) {
        let dead = self.dead_count.get();
        if dead > DEAD_VARS && dead > threads::slot_count() || versions::are_kept() {
            self.free_dead();
        }
    }

    /// Leaves them to the janitor if an attempt may point to them, or if that takes the snapshots' lock.
    #[cold]
    pub(super) fn free_dead(&self) {
        let mut bags = lock(&self.presence.slot.bags);
        bags.vars.append(&mut self.dead.borrow_mut());
        self.dead.borrow_mut().shrink_to(2 * KEPT_ROOM);
        self.dead_count.set(0);
        if !versions::are_kept() {
            bags.vars.scan(|note| threads::for_each_attempt(note));
            // One that has begun meanwhile may have been seen by the last of their commits.
            if !versions::are_kept() {
                // SAFETY: every attempt that could have a safe variable in its logs has ended. No snapshot
                // was running after that, so a version that is still on a ring is too old for any later one.
                bags.vars.take_safe(usize::MAX, |vars| unsafe { vars.free() });
            }
        }
        let is_any_left = !bags.vars.is_empty();
        drop(bags);
        if is_any_left {
            janitor::call();
        }
    }
}
