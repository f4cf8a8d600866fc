//! Additions to a word that do not read it, and so commute. The commit adds to whatever it finds under its lock.

use super::transaction::Transaction;
use crate::engine::variables::{Kind, Value, VarPtr, Words};

impl Transaction {
    /// Adds to `var`, and wraps around. A later read sees the sum, and is a read like any other.
    ///
    /// # Safety
    /// `var` holds a word, and this attempt has accessed a variable of the same row.
    #[inline(always)]
    pub(crate) unsafe fn add(&mut self, var: VarPtr, amount: u64) {
        let earlier = self.log.may_have(var).then(|| self.log.position(var)).flatten();
        let Value { bits, kind } = earlier
            .map_or(Value { bits: 0, kind: Kind::ADDITION }, |at| self.log.writes[at].value());
        // SAFETY: as the caller says, and a row is freed as one.
        unsafe {
            self.store(var, Value { bits: bits.wrapping_add(amount), kind }, &mut Words::new())
        }
    }

    /// A small number that no other running thread has.
    #[inline(always)]
    pub(crate) fn thread_index(&self) -> usize {
        self.local.pins.slot_index()
    }

    /// Comes before a commit, and says yes or dooms the attempt. Holding these variables any earlier would make a slow
    /// closure stop everyone else who adds to them.
    pub(crate) fn hold_added(&self) -> bool {
        // SAFETY: by the invariant of `Transaction`, the pointer is valid.
        let held = self.rare.unheld.iter().try_for_each(|var| self.hold(unsafe { var.get() }));
        held.inspect_err(|&conflict| self.doom(conflict)).is_ok()
    }
}
