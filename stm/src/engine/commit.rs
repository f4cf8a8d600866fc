//! Makes an attempt's writes visible, all or none.
//!
//! No user code runs while a variable is `LOCKED`. An optimistic commit never waits for a lock, and a
//! pessimistic one only for variables that it holds, so commits cannot deadlock.

use super::signal::Wakes;
use super::stamp::{HELD, Stamp, VERSIONED, WATCHED};
use super::transaction::{Conflict, Mode};
use super::write_log::{UNREAD, Write};
use super::{Local, Transaction, clock, versions, wait};

impl Transaction {
    /// Commits and says yes, or dooms the attempt. The log is left with the replaced values that it still owns.
    #[inline(always)]
    pub(super) fn commit(&mut self) -> bool {
        if self.doomed.get().is_some() {
            false
        } else if self.log.writes.is_empty() {
            true
        } else if self.journal.is_in_use() {
            self.commit_journalled(Self::commit_writes::<false>)
        } else {
            self.commit_writes::<false>()
        }
    }

    /// `commit`, if `is_plain`.
    #[inline(always)]
    pub(super) fn commit_plain(&mut self) -> bool {
        self.log.writes.is_empty() || self.commit_writes::<true>()
    }

    /// A lock's CAS expects the stamp that was read, and so checks that read too.
    ///
    /// Every rare case is a call that ends it, so it has no registers to save.
    #[inline(never)]
    fn commit_writes<const PLAIN: bool>(&mut self) -> bool {
        for (locked, write) in self.log.writes.iter_mut().enumerate() {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            write.stamp = match if write.stamp == UNREAD { var.stamp() } else { write.stamp }.bare()
            {
                expected if var.try_lock(expected) => expected,
                _ => return self.commit_slowly(locked),
            };
        }
        let now = clock::read();
        if now.has(VERSIONED) {
            return self.commit_locked(now);
        }
        if !self.reads.is_valid(|var| {
            if PLAIN { self.log.scan(var) } else { self.log.position(var) }.is_some()
        }) {
            return self.back_out(self.log.writes.len(), Conflict::Data);
        }
        publish::<PLAIN>(&mut self.log.writes, |stamp| stamp.next_bare(now));
        true
    }

    /// Goes on from the reading of the clock, with any stamps, and whether or not a snapshot is running.
    #[inline(never)]
    fn commit_locked(&mut self, mut now: Stamp) -> bool {
        if now.has(VERSIONED) {
            now = versions::limit_lead(&self.log.writes, now);
        }
        // What a pessimistic attempt has read cannot have changed.
        if self.mode == Mode::Optimistic
            && !self.reads.is_valid(|var| self.log.position(var).is_some())
        {
            return self.back_out(self.log.writes.len(), Conflict::Data);
        }
        if now.has(VERSIONED) {
            versions::publish(&mut self.log.writes, now, &Local::current());
        } else {
            publish::<false>(&mut self.log.writes, |stamp| stamp.next(now));
        }
        true
    }

    /// Goes on from a variable that has changed, is locked, or has a flag set.
    #[cold]
    #[inline(never)]
    fn commit_slowly(&mut self, from: usize) -> bool {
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
        self.commit_locked(clock::read())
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
    pub(super) fn wake_watchers(&self, mut wakes: Wakes) -> Wakes {
        for write in self.log.writes.iter().filter(|write| write.stamp.has(WATCHED)) {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            wait::wake_watchers(unsafe { write.var.get() }, &mut wakes);
        }
        wakes
    }
}

/// Stores and unlocks `writes`. If `PLAIN`, none is boxed.
#[inline(always)]
fn publish<const PLAIN: bool>(writes: &mut [Write], next: impl Fn(Stamp) -> Stamp) {
    for write in writes {
        // SAFETY: by the invariant of `Transaction`, the pointer is valid.
        let (var, stamp) = (unsafe { write.var.get() }, next(write.stamp));
        if !PLAIN && write.boxed {
            write.bits = var.replace(write.value())
        } else {
            var.store(write.bits)
        }
        var.unlock(stamp);
    }
}
