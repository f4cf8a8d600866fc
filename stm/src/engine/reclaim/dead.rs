//! Frees the variables whose last handle has gone. They have no destructor to run, so they go in batches.
//!
//! They wait for the attempts that were announced when they died. A locking attempt may take long, so it is not
//! announced, and keeps only the variables that it holds, unless it began on a snapshot.

use super::KEPT_ROOM;
use super::bag::Bag;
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
            let unused = take_unused(bag, slot);
            // One that has begun meanwhile may have been seen by the last of their commits.
            if clock::has_snapshots() {
                bag.add(Span::Attempt.epoch(), unused);
            } else {
                // SAFETY: no log points to them. No snapshot was running after their last commit, so a version that is
                // still on a ring is too old for any later one.
                unused.into_iter().for_each(|vars| unsafe { vars.free() });
            }
        }
        !bag.is_empty()
    }
}

/// Takes the variables that no attempt's logs can point to. `own` is the caller's slot.
pub(super) fn take_unused(bag: &mut Bag<DeadVars>, own: &Slot) -> Vec<DeadVars> {
    let (mut unused, mut held) = (Vec::new(), Vec::new());
    bag.release_before(Span::Attempt.scan(own).horizon);
    bag.take_safe(usize::MAX, |vars| {
        if vars.is_any_held() { &mut held } else { &mut unused }.push(vars)
    });
    bag.add(Span::Attempt.epoch(), held);
    unused
}
