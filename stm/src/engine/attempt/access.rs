//! Loads and stores of one variable.
//!
//! Each has a short path that is inlined into the user's closure. It serves an optimistic attempt that meets a
//! variable for the first time. Everything else is out of line.

use super::transaction::{Mode, Transaction};
use super::write_log::UNREAD;
use crate::engine::reclaim::{Dropping, VarRef};
use crate::engine::variables::stamp::TICK;
use crate::engine::variables::{Stamp, Value, Var, VarPtr, clock, is_inline};
use crate::engine::waiting::Conflict;
use crate::{StmError, StmResult};
use latchless::sync::tuned;
use latchless::wait::poll_for;
use std::time::Duration;

/// Up to this many variables, checking them all again costs less than a write to the clock.
const FEW: usize = tuned(4, 2);
/// A larger attempt raises the clock once its thread has checked so many reads, since every commit then misses it.
const CHECKS_PER_RAISE: usize = tuned(24, 1);
/// Overwritten values that wait for the end of the attempt. With any more, all are dropped at once.
const MOST_DISCARDED: usize = 8;

/// An optimistic attempt that has waited so long for a commit gives up, which takes it a step towards locking.
const LONGEST_COMMIT: Duration = Duration::from_micros(50);

impl Transaction {
    /// Returns the bits of `var`, which holds a `T`. A box stays alive until the attempt ends or writes `var`,
    /// or `var`'s last handle goes.
    #[inline(always)]
    pub(crate) fn load<T: 'static>(&self, var: &Var) -> StmResult<u64> {
        if let Some((bits, stamp)) = self.load_new::<T>(var)
            && (stamp.0 < self.limit.get() || self.are_few_and_current())
            && self.reads.try_add(VarPtr::to(var), stamp)
        {
            return Ok(bits);
        }
        self.load_slowly(var).ok_or(StmError::Failure)
    }

    /// Loads a variable that this optimistic attempt has surely not written, and no commit has locked.
    #[inline(always)]
    fn load_new<T: 'static>(&self, var: &Var) -> Option<(u64, Stamp)> {
        if !is_inline::<T>() {
            self.pin();
        }
        if self.log.may_have(VarPtr::to(var)) { None } else { var.try_load() }
    }

    /// How many entries the two logs have.
    #[inline(always)]
    pub(crate) fn logged(&self) -> usize {
        self.reads.len() + self.log.writes.len()
    }

    /// Makes up for a stamp that is beyond the limit. That is common, since commits do not move the clock.
    #[inline]
    fn are_few_and_current(&self) -> bool {
        self.logged() < FEW && self.is_current()
    }

    /// Whether all that the attempt has read is unchanged.
    #[inline(always)]
    fn is_current(&self) -> bool {
        self.reads.is_current() && self.log.is_current()
    }

    #[cold]
    #[inline(never)]
    fn load_slowly(&self, var: &Var) -> Option<u64> {
        if let Some(position) = self.log.position(VarPtr::to(var)) {
            return Some(self.log.writes[position].bits);
        }
        let loaded = match self.rare.mode {
            Mode::Snapshot(snapshot) => return Some(snapshot.load(var)),
            Mode::Locking => self.hold(var).map(|()| var.load()),
            Mode::Optimistic => self.load_and_check(var),
        };
        let (bits, stamp) = loaded.inspect_err(|&conflict| self.doom(conflict)).ok()?;
        self.log_read(VarPtr::to(var), stamp);
        Some(bits)
    }

    pub(crate) fn log_read(&self, var: VarPtr, stamp: Stamp) {
        while !self.reads.try_add(var, stamp) {
            self.make_room();
        }
    }

    pub(crate) fn make_room(&self) {
        self.use_rare();
        let before = self.reads.len();
        self.reads.make_room();
        if self.reads.len() < before {
            self.rare.journal.has_lost_count.set(true);
        }
    }

    /// Loads `var`, and checks that all earlier reads were still current at that moment.
    fn load_and_check(&self, var: &Var) -> Result<(u64, Stamp), Conflict> {
        let mut limit = self.limit.get();
        if var.stamp().0 >= limit && self.is_raise_due() {
            // Stamps may rise from each variable to the next. Going further by the length of the logs keeps
            // the checks from taking quadratic time.
            limit = clock::raise(var.stamp().time(), self.logged() as u64 * TICK).time() + TICK;
        }
        let loaded = var.try_load().or_else(|| poll_for(Some(LONGEST_COMMIT), || var.try_load()));
        let (bits, stamp) = loaded.ok_or(Conflict::Data)?;
        let needs_check = stamp.0 >= self.limit.get() || limit != self.limit.get();
        if needs_check && !self.is_current() {
            return Err(Conflict::Data);
        }
        self.limit.set(limit);
        Ok((bits, stamp))
    }

    /// Counts a check of all reads, and says whether those since the last raise have cost as much as another.
    fn is_raise_due(&self) -> bool {
        let checked = self.checked.get() + self.logged();
        let is_due = self.logged() >= FEW && checked > CHECKS_PER_RAISE;
        self.checked.set(if is_due { 0 } else { checked.min(CHECKS_PER_RAISE) });
        is_due
    }

    /// Gives an inline value a place from which it can be borrowed.
    #[inline]
    pub(crate) fn home_for(&self, bits: u64) -> &u64 {
        self.use_rare();
        // SAFETY: the word stays in place, unchanged, until someone has `&mut`.
        unsafe { self.rare.homes.borrow_mut().place(bits).as_ref() }
    }

    fn hold(&self, var: &Var) -> Result<(), Conflict> {
        self.rare.doomed.get().map_or_else(|| self.rare.locks.borrow_mut().acquire(var), Err)
    }

    pub(crate) fn doom(&self, conflict: Conflict) {
        self.use_rare();
        self.rare.doomed.set(Some(conflict));
    }

    /// Reads `var`, and writes what `f` makes of that. The write carries the read's stamp, so the commit's
    /// lock checks that for free.
    ///
    /// # Safety
    /// The variable holds a `T`, and `f` returns a new one.
    #[inline(always)]
    pub(crate) unsafe fn change<T: Send + Sync + 'static>(
        &mut self,
        var: &VarRef,
        f: impl FnOnce(&T) -> Value,
    ) -> StmResult<()> {
        /// Logs the read if `f` panics, in case the closure catches that and uses what `f` has seen.
        struct OnPanic<'a>(&'a Transaction, VarPtr, Stamp);

        impl Drop for OnPanic<'_> {
            fn drop(&mut self) {
                if self.2 != UNREAD {
                    self.0.log_read(self.1, self.2);
                }
            }
        }

        var.prepare_write();
        let (bits, stamp) = match self.load_new::<T>(var) {
            Some(new @ (_, stamp)) if stamp.0 < self.limit.get() => new,
            Some(new) if self.logged() < FEW && self.is_current() => new,
            _ => (self.load_slowly(var).ok_or(StmError::Failure)?, UNREAD),
        };
        let on_panic = OnPanic(self, var.ptr(), stamp);
        // SAFETY: it holds a `T`. The handle, the pin or the log keeps it alive.
        let value = f(unsafe { Value::borrow(bits, |_| &bits) });
        std::mem::forget(on_panic);
        if stamp == UNREAD || !self.try_add_write(var.ptr(), value, stamp) {
            // SAFETY: this is a handle, and `f` has made a `T`.
            unsafe { self.store_slowly(var.ptr(), value, stamp) };
        }
        Ok(())
    }

    /// Borrows the value that the present branch has written to `var`, if that is in a box.
    ///
    /// # Safety
    /// The variable holds a `T`.
    #[inline(always)]
    pub(crate) unsafe fn own_box<T: 'static>(&mut self, var: VarPtr) -> Option<&mut T> {
        if is_inline::<T>() || !self.log.may_have(var) {
            return None;
        }
        // SAFETY: it is a `T`. This one is unpublished, no rollback will bring it back, and
        // `&mut self` has ended all other borrows of it.
        self.log.own_value(var).map(|value| unsafe { value.borrow_mut() })
    }

    /// Like `store`, but the caller still owns `value` if the attempt does not commit.
    ///
    /// # Safety
    /// As for `store`. The attempt makes no other access, and `value` is not used again once it has committed.
    #[inline]
    pub(crate) unsafe fn store_borrowed(&mut self, var: &VarRef, value: Value) {
        // An inline value needs no owner, and its attempt can stay simple.
        if value.boxed {
            self.use_rare();
            self.rare.borrows_values = true;
        }
        // SAFETY: as the caller says.
        unsafe { self.store(var.ptr(), value) }
    }

    /// # Safety
    /// `var` has had a handle during this attempt, and `value`, which the caller owns, is of its type.
    #[inline(always)]
    pub(crate) unsafe fn store(&mut self, var: VarPtr, value: Value) {
        if self.log.may_have(var) || !self.try_add_write(var, value, UNREAD) {
            // SAFETY: as the caller says.
            unsafe { self.store_slowly(var, value, UNREAD) };
        }
    }

    #[inline(always)]
    fn try_add_write(&mut self, var: VarPtr, value: Value, read: Stamp) -> bool {
        if value.boxed {
            self.use_rare();
        }
        self.log.try_add(var, value, read)
    }

    /// # Safety
    /// As for `store`.
    #[cold]
    #[inline(never)]
    unsafe fn store_slowly(&mut self, var: VarPtr, value: Value, read: Stamp) {
        self.use_rare();
        if let Some(position) = self.log.position(var) {
            // Nothing is borrowed now, and a loop of writes and borrows would fill them with its values.
            self.rare.homes.get_mut().clear();
            self.log.overwrite(position, value);
            return self.limit_discarded();
        }
        self.log.add(var, value, read);
        if self.rare.mode == Mode::Locking {
            // SAFETY: as the caller says.
            self.rare.doomed.set(self.hold(unsafe { var.get() }).err());
        }
    }

    /// Keeps a loop of writes from piling up its old values.
    #[inline]
    pub(crate) fn limit_discarded(&mut self) {
        if self.log.discarded.len() > MOST_DISCARDED && !self.rare.keeps_discarded {
            self.drop_discarded();
        }
    }

    /// A destructor that runs a transaction here may make this attempt conflict, and would do so again in the
    /// next. So once one has, the transaction keeps its old values to the end.
    #[cold]
    fn drop_discarded(&mut self) {
        let local = &*self.local;
        if self.rare.mode == Mode::Locking {
            // SAFETY: as below. Here, such a transaction could wait for this attempt's own locks.
            return unsafe { local.leave_to_janitor(&mut self.log.discarded) };
        }
        // This attempt is itself in such a destructor.
        if local.destructors.dropping() == Dropping::Overwritten {
            return;
        }
        // SAFETY: the log owns them, and they can be borrowed only through this transaction.
        unsafe { local.destructors.run_overwritten(&mut self.log.discarded) };
        self.rare.keeps_discarded = local.has_nested.take();
    }
}
