//! What an attempt has to put in a write-ahead log if it commits. The engine knows nothing of the bytes.
//!
//! ```text
//! begin_journal   the attempt belongs to one log
//! the closure     adds to the record, or defers that to the end; an undone branch takes both back
//! end_journal     runs what was deferred
//! commit          the log runs the commit, and appends the record if that succeeds
//! ```
#![cfg_attr(not(feature = "durable"), allow(dead_code))]

use super::transaction::Mode;
use super::{Transaction, VarRef};
use crate::TryResult;
use std::mem::take;
use std::sync::Arc;

/// Bytes that a buffer keeps room for between transactions, so one huge one is not paid for always.
const KEPT_BYTES: usize = 64 * 1024;
const KEPT_DEFERRED: usize = 1024;

pub(crate) trait Log: Send + Sync {
    /// Runs `commit`, and appends `record` if that says yes, both in one step. Returns what `commit` does.
    fn append_if(&self, record: &Record, commit: &mut dyn FnMut() -> bool) -> bool;

    /// Waits until all that has been appended is as safe as the log promises. Says no if it has failed.
    fn wait(&self) -> bool;

    /// Waits for an `append_if` that has begun, so that a `wait` after this covers it.
    fn let_commit_end(&self);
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
}

#[derive(Default)]
pub(crate) struct Journal {
    /// The address of the attempt's log, or zero. While it is zero, the other fields are empty.
    owner: usize,
    pub(crate) record: Record,
    /// The log's owner holds these too, so dropping them runs no user code.
    pub(crate) deferred: Vec<Arc<dyn Deferred>>,
    /// Room to encode a change in, before it is known to happen.
    pub(crate) scratch: Vec<u8>,
    /// Set once the record is complete, unless it is empty.
    log: Option<Arc<dyn Log>>,
}

// A panic commits nothing, and so logs nothing.
impl std::panic::UnwindSafe for Journal {}

/// How far a journal had got when a branch began.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    bytes: usize,
    freed: u64,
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
        let Record { bytes, freed } = &self.record;
        Mark { bytes: bytes.len(), freed: *freed, deferred: self.deferred.len() }
    }

    pub(super) fn roll_back(&mut self, mark: Mark) {
        self.record.bytes.truncate(mark.bytes);
        self.record.freed = mark.freed;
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
        self.roll_back(Mark { bytes: 0, freed: 0, deferred: 0 });
        self.scratch.clear();
        self.record.bytes.shrink_to(KEPT_BYTES);
        self.scratch.shrink_to(KEPT_BYTES);
        self.deferred.shrink_to(KEPT_DEFERRED);
        (self.owner, self.log) = (0, None);
    }
}

impl Transaction {
    #[inline]
    pub(crate) fn begin_journal(&mut self, log: &Arc<impl Log>) {
        self.is_plain.set(false);
        self.journal.owner = Arc::as_ptr(log).addr();
    }

    /// Completes the record of an attempt that is about to commit, and returns its length.
    pub(crate) fn end_journal(
        &mut self,
        log: &Arc<impl Log + 'static>,
    ) -> TryResult<usize, Refusal> {
        let mut record = take(&mut self.journal.record);
        let result = self.journal.deferred.iter().try_for_each(|it| it.add_to(&mut record, self));
        let len = record.bytes.len();
        self.journal.record = record;
        result?;
        if len > 0 {
            // A crash must not keep this commit, and lose one of another log that it rests on.
            for other in self.actions.seen_logs.get_mut() {
                other.wait();
            }
            self.journal.log = Some(log.clone());
        }
        if self.actions.len() > 0 {
            self.actions.own_log = Some(log.clone());
        }
        Ok(len)
    }

    #[inline(never)]
    pub(super) fn commit_journalled(&mut self, commit: fn(&mut Self) -> bool) -> bool {
        let Some(log) = self.journal.log.take() else { return commit(self) };
        let record = take(&mut self.journal.record);
        let committed = log.append_if(&record, &mut || commit(self));
        self.journal.record = record;
        committed
    }

    /// Keeps a transaction that is not one of `log`'s from returning what a crash could yet undo.
    pub(crate) fn depend_on(&self, log: &Arc<impl Log + 'static>) {
        let mut seen = self.actions.seen_logs.borrow_mut();
        if seen.iter().any(|it| std::ptr::addr_eq(Arc::as_ptr(it), Arc::as_ptr(log))) {
            return;
        }
        seen.push(log.clone());
        drop(seen);
        self.is_plain.set(false);
        // A snapshot's closure may act on what it reads at once. All commits that it can see have begun by now.
        if matches!(self.mode, Mode::Snapshot(_)) {
            log.let_commit_end();
            log.wait();
        }
    }

    #[inline]
    pub(crate) fn has_written(&self, var: &VarRef) -> bool {
        self.log.may_have(var.ptr()) && self.log.position(var.ptr()).is_some()
    }
}
