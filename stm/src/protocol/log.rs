//! What an attempt has to settle when it ends.

use super::Timestamp;
use super::clock::{Runner, Stop};
use super::request::Shared;
use latchless::wait::{Wakeups, contain};
use smallvec::SmallVec;
use std::any::Any;

/// Dropping it rolls the attempt back.
#[expect(missing_debug_implementations, reason = "it is `pub` only for a sealed trait")]
pub struct Log<'v> {
    pub(super) timestamp: Timestamp,
    pub(super) runner: Runner,
    /// Of this transaction's earlier attempts.
    pub(super) rollbacks: usize,
    pub(super) stop: Option<Stop<'v>>,
    /// The variable at which the last attempt died. Others that died there may be waiting for the end of this one.
    pub(super) died_at: Option<&'v dyn Shared>,
    /// One for each variable that has a record of this attempt.
    entries: SmallVec<[Entry<'v>; 8]>,
    /// The values of refused writes, whose destructors could not run a transaction inside the closure.
    pub(super) refused: Vec<Box<dyn Any>>,
}

struct Entry<'v> {
    var: &'v dyn Shared,
    /// If it is written: the old value under locking, and the new one under timestamps.
    value: Option<Box<dyn Any>>,
}

impl<'v> Log<'v> {
    #[inline(always)]
    pub(super) fn new(timestamp: Timestamp, runner: Runner) -> Self {
        Self {
            timestamp,
            runner,
            rollbacks: 0,
            stop: None,
            died_at: None,
            entries: SmallVec::new(),
            refused: Vec::new(),
        }
    }

    /// Returns the new entry's place.
    #[inline]
    pub(super) fn add(&mut self, var: &'v dyn Shared) -> u32 {
        let entry = self.entries.len().try_into().expect("too many variables in one transaction");
        self.entries.push(Entry { var, value: None });
        entry
    }

    #[inline]
    pub(super) fn value<T: 'static>(&self, entry: u32) -> Option<&T> {
        self.entries[entry as usize].value.as_ref()?.downcast_ref()
    }

    #[inline(always)]
    pub(super) fn swap_value<T: 'static>(&mut self, entry: u32, value: &mut Option<Box<T>>) {
        let new = value.take().map(|value| value as Box<dyn Any>);
        let old = std::mem::replace(&mut self.entries[entry as usize].value, new);
        *value = old.map(|old| old.downcast().expect("an entry is for one variable"));
    }

    /// Commits or rolls back, and leaves the log empty.
    pub(super) fn end(&mut self, commits: bool) {
        let mut woken = Wakeups::default();
        for Entry { var, value } in &mut self.entries {
            var.release(self.timestamp, commits, value.as_deref_mut(), &mut woken);
        }
        if let Some(var) = self.died_at.take() {
            var.release(self.timestamp, false, None, &mut woken);
        }
        self.stop = None;

        // Only now: a woken thread may take this one's processor, and a destructor may run a transaction.
        drop(woken);
        while let Some(entry) = self.entries.pop() {
            // As with a `TVar`, only the panic hook reports a destructor's panic, since the commit stands.
            contain(|| drop(entry));
        }
        while let Some(value) = self.refused.pop() {
            contain(|| drop(value));
        }
    }
}

impl Drop for Log<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.entries.is_empty() {
            self.end(false);
        }
    }
}
