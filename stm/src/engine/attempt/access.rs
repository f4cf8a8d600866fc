//! Loads and stores of one variable.
//!
//! Each has a short path that is inlined into the user's closure. It serves an optimistic attempt that meets a
//! variable for the first time. Everything else is out of line.

use super::transaction::{Mode, Transaction};
use super::write_log::UNREAD;
use crate::engine::reclaim::{Dropping, VarRef};
use crate::engine::variables::stamp::TICK;
use crate::engine::variables::{Kind, LONGEST_TAIL, Stamp, Value, Var, VarPtr, Words, clock};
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
pub(super) const LONGEST_COMMIT: Duration = Duration::from_micros(50);

impl Transaction {
    /// Returns the first word of `var`, and fills in its tail. A box stays alive until the attempt ends or writes `var`,
    /// or `var`'s last handle goes.
    ///
    /// # Safety
    /// The variable is of this kind.
    #[inline(always)]
    pub(crate) unsafe fn load(&self, var: &Var, kind: Kind, words: &mut Words) -> StmResult<u64> {
        // SAFETY: as the caller says.
        unsafe {
            if let Some((bits, stamp)) = self.load_new(var, kind, words)
                && (stamp.0 < self.limit.get() || self.are_few_and_current())
                && self.reads.try_add(VarPtr::to(var), stamp)
            {
                return Ok(bits);
            }
            self.load_again(var, kind, words)
        }
    }

    /// Borrows the value from `load`. An inline one gets a home, which stays until someone has `&mut`.
    ///
    /// # Safety
    /// The variable holds a `T` of this kind.
    #[inline(always)]
    pub(crate) unsafe fn borrow<'a, T>(
        &'a self,
        bits: u64,
        kind: Kind,
        words: &mut Words,
    ) -> &'a T {
        let place = |words: &mut [u64]| {
            self.use_rare();
            self.rare.homes.borrow_mut().place(words)
        };
        // SAFETY: as the caller says, and a home is such a place.
        unsafe { words.unpack_at(bits, kind, place) }
    }

    /// Loads a variable that this optimistic attempt has surely not written, and no commit has locked.
    ///
    /// # Safety
    /// As for `load`.
    #[inline(always)]
    unsafe fn load_new(&self, var: &Var, kind: Kind, words: &mut Words) -> Option<(u64, Stamp)> {
        if kind.is_boxed() {
            self.pin();
        }
        if self.log.may_have(VarPtr::to(var)) {
            return None;
        }
        // SAFETY: as the caller says.
        unsafe { var.try_load(words.tail(kind)) }
    }

    /// Gives the slow path a tail of its own, so that the fast one can keep `words` in registers.
    ///
    /// # Safety
    /// As for `load`.
    #[inline(always)]
    unsafe fn load_again(&self, var: &Var, kind: Kind, words: &mut Words) -> StmResult<u64> {
        let mut room;
        let tail: &mut [u64] = if kind.tail_len() == 0 {
            &mut []
        } else {
            room = [0; LONGEST_TAIL];
            &mut room[..kind.tail_len()]
        };
        // SAFETY: as the caller says.
        let bits = unsafe { self.load_slowly(var, tail) };
        words.tail(kind).copy_from_slice(tail);
        bits.ok_or(StmError::Failure)
    }

    /// How many entries the two logs have.
    #[inline(always)]
    pub(crate) fn logged(&self) -> usize {
        self.reads.len() + self.log.writes.len()
    }

    /// Makes up for a stamp that is beyond the limit. That is common, since commits do not move the clock.
    #[inline(always)]
    fn are_few_and_current(&self) -> bool {
        self.logged() < FEW && self.is_current()
    }

    /// Whether all that the attempt has read is unchanged.
    #[inline(always)]
    fn is_current(&self) -> bool {
        self.reads.is_current() && self.log.is_current()
    }

    /// # Safety
    /// `tail` is as long as the variable's.
    #[cold]
    #[inline(never)]
    unsafe fn load_slowly(&self, var: &Var, tail: &mut [u64]) -> Option<u64> {
        let mut added = 0;
        if let Some(position) = self.log.position(VarPtr::to(var)) {
            added = self.log.load(position, tail);
            if !self.log.writes[position].kind.is_addition() {
                return Some(added);
            }
        }
        // SAFETY: as the caller says.
        let loaded = unsafe {
            match self.rare.mode {
                Mode::View(snapshot) => return Some(snapshot.load(var, tail).0),
                Mode::Snapshot(snapshot) => Ok(snapshot.load(var, tail)),
                Mode::Locking => self.hold(var).map(|()| var.load(tail)),
                Mode::Optimistic => self.load_and_check(var, || var.try_load(tail)),
            }
        };
        let (bits, stamp) = loaded.inspect_err(|&conflict| self.doom(conflict)).ok()?;
        self.log_read(VarPtr::to(var), stamp);
        Some(bits.wrapping_add(added))
    }

    pub(super) fn log_read(&self, var: VarPtr, stamp: Stamp) {
        while !self.reads.try_add(var, stamp) {
            self.make_room();
        }
    }

    pub(super) fn make_room(&self) {
        self.use_rare();
        let before = self.reads.len();
        self.reads.make_room();
        if self.reads.len() < before {
            self.rare.journal.has_lost_count.set(true);
        }
    }

    /// Loads `var`, and checks that all earlier reads were still current at that moment.
    fn load_and_check(
        &self,
        var: &Var,
        mut load: impl FnMut() -> Option<(u64, Stamp)>,
    ) -> Result<(u64, Stamp), Conflict> {
        let mut limit = self.limit.get();
        if var.stamp().0 >= limit && self.is_raise_due() {
            // Stamps may rise from each variable to the next. Going further by the length of the logs keeps
            // the checks from taking quadratic time.
            limit = clock::raise(var.stamp().time(), self.logged() as u64 * TICK).time() + TICK;
        }
        let loaded = load().or_else(|| poll_for(Some(LONGEST_COMMIT), load));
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

    pub(super) fn hold(&self, var: &Var) -> Result<(), Conflict> {
        let acquire = || self.rare.locks.borrow_mut().acquire(var);
        // The conflict points to a variable that the attempt does not hold.
        self.rare
            .doomed
            .get()
            .map_or_else(acquire, Err)
            .inspect_err(|_| self.local.pins.keep_attempt_open())
    }

    /// Takes a snapshot's attempt over to locking. That works if nothing that it has read has changed since.
    fn hold_reads(&mut self) -> Result<(), Conflict> {
        // It looks first, so that one which is bound to fail stops no writer.
        if !self.reads.is_current() {
            return Err(Conflict::Data);
        }
        let mut locks = self.rare.locks.borrow_mut();
        self.reads.iter().try_for_each(|read| {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { read.var.get() };
            locks.acquire(var)?;
            if var.load_word().1.matches(read.stamp) { Ok(()) } else { Err(Conflict::Data) }
        })
    }

    pub(super) fn doom(&self, conflict: Conflict) {
        self.use_rare();
        self.rare.doomed.set(Some(conflict));
    }

    /// Reads `var`, and writes what `f` makes of that. The write carries the read's stamp, so the commit's
    /// lock checks that for free.
    ///
    /// # Safety
    /// The variable holds a `T`, and `f` packs a new one.
    #[inline(always)]
    pub(crate) unsafe fn change<T: Send + Sync + 'static>(
        &mut self,
        var: &VarRef,
        f: impl FnOnce(&T, &mut Words) -> Value,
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

        let (kind, mut old, mut new) = (Kind::of::<T>(), Words::new(), Words::new());
        var.prepare_write(kind);
        // SAFETY: it holds a `T`. The handle, the pin or the log keeps a box alive. `f` has made another `T`.
        unsafe {
            let (bits, stamp) = match self.load_new(var, kind, &mut old) {
                Some(new @ (_, stamp)) if stamp.0 < self.limit.get() => new,
                Some(new) if self.are_few_and_current() => new,
                _ => (self.load_again(var, kind, &mut old)?, UNREAD),
            };
            let on_panic = OnPanic(self, var.ptr(), stamp);
            let value = f(old.unpack(bits, kind), &mut new);
            std::mem::forget(on_panic);
            if stamp == UNREAD || !self.try_add_write(var.ptr(), value, &mut new, stamp) {
                self.store_again(var.ptr(), value, &mut new, stamp);
            }
        }
        Ok(())
    }

    /// Borrows the value that the present branch has written to `var`, if that is in a box.
    ///
    /// # Safety
    /// The variable holds a `T`.
    #[inline(always)]
    pub(crate) unsafe fn own_box<T: 'static>(&mut self, var: VarPtr) -> Option<&mut T> {
        if !Kind::of::<T>().is_boxed() || !self.log.may_have(var) {
            return None;
        }
        // SAFETY: it is a `T`. This one is unpublished, no rollback will bring it back, and
        // `&mut self` has ended all other borrows of it.
        self.log.own_value(var)?.into_box().map(|boxed| unsafe { &mut *boxed.value() })
    }

    /// Like `store`, but the caller still owns `value` if the attempt does not commit.
    ///
    /// # Safety
    /// As for `store`. The attempt makes no other access, and `value` is not used again once it has committed.
    #[inline]
    pub(crate) unsafe fn store_borrowed(&mut self, var: &VarRef, value: Value, words: &mut Words) {
        // An inline value needs no owner, and its attempt can stay simple.
        if value.kind.is_boxed() {
            self.use_rare();
            self.rare.borrows_values = true;
        }
        // SAFETY: as the caller says.
        unsafe { self.store(var.ptr(), value, words) }
    }

    /// # Safety
    /// `var` has a handle, or this attempt has accessed it. `value`, which the caller owns, is of its type and kind, and
    /// `words` has packed it.
    #[inline(always)]
    pub(crate) unsafe fn store(&mut self, var: VarPtr, value: Value, words: &mut Words) {
        if self.log.may_have(var) || !self.try_add_write(var, value, words, UNREAD) {
            // SAFETY: as the caller says.
            unsafe { self.store_again(var, value, words, UNREAD) };
        }
    }

    #[inline(always)]
    fn try_add_write(&mut self, var: VarPtr, value: Value, words: &mut Words, read: Stamp) -> bool {
        self.note_write(value.kind);
        self.log.try_add(var, value, words.tail(value.kind), read)
    }

    /// Like `load_again`.
    ///
    /// # Safety
    /// As for `store`.
    #[inline(always)]
    unsafe fn store_again(&mut self, var: VarPtr, value: Value, words: &mut Words, read: Stamp) {
        let (len, mut room) = (value.kind.tail_len(), [0; LONGEST_TAIL]);
        room[..len].copy_from_slice(words.tail(value.kind));
        // SAFETY: as the caller says.
        unsafe { self.store_slowly(var, value, if len == 0 { &[] } else { &room[..len] }, read) }
    }

    /// # Safety
    /// As for `store`.
    #[cold]
    #[inline(never)]
    unsafe fn store_slowly(&mut self, var: VarPtr, value: Value, tail: &[u64], read: Stamp) {
        self.use_rare();
        if let Some(position) = self.log.position(var) {
            // Nothing is borrowed now, and a loop of writes and borrows would fill them with its values.
            self.rare.homes.get_mut().clear();
            self.log.overwrite(position, value, tail);
            return self.limit_discarded();
        }
        self.log.add(var, value, tail, read);
        if let Mode::Snapshot(snapshot) = self.rare.mode {
            self.rare.mode = Mode::Locking;
            // SAFETY: `&mut self` has ended all borrows of its values, and the mode no longer names it.
            unsafe { snapshot.end(&self.local) };
            let conflict = self.hold_reads().err();
            self.rare.doomed.set(conflict);
        }
        if self.rare.mode == Mode::Locking && value.kind.is_addition() {
            self.rare.unheld.push(var);
        } else if self.rare.mode == Mode::Locking {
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
