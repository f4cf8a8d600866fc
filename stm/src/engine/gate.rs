//! A limit that one counter sets on another, such as a queue's pushes on its pops.
//!
//! Knowing that, the engine can do two things that plain reads do not allow. Both counters only grow, so
//! a gate that was open stays open until `taken` moves, and the read of `supply` need not be checked again.
//! And all who wait at a closed gate wait for the same thing, so they can be woken one at a time.

use super::Transaction;
use super::transaction::Mode;
use super::var::{VarPtr, VarRef};
use crate::{StmResult, TVar};

/// Closed gates that an attempt remembers. At any more it waits as for any other variables.
const MOST_GATES: usize = 1024;

/// It is open while `taken < supply + slack`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Gate<V> {
    pub(super) supply: V,
    slack: u64,
    taken: V,
}

fn is_open(supply: u64, slack: u64, taken: u64) -> bool {
    taken < supply.saturating_add(slack)
}

impl Transaction {
    /// Returns the value of `taken`, if that is below `supply + slack`. Neither counter may ever decrease.
    #[inline]
    pub(crate) fn pass_gate(
        &self,
        supply: &TVar<u64>,
        slack: u64,
        taken: &TVar<u64>,
    ) -> StmResult<Option<u64>> {
        let (supply, taken) = (supply.shared(), taken.shared());
        if !self.reads.has_room(2) {
            self.make_room();
        }
        let start = self.reads.len();
        let count = self.load::<u64>(taken)?;
        // A lock on `supply` would stop the other side for nothing.
        if self.mode == Mode::Locking && is_open(supply.load().0, slack, count) {
            return Ok(Some(count));
        }
        let middle = self.reads.len();
        let is_open = is_open(self.load::<u64>(supply)?, slack, count);

        // A read of this attempt's own write adds nothing to the log, and nor does a snapshot's.
        if is_open && self.reads.len() > middle {
            self.reads.forget_last();
        } else if !is_open && self.reads.len() == start + 2 {
            self.note_closed(Gate { supply: supply.ptr(), slack, taken: taken.ptr() });
        }
        Ok(is_open.then_some(count))
    }

    /// The last two reads are those of `gate`.
    #[inline(never)]
    fn note_closed(&self, gate: Gate<VarPtr>) {
        let mut gates = self.gates.borrow_mut();
        if gates.len() < MOST_GATES {
            self.is_plain.set(false);
            gates.extend(self.reads.unwatch_last_two().map(|read| (gate, read)));
        }
    }
}

impl Gate<VarPtr> {
    /// Takes handles to the counters. Without them, nothing can open the gate any more.
    ///
    /// # Safety
    /// The attempt that met the gate has not ended.
    pub(super) unsafe fn keep(self) -> Option<Gate<VarRef>> {
        // SAFETY: `pass_gate` had handles to both.
        let (supply, taken) =
            unsafe { (VarRef::revive(self.supply)?, VarRef::revive(self.taken)?) };
        Some(Gate { supply, slack: self.slack, taken })
    }
}

impl Gate<VarRef> {
    /// If this says no, the gate was closed at some moment during the call.
    pub(super) fn may_be_open(&self) -> bool {
        let taken = self.taken.load().0;
        is_open(self.supply.load().0, self.slack, taken)
    }
}

// SAFETY: the handles are to a `TVar<u64>`.
unsafe impl Send for Gate<VarRef> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Gate<VarRef> {}
