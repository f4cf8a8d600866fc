//! Makes an attempt's writes visible, all or none. No user code runs while a lock is held, and only
//! the privileged attempt waits for one lock while it holds another, so commits cannot deadlock.

use super::var::{Spin, Stamp};
use super::write_log::Write;
use super::{Transaction, clock};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Conflict {
    /// Something that the attempt read or wrote was changed or locked.
    Data,
    /// Another attempt holds the privilege.
    Privilege,
}

impl Transaction {
    /// Commits, leaving the replaced values in the log. Adds to `watched` the addresses of written
    /// variables that have waiters.
    #[inline(always)]
    pub(super) fn commit(&mut self, watched: &mut Vec<usize>) -> Result<(), Conflict> {
        if self.log.writes.is_empty() {
            return Ok(());
        }
        clock::prepare_tick();
        self.lock_writes()?;
        let (time, privilege_is_held) = clock::tick();
        if let Err(conflict) = self.validate(time, privilege_is_held) {
            unlock(&self.log.writes);
            return Err(conflict);
        }
        let mut any_watched = false;
        for write in &mut self.log.writes {
            any_watched |= write.stamp.is_watched();
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            write.value = var.replace(write.value);
            var.unlock(Stamp::at(time));
        }
        if any_watched {
            list_watched(&self.log.writes, watched);
        }
        self.snapshot.set(time);
        Ok(())
    }

    #[inline]
    fn lock_writes(&mut self) -> Result<(), Conflict> {
        for locked in 0..self.log.writes.len() {
            let write = &mut self.log.writes[locked];
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            let var = unsafe { write.var.get() };
            write.stamp = match var.try_lock() {
                Some(stamp) => stamp,
                None if self.privileged => Spin::until(|| var.try_lock()),
                None => {
                    unlock(&self.log.writes[..locked]);
                    return Err(Conflict::Data);
                }
            };
        }
        Ok(())
    }

    #[inline]
    fn validate(&self, time: u64, privilege_is_held: bool) -> Result<(), Conflict> {
        if privilege_is_held {
            // The holder's reads cannot have changed, though doomed commits may have them locked.
            return if self.privileged { Ok(()) } else { Err(Conflict::Privilege) };
        }
        let nobody_ticked = time == self.snapshot.get() + 1;
        let valid = nobody_ticked || self.reads_are_valid(|var| self.log.position(var).is_some());
        if valid { Ok(()) } else { Err(Conflict::Data) }
    }
}

#[cold]
fn unlock(writes: &[Write]) {
    for write in writes {
        // SAFETY: by the invariant of `Transaction`, the pointer is valid.
        unsafe { write.var.get() }.unlock(write.stamp);
    }
}

#[cold]
fn list_watched(writes: &[Write], watched: &mut Vec<usize>) {
    watched.extend(
        writes.iter().filter(|write| write.stamp.is_watched()).map(|write| write.var.address()),
    );
}
