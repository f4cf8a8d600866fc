//! Makes an attempt's writes visible, all or none.
//!
//! No user code runs while a variable is `LOCKED`. An optimistic commit waits for a lock only briefly, to add to a variable,
//! and a pessimistic one only for variables that it holds, so commits cannot deadlock.

use super::access::LONGEST_COMMIT;
use super::transaction::{Mode, Transaction};
use super::write_log::{UNREAD, Write, WriteLog};
use crate::engine::snapshots;
use crate::engine::variables::stamp::{HELD, VERSIONED, WATCHED};
use crate::engine::variables::{Kind, Stamp, Value, clock};
use crate::engine::waiting::{self, Conflict, Wakes};
use latchless::wait::poll_for;

impl Transaction {
    /// Commits and says yes, or dooms the attempt. The log is left with the replaced values that it still owns.
    #[inline(always)]
    pub(crate) fn commit(&mut self) -> bool {
        if self.rare.doomed.get().is_some() {
            false
        } else if self.log.writes.is_empty() {
            true
        } else if self.rare.journal.is_in_use() {
            self.commit_journalled(Self::commit_writes::<false, true>)
        } else {
            self.commit_writes::<false, true>()
        }
    }

    /// `commit`, if `is_simple`.
    #[inline(always)]
    pub(crate) fn commit_simple(&mut self) -> bool {
        self.log.writes.is_empty()
            || if self.has_only_words() {
                self.commit_writes::<true, false>()
            } else {
                self.commit_writes::<true, true>()
            }
    }

    /// A lock's CAS expects the stamp that was read, and so checks that read too.
    ///
    /// Every rare case is a call that ends it, so it has no registers to save.
    #[inline(never)]
    fn commit_writes<const SIMPLE: bool, const TAILS: bool>(&mut self) -> bool {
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
            if SIMPLE { self.log.scan(var) } else { self.log.position(var) }.is_some()
        }) {
            return self.back_out(self.log.writes.len(), Conflict::Data);
        }
        publish::<SIMPLE, TAILS>(&mut self.log, |stamp| stamp.next_bare(now));
        true
    }

    /// Goes on from the reading of the clock, with any stamps, and whether or not a snapshot is running.
    #[inline(never)]
    fn commit_locked(&mut self, mut now: Stamp) -> bool {
        if now.has(VERSIONED) {
            let latest = self.log.writes.iter().map(|write| write.stamp.time()).max();
            now = snapshots::limit_lead(latest.unwrap_or(0), now);
        }
        // What a pessimistic attempt has read cannot have changed.
        if self.rare.mode == Mode::Optimistic
            && !self.reads.is_valid(|var| self.log.position(var).is_some())
        {
            return self.back_out(self.log.writes.len(), Conflict::Data);
        }
        if now.has(VERSIONED) {
            self.publish_beside_snapshots(now);
        } else {
            publish::<false, true>(&mut self.log, |stamp| stamp.next(now));
        }
        true
    }

    /// Like `publish`. What is not saved stays in the log.
    fn publish_beside_snapshots(&mut self, now: Stamp) {
        let mut saver = self.rare.ring.begin_commit();
        for write in &mut self.log.writes {
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let (var, stamp) = (unsafe { write.var.get() }, write.stamp.next(now));
            let (bits, tail) = write.split(&self.log.words);
            write.bits = var.replace(Value { bits, kind: write.kind });
            // SAFETY: it is locked, and a write is of its variable's kind.
            unsafe {
                let is_saved = saver.save(var, write.value(), write.stamp, stamp);
                var.store_tail(tail);
                if is_saved {
                    write.kind = Kind::WORD;
                }
            }
            var.unlock(stamp);
        }
        saver.end();
    }

    /// Goes on from a variable that has changed, is locked, or has a flag set.
    #[cold]
    #[inline(never)]
    fn commit_slowly(&mut self, from: usize) -> bool {
        self.use_rare();
        self.rare.may_be_watched = true;
        for locked in from..self.log.writes.len() {
            let write = &mut self.log.writes[locked];
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            if self.rare.mode == Mode::Locking {
                write.stamp = var.lock();
                continue;
            }
            let lock = || match var.stamp() {
                now if now.has(HELD) => Some(Err(Conflict::Held(write.var))),
                now if write.stamp != UNREAD && !now.matches(write.stamp) => None,
                now => var.try_lock(now.unlocked()).then_some(Ok(now.unlocked())),
            };
            let wait = || write.kind.is_addition().then(|| poll_for(Some(LONGEST_COMMIT), lock))?;
            match lock().or_else(wait).unwrap_or(Err(Conflict::Data)) {
                Ok(stamp) => write.stamp = stamp,
                Err(conflict) => return self.back_out(locked, conflict),
            }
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

    /// Follows a commit. Returns `None` if nobody can be waiting for it.
    #[inline]
    pub(crate) fn wake_watchers(&self) -> Option<Wakes> {
        self.rare.may_be_watched.then(|| {
            let mut wakes = Wakes::default();
            for write in self.log.writes.iter().filter(|write| write.stamp.has(WATCHED)) {
                // SAFETY: by the invariant of `Transaction`, the pointer is valid.
                waiting::wake_watchers(unsafe { write.var.get() }, &mut wakes);
            }
            wakes
        })
    }
}

/// Stores and unlocks the writes. If `SIMPLE`, none is boxed or an addition. Unless `TAILS`, none has a tail.
#[inline(always)]
fn publish<const SIMPLE: bool, const TAILS: bool>(
    log: &mut WriteLog,
    next: impl Fn(Stamp) -> Stamp,
) {
    for write in &mut log.writes {
        // SAFETY: by the invariant of `Transaction`, the pointer is valid.
        let (var, stamp) = (unsafe { write.var.get() }, next(write.stamp));
        if !SIMPLE && write.kind.needs_old() {
            write.bits = var.replace(write.value())
        } else {
            let (bits, tail) = if TAILS { write.split(&log.words) } else { (write.bits, &[][..]) };
            var.store(bits);
            // SAFETY: a write is of its variable's kind.
            unsafe { var.store_tail(tail) };
        }
        var.unlock(stamp);
    }
}
