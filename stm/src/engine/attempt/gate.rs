//! An attempt's reads of the variables of a [`Gate`].

use super::transaction::{Mode, Transaction};
use crate::StmResult;
use crate::engine::reclaim::VarRef;
use crate::engine::variables::{Kind, VarPtr, Words};
use crate::engine::waiting::Gate;

/// Closed gates that an attempt remembers. At any more it waits as for any other variables.
const MOST_GATES: usize = 1024;

/// Entries in the logs from which an attempt remembers supplies. A busy supply's stamp is always new, so each read of
/// it has all earlier reads checked again, which would take a long attempt quadratic time.
const LONG: usize = 64;

impl Transaction {
    /// Returns the value of `taken`, if that is below `supply + slack`. Both hold a `u64` that never decreases.
    #[inline]
    pub(crate) fn pass_gate(
        &self,
        supply: &VarRef,
        slack: u64,
        taken: &VarRef,
    ) -> StmResult<Option<u64>> {
        let gate = Gate { supply: supply.ptr(), slack, taken: Some(taken.ptr()) };
        if !self.reads.has_room(2) {
            self.make_room();
        }
        let start = self.reads.len();
        let count = self.load_count(taken)?;
        // A lock on `supply` would stop the other side for nothing. A doomed attempt may not hold its reads.
        if self.rare.mode == Mode::Locking
            && self.rare.doomed.get().is_none()
            && gate.is_open_at(supply.load_word().0, count)
        {
            return Ok(Some(count));
        }
        let is_long = self.logged() > LONG;
        if is_long && self.is_known_open(gate, count) {
            return Ok(Some(count));
        }
        let (middle, supplied) = (self.reads.len(), self.load_count(supply)?);
        let is_open = gate.is_open_at(supplied, count);

        // A read of this attempt's own write adds nothing to the log, and nor does a view's.
        if is_open && self.reads.len() > middle {
            // No later commit can make that false.
            self.reads.forget_last();
            if is_long {
                self.note_supply(gate, supplied);
            }
        } else if !is_open && self.reads.len() == start + 2 {
            self.note_closed(gate);
        }
        Ok(is_open.then_some(count))
    }

    /// Says whether the word in `flag` is above zero. If not, a `retry` waits for that at a gate.
    #[inline(always)]
    pub(crate) fn pass_flag(&self, flag: &VarRef) -> StmResult<bool> {
        let is_open = self.load_count(flag)? > 0;
        if !is_open {
            self.note_lowered(flag.ptr());
        }
        Ok(is_open)
    }

    #[cold]
    fn note_lowered(&self, flag: VarPtr) {
        // Otherwise the load has logged nothing.
        if !matches!(self.rare.mode, Mode::View(_)) && self.log.position(flag).is_none() {
            self.note_closed(Gate { supply: flag, slack: 0, taken: None });
        }
    }

    #[inline(always)]
    fn load_count(&self, counter: &VarRef) -> StmResult<u64> {
        // SAFETY: any variable has one word, and a number follows no pointer.
        unsafe { self.load(counter, Kind::WORD, &mut Words::new()) }
    }

    #[inline(never)]
    fn is_known_open(&self, gate: Gate<VarPtr>, taken: u64) -> bool {
        self.rare.supplies.borrow().get(&gate.supply).is_some_and(|&it| gate.is_open_at(it, taken))
    }

    #[inline(never)]
    fn note_supply(&self, gate: Gate<VarPtr>, supplied: u64) {
        self.use_rare();
        self.rare.supplies.borrow_mut().insert(gate.supply, supplied);
    }

    /// The last reads are those of `gate`.
    #[inline(never)]
    fn note_closed(&self, gate: Gate<VarPtr>) {
        let mut gates = self.rare.gates.borrow_mut();
        if gates.len() < MOST_GATES {
            self.use_rare();
            let reads = 1 + usize::from(gate.taken.is_some());
            gates.extend(self.reads.unwatch_last(reads).map(|read| (gate, read)));
        }
    }
}
