//! Frees the variables whose last handle has gone. They have no destructor to run, so they go in batches.

use super::KEPT_ROOM;
use super::registry::{self, Slot, Span};
use crate::engine::lock;
use crate::engine::variables::{DeadVars, clock};
use latchless::sync::tuned;
use std::cell::{Cell, RefCell};

/// Dead variables that a thread gathers before it scans. It gathers at least one for each thread to be scanned.
const BATCH: usize = tuned(256, 0);

#[derive(Default)]
pub(super) struct Dead {
    /// An attempt that begins from now on cannot reach them.
    rows: RefCell<Vec<DeadVars>>,
    /// How many variables that is.
    count: Cell<usize>,
}

impl Dead {
    pub(super) fn add(&self, vars: DeadVars) {
        self.count.update(|count| count + vars.len());
        self.rows.borrow_mut().push(vars);
    }

    /// While a snapshot runs, each may stand for a large old version.
    #[inline]
    pub(super) fn is_due(&self) -> bool {
        let count = self.count.get();
        count > 0 && (count > BATCH && count > registry::slot_count() || clock::has_snapshots())
    }

    /// Leaves them in the bag if an attempt may point to them, or if freeing them takes the snapshots' lock. Says
    /// whether it has.
    #[cold]
    pub(super) fn free(&self, slot: &Slot) -> bool {
        if self.count.replace(0) == 0 {
            return false;
        }
        let bag = &mut lock(&slot.bags).vars;
        bag.add(Span::Attempt.epoch(), self.rows.borrow_mut().drain(..));
        self.rows.borrow_mut().shrink_to(KEPT_ROOM);
        if !clock::has_snapshots() {
            bag.release_before(Span::Attempt.scan(slot).horizon);
            // One that has begun meanwhile may have been seen by the last of their commits.
            if !clock::has_snapshots() {
                // SAFETY: every attempt that could have a safe variable in its logs has ended. No snapshot
                // was running after that, so a version that is still on a ring is too old for any later one.
                bag.take_safe(usize::MAX, |vars| unsafe { vars.free() });
            }
        }
        !bag.is_empty()
    }
}
