//! An attempt's reads of the two counters of a [`Gate`].

use super::transaction::{Mode, Transaction};
use crate::StmResult;
use crate::engine::reclaim::VarRef;
use crate::engine::variables::{Kind, VarPtr, Words};
use crate::engine::waiting::Gate;

/// Closed gates that an attempt remembers. At any more it waits as for any other variables.
const MOST_GATES: usize = 1024;

impl Transaction {
    /// Returns the value of `taken`, if that is below `supply + slack`. Both hold a `u64` that never decreases.
    #[inline]
    pub(crate) fn pass_gate(
        &self,
        supply: &VarRef,
        slack: u64,
        taken: &VarRef,
    ) -> StmResult<Option<u64>> {
        let gate = Gate { supply: supply.ptr(), slack, taken: taken.ptr() };
        if !self.reads.has_room(2) {
            self.make_room();
        }
        let start = self.reads.len();
        let count = self.load_count(taken)?;
        // A lock on `supply` would stop the other side for nothing.
        if self.rare.mode == Mode::Locking && gate.is_open_at(supply.load_word().0, count) {
            return Ok(Some(count));
        }
        let middle = self.reads.len();
        let is_open = gate.is_open_at(self.load_count(supply)?, count);

        // A read of this attempt's own write adds nothing to the log, and nor does a snapshot's.
        if is_open && self.reads.len() > middle {
            self.reads.forget_last();
        } else if !is_open && self.reads.len() == start + 2 {
            self.note_closed(gate);
        }
        Ok(is_open.then_some(count))
    }

    #[inline(always)]
    fn load_count(&self, counter: &VarRef) -> StmResult<u64> {
        // SAFETY: any variable has one word, and a number follows no pointer.
        unsafe { self.load(counter, Kind::WORD, &mut Words::new()) }
    }

    /// The last two reads are those of `gate`.
    #[inline(never)]
    fn note_closed(&self, gate: Gate<VarPtr>) {
        let mut gates = self.rare.gates.borrow_mut();
        if gates.len() < MOST_GATES {
            self.use_rare();
            gates.extend(self.reads.unwatch_last_two().map(|read| (gate, read)));
        }
    }
}
