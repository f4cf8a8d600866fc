//! Makes an attempt's writes visible, all or none.
//!
//! No user code runs while a variable is `LOCKED`. An optimistic commit never waits for a lock, and a
//! pessimistic one only for variables that it holds, so commits cannot deadlock.

use super::signal::Wakes;
use super::stamp::{HELD, VERSIONED, WATCHED};
use super::transaction::{Conflict, Mode};
use super::write_log::{UNREAD, Write};
use super::{Local, Transaction, clock, versions, wait};

impl Transaction {
    /// Commits and says yes, or dooms the attempt. The log is left with the replaced values that it still owns.
    #[inline(always)]
    pub(super) fn commit(&mut self) -> bool {
        self.log.writes.is_empty() || self.commit_writes()
    }

    #[inline(never)]
    fn commit_writes(&mut self) -> bool {
        if !self.lock_writes() {
            return false;
        }
        let mut now = clock::read();
        if now.has(VERSIONED) {
            now = versions::limit_lead(&self.log.writes, now);
        }
        // What a pessimistic attempt has read cannot have changed.
        if !self.reads.is_valid(|var| self.log.position(var).is_some())
            && self.mode == Mode::Optimistic
        {
            return self.back_out(self.log.writes.len(), Conflict::Data);
        }
        if now.has(VERSIONED) {
            versions::publish(&mut self.log.writes, now, &Local::current());
            return true;
        }
        for write in &mut self.log.writes {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            if write.boxed {
                write.bits = var.replace_box(write.bits)
            } else {
                var.store(write.bits)
            }
            var.unlock(write.stamp.next(now));
        }
        true
    }

    /// A lock's CAS expects the stamp that was read, and so checks that read too.
    #[inline(always)]
    fn lock_writes(&mut self) -> bool {
        for (locked, write) in self.log.writes.iter_mut().enumerate() {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            let expected = if write.stamp == UNREAD { var.stamp() } else { write.stamp }.bare();
            if !var.try_lock(expected) {
                return self.lock_slowly(locked);
            }
            write.stamp = expected;
        }
        true
    }

    /// Goes on from a variable that has changed, is locked, or has a flag set.
    #[cold]
    #[inline(never)]
    fn lock_slowly(&mut self, from: usize) -> bool {
        self.is_plain.set(false);
        self.may_be_watched = true;
        for locked in from..self.log.writes.len() {
            let write = &mut self.log.writes[locked];
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            if self.mode == Mode::Locking {
                write.stamp = var.lock();
                continue;
            }
            let (now, ptr) = (var.stamp(), write.var);
            if now.has(HELD) {
                return self.back_out(locked, Conflict::Held(ptr));
            }
            if !((write.stamp == UNREAD || now.matches(write.stamp))
                && var.try_lock(now.unlocked()))
            {
                return self.back_out(locked, Conflict::Data);
            }
            write.stamp = now.unlocked();
        }
        true
    }

    /// Unlocks the first `locked` writes, and says no.
    #[cold]
    #[inline(never)]
    fn back_out(&mut self, locked: usize, conflict: Conflict) -> bool {
        for Write { var, stamp, .. } in &self.log.writes[..locked] {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            unsafe { var.get() }.unlock(*stamp);
        }
        self.doom(conflict);
        false
    }

    /// Follows a commit.
    #[cold]
    pub(super) fn wake_watchers(&self, wakes: &mut Wakes) {
        for write in self.log.writes.iter().filter(|write| write.stamp.has(WATCHED)) {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            wait::wake_watchers(unsafe { write.var.get() }, wakes);
        }
    }
}
