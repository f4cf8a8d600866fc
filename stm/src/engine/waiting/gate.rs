//! A limit that one counter sets on another, such as a queue's pushes on its pops.
//!
//! Knowing that, the engine can do two things that plain reads do not allow. Both counters only grow, so
//! a gate that was open stays open until `taken` moves, and the read of `supply` need not be checked again.
//! And all who wait at a closed gate wait for the same thing, so they can be woken one at a time.
//!
//! The second also holds for those who wait for a flag to be raised. Its gate has no `taken`, which counts as zero.

use crate::engine::reclaim::VarRef;
use crate::engine::variables::VarPtr;

/// It is open while `taken < supply + slack`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Gate<V> {
    pub(crate) supply: V,
    pub(crate) slack: u64,
    pub(crate) taken: Option<V>,
}

impl<V> Gate<V> {
    #[inline]
    pub(crate) fn is_open_at(&self, supply: u64, taken: u64) -> bool {
        taken < supply.saturating_add(self.slack)
    }
}

impl Gate<VarPtr> {
    /// Takes handles to the counters. Without them, nothing can open the gate any more.
    ///
    /// # Safety
    /// The attempt that met the gate has not ended.
    pub(crate) unsafe fn keep(self) -> Option<Gate<VarRef>> {
        // SAFETY: the attempt has had handles to them.
        let revive = |var| unsafe { VarRef::revive(var) };
        let supply = revive(self.supply)?;
        let taken = if let Some(taken) = self.taken { Some(revive(taken)?) } else { None };
        Some(Gate { supply, slack: self.slack, taken })
    }
}

impl Gate<VarRef> {
    /// If this says no, the gate was closed at some moment during the call.
    pub(crate) fn may_be_open(&self) -> bool {
        let taken = self.taken.as_ref().map_or(0, |taken| taken.load_word().0);
        self.is_open_at(self.supply.load_word().0, taken)
    }
}

// SAFETY: the handles are to words.
unsafe impl Send for Gate<VarRef> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Gate<VarRef> {}
