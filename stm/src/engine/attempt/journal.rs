//! What an attempt has to put in a write-ahead log if it commits. The engine knows nothing of the bytes.
//!
//! ```text
//! begin_journal   the attempt belongs to one log
//! the closure     adds to the record, or defers that to the end; an undone branch takes both back
//! end_journal     runs what was deferred
//! commit          the log runs the commit, and appends the record if that succeeds
//! ```
//!
//! An attempt also keeps the latest record that it has *seen*, to wait for that. Each operation on the log's data that
//! shows the closure something *explains* its accesses, by naming that record. Whatever else has made the attempt's
//! logs grow counts as having seen every record. A read of the attempt's own write adds no entry, so an operation that
//! can find another name's or key's data there must always explain itself.
#![cfg_attr(not(feature = "durable"), allow(dead_code))]

use super::transaction::{Mode, Transaction};
use crate::TryResult;
use crate::engine::reclaim::VarRef;
use crate::engine::waiting::Rank;
use std::cell::Cell;
use std::mem::take;
use std::sync::Arc;

/// Bytes that a buffer keeps room for between transactions, so one huge one is not paid for always.
const KEPT_BYTES: usize = 64 * 1024;
const KEPT_ENTRIES: usize = 1024;

pub(crate) trait Log: Send + Sync {
    /// Runs `commit`, and appends `record` if that says yes, both in one step. Returns what `commit` does.
    fn append_if(&self, record: &Record, commit: &mut dyn FnMut() -> bool) -> bool;

    /// Waits until the record with this number is synced, or the log has failed.
    fn wait(&self, record: u64);

    /// The number of the last record. It waits for an `append_if` that has begun.
    fn last(&self) -> u64;
}

/// A part of the record that is made only once the closure has returned.
pub(crate) trait Deferred: Send + Sync {
    fn add_to(&self, record: &mut Record, tx: &Transaction) -> TryResult<(), Refusal>;
}

/// Why the attempt must not commit.
#[derive(Clone)]
pub(crate) struct Refusal {
    pub(crate) name: String,
    pub(crate) reason: String,
}

/// Deferred, so that it is undone with its branch.
impl Deferred for Refusal {
    fn add_to(&self, _: &mut Record, _: &Transaction) -> TryResult<(), Refusal> {
        crate::abort(self.clone())
    }
}

#[derive(Default)]
pub(crate) struct Record {
    pub(crate) bytes: Vec<u8>,
    /// About how many bytes of stored data the commit does away with.
    pub(crate) freed: u64,
    /// What it writes, in the log's own terms, so that the log can tell who has seen it.
    pub(crate) slots: Vec<u32>,
}

#[derive(Default)]
pub(crate) struct Journal {
    /// The address of the attempt's log, or zero. While it is zero, the other fields mean nothing.
    owner: usize,
    pub(crate) record: Record,
    /// The log's owner holds these too, so dropping them runs no user code.
    pub(crate) deferred: Vec<Arc<dyn Deferred>>,
    /// Room to encode a change in, before it is known to happen.
    pub(crate) scratch: Vec<u8>,
    /// The latest record of the log that the attempt has seen, through the accesses that it has `explained`.
    seen: Cell<u64>,
    explained: Cell<usize>,
    /// Whether the attempt's logs have lost entries, so that their length no longer shows an unexplained access.
    pub(super) has_lost_count: Cell<bool>,
    /// Set once the record is complete, unless it is empty.
    log: Option<Arc<dyn Log>>,
}

/// How far a journal had got when a branch began.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    bytes: usize,
    freed: u64,
    slots: usize,
    deferred: usize,
}

impl Journal {
    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        self.owner != 0
    }

    #[inline]
    pub(crate) fn is_for(&self, log: &Arc<impl Log>) -> bool {
        self.owner == Arc::as_ptr(log).addr()
    }

    #[inline]
    pub(super) fn mark(&self) -> Mark {
        let Record { bytes, freed, slots } = &self.record;
        Mark {
            bytes: bytes.len(),
            freed: *freed,
            slots: slots.len(),
            deferred: self.deferred.len(),
        }
    }

    #[inline]
    pub(super) fn roll_back(&mut self, mark: Mark) {
        self.record.bytes.truncate(mark.bytes);
        self.record.freed = mark.freed;
        self.record.slots.truncate(mark.slots);
        self.deferred.truncate(mark.deferred);
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        if self.is_in_use() {
            self.clear_used();
        }
    }

    #[inline(never)]
    fn clear_used(&mut self) {
        self.roll_back(Mark { bytes: 0, freed: 0, slots: 0, deferred: 0 });
        self.scratch.clear();
        if self.record.bytes.capacity().max(self.scratch.capacity()) > KEPT_BYTES
            || self.deferred.capacity().max(self.record.slots.capacity()) > KEPT_ENTRIES
        {
            self.shrink();
        }
        (self.owner, self.log) = (0, None);
    }

    #[cold]
    fn shrink(&mut self) {
        self.record.bytes.shrink_to(KEPT_BYTES);
        self.scratch.shrink_to(KEPT_BYTES);
        self.deferred.shrink_to(KEPT_ENTRIES);
        self.record.slots.shrink_to(KEPT_ENTRIES);
    }
}

impl Transaction {
    #[inline]
    pub(crate) fn begin_journal(&mut self, log: &Arc<impl Log>) {
        self.use_rare();
        let journal = &mut self.rare.journal;
        journal.owner = Arc::as_ptr(log).addr();
        (journal.seen, journal.explained, journal.has_lost_count) = Default::default();
    }

    /// Completes the record of an attempt that is about to commit.
    pub(crate) fn end_journal(
        &mut self,
        log: &Arc<impl Log + 'static>,
    ) -> TryResult<&Record, Refusal> {
        let mut record = take(&mut self.rare.journal.record);
        let result =
            self.rare.journal.deferred.iter().try_for_each(|it| it.add_to(&mut record, self));
        self.rare.journal.record = record;
        result?;
        if !self.rare.journal.record.bytes.is_empty() {
            // A crash must not keep this commit, and lose one of another log that it rests on.
            self.rare.actions.wait_for_seen();
            self.rare.journal.log = Some(log.clone());
        }
        Ok(&self.rare.journal.record)
    }

    /// Says that the accesses since `logged` was `from` have shown the attempt nothing later than `record` of its log.
    #[inline]
    pub(crate) fn explain(&self, from: usize, record: u64) {
        let Journal { seen, explained, .. } = &self.rare.journal;
        seen.set(seen.get().max(record));
        explained.set(explained.get().wrapping_add(self.logged()).wrapping_sub(from));
    }

    /// The latest record of its log that the attempt has seen. It is `None` after an access that is not explained,
    /// such as to a plain variable, since any commit may have left its mark there.
    #[inline]
    pub(crate) fn seen(&self) -> Option<u64> {
        let Journal { seen, explained, has_lost_count, .. } = &self.rare.journal;
        (explained.get() == self.logged() && !has_lost_count.get()).then(|| seen.get())
    }

    #[inline(never)]
    pub(super) fn commit_journalled(&mut self, commit: fn(&mut Self) -> bool) -> bool {
        let Some(log) = self.rare.journal.log.take() else { return commit(self) };
        let record = take(&mut self.rare.journal.record);
        let committed = log.append_if(&record, &mut || commit(self));
        self.rare.journal.record = record;
        committed
    }

    /// Keeps a transaction that is not one of `log`'s from telling of `record`, which a crash could yet undo.
    pub(crate) fn depend_on(&self, log: &Arc<impl Log + 'static>, record: u64) {
        // Its closure runs once, and may act on what it reads at once.
        if self.rare.mode == Mode::Locking && self.rare.locks.borrow().rank() == Rank::Irrevocable {
            return log.wait(record);
        }
        let is_snapshot = matches!(self.rare.mode, Mode::View(_));
        self.use_rare();
        let mut seen = self.rare.actions.seen_logs.borrow_mut();
        let position =
            seen.iter().position(|it| std::ptr::addr_eq(Arc::as_ptr(&it.0), Arc::as_ptr(log)));
        let position = position.unwrap_or_else(|| {
            // All commits that a snapshot can see have begun by now, so it need not wait for those that follow.
            seen.push((log.clone(), if is_snapshot { log.last() } else { 0 }));
            seen.len() - 1
        });
        let latest = seen[position].1;
        if is_snapshot {
            drop(seen);
            log.wait(record.min(latest));
        } else {
            seen[position].1 = record.max(latest);
        }
    }

    #[inline]
    pub(crate) fn has_written(&self, var: &VarRef) -> bool {
        self.log.may_have(var.ptr()) && self.log.position(var.ptr()).is_some()
    }
}
