//! One attempt's view of memory: its logs, and plain reads and writes.

use super::Value;
use super::actions::Actions;
use super::gate::Gate;
use super::homes::Homes;
use super::journal::Journal;
use super::locks::Locks;
use super::read_log::{Read, ReadLog};
use super::reclaim::Garbage;
use super::stamp::TICK;
use super::var::VarPtr;
use super::versions::Snapshot;
use super::write_log::WriteLog;
use crate::{StmResult, TVar};
use std::cell::{Cell, RefCell};
use std::fmt;
use std::marker::PhantomData;

/// How an attempt keeps its view consistent.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    /// It checks its reads.
    Optimistic,
    /// It holds what it touches.
    Locking,
    /// It reads old versions, and does not write.
    Snapshot(Snapshot),
}

/// An optimistic attempt pins before its first load of a box.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pin {
    NotYet,
    Taken,
    Needless,
}

/// Why an attempt cannot commit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Conflict {
    /// Something that it read or wrote was changed, or locked by a commit.
    Data,
    /// A pessimistic attempt holds this variable.
    Held(VarPtr),
    /// Its deadline passed while it waited for such a variable.
    TimedOut,
}

/// A running transaction, which [`atomically`](crate::atomically) lends to its closure.
///
/// Everything read through it was true at one instant, and its writes stay private until it commits.
///
/// ```
/// use latchless_stm::{StmResult, TVar, Transaction, atomically};
///
/// fn swap(tx: &mut Transaction, a: &TVar<u8>, b: &TVar<u8>) -> StmResult<()> {
///     let (x, y) = (tx.read(a)?, tx.read(b)?);
///     tx.write(a, y)?;
///     tx.write(b, x)
/// }
///
/// let (a, b) = (TVar::new(1), TVar::new(2));
/// atomically(|tx| swap(tx, &a, &b));
/// assert_eq!((a.read_atomic(), b.read_atomic()), (2, 1));
/// ```
///
/// It cannot leave its thread:
///
/// ```compile_fail,E0277
/// # use latchless_stm::*;
/// let var = TVar::new(0);
/// atomically(|tx| std::thread::scope(|s| s.spawn(|| var.read(tx)).join().unwrap()));
/// ```
// Invariant: user code gets it only while the thread has entered, and the logs are emptied before it
// leaves or else never used again. A snapshot's logs stay empty. So every `VarPtr` in them is valid.
pub struct Transaction {
    pub(super) mode: Mode,
    /// A stamp below this needs no check. It is the first after a time that the clock has shown, and carries over
    /// between attempts, so that starting one does not touch the clock.
    pub(super) limit: Cell<u64>,
    /// Reads that have been checked again since the limit last rose.
    pub(super) checked: Cell<usize>,
    pub(super) reads: ReadLog,
    pub(super) log: WriteLog,
    /// Whether all the fields below are as `reset` leaves them, and the logs hold no box and have not grown.
    pub(super) is_plain: Cell<bool>,
    /// Whether a variable that the commit has locked may have waiters.
    pub(super) may_be_watched: bool,
    /// An access has failed, so the attempt is re-run whatever the closure makes of that.
    pub(super) doomed: Cell<Option<Conflict>>,
    pub(super) pin: Cell<Pin>,
    pub(super) homes: RefCell<Homes>,
    /// The gates that it has found closed, each with the read of its supply.
    pub(super) gates: RefCell<Vec<(Gate<VarPtr>, Read)>>,
    /// Whether overwritten values wait for the end of the attempt, however many there are.
    pub(super) keeps_discarded: bool,
    /// Whether the values written go back to the closure if the attempt fails.
    pub(super) borrows_values: bool,
    /// They are taken out before `reset`.
    pub(super) actions: Actions,
    pub(crate) journal: Journal,
    pub(super) locks: RefCell<Locks>,
    /// The pin is its thread's.
    not_send: PhantomData<*const ()>,
}

impl Transaction {
    pub(super) fn new() -> Self {
        Self {
            mode: Mode::Optimistic,
            limit: Cell::new(TICK),
            checked: Cell::new(0),
            reads: ReadLog::default(),
            log: WriteLog::default(),
            is_plain: Cell::new(true),
            may_be_watched: false,
            doomed: Cell::new(None),
            pin: Cell::new(Pin::NotYet),
            homes: RefCell::default(),
            gates: RefCell::default(),
            keeps_discarded: false,
            borrows_values: false,
            actions: Actions::default(),
            journal: Journal::default(),
            locks: RefCell::new(Locks::new()),
            not_send: PhantomData,
        }
    }

    /// Returns a clone of the variable's value, as this transaction sees it.
    ///
    /// # Errors
    /// [`StmError::Failure`](crate::StmError::Failure) if no consistent value can be had. Pass it on with `?`: the
    /// transaction then runs again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read<T: Clone + Send + Sync + 'static>(&mut self, var: &TVar<T>) -> StmResult<T> {
        let bits = self.load::<T>(var.shared())?;
        // SAFETY: a `TVar<T>` holds a `T`. The handle, the pin or the log keeps it alive.
        Ok(unsafe { Value::borrow::<T>(bits, |_| &bits) }.clone())
    }

    /// Like [`read`](Self::read), but borrows the value. See [`TVar::read_ref`].
    #[inline]
    pub fn read_ref<'a, T: Send + Sync + 'static>(&'a self, var: &'a TVar<T>) -> StmResult<&'a T> {
        let bits = self.load::<T>(var.shared())?;
        // SAFETY: a `TVar<T>` holds a `T`. During `'a`, the handle keeps a current value alive, the
        // pin a replaced one, and the log a pending one.
        Ok(unsafe { Value::borrow(bits, |bits| self.home_for(bits)) })
    }

    /// Sets the variable's value, for this transaction now and for others once it commits.
    ///
    /// # Errors
    /// None; the result is there to end a closure with.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn write<T: Send + Sync + 'static>(&mut self, var: &TVar<T>, value: T) -> StmResult<()> {
        var.shared().prepare_write();
        // SAFETY: this is a handle, and a `TVar<T>` holds a `T`.
        unsafe { self.store(var.shared().ptr(), Value::new(value)) };
        Ok(())
    }

    /// Leaves the optimistic mode, for one in which nothing that it reads can be dropped, so it needs no pin.
    pub(super) fn switch_to(&mut self, mode: Mode) {
        self.mode = mode;
        self.is_plain.set(false);
        self.log.fill_filter();
        self.pin.set(Pin::Needless);
    }

    /// Whether a commit of another transaction could end a `retry` of this one.
    pub(crate) fn has_read(&self) -> bool {
        self.reads.len() > 0 || self.log.reads().next().is_some()
    }

    /// `reset`, if `is_plain`.
    #[inline(always)]
    pub(super) fn reset_plain(&mut self) {
        self.reads.clear();
        self.log.clear_plain();
    }

    /// Empties the logs for the next attempt, gives their values to `garbage`, and unpins.
    ///
    /// # Safety
    /// `committed` says whether this attempt's `commit` succeeded.
    #[inline(always)]
    pub(super) unsafe fn reset(&mut self, committed: bool, garbage: &Garbage) {
        // SAFETY: the log owns each value that it has not borrowed. A committed one has replaced a value, which others may
        // still be reading. No other thread has seen the rest.
        unsafe {
            if committed {
                garbage.retire(self.log.boxes())
            } else if !self.borrows_values {
                garbage.discard(self.log.boxes())
            }
            self.log.clear(|unused| garbage.discard([unused]));
        }
        self.reads.clear();
        self.reads.shrink();
        self.is_plain.set(true);
        self.may_be_watched = false;
        if self.pin.replace(Pin::NotYet) == Pin::Taken {
            garbage.presence.unpin();
        }
        self.homes.get_mut().clear();
        self.gates.get_mut().clear();
        self.keeps_discarded = false;
        self.borrows_values = false;
        self.journal.clear();
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reads = self.reads.len() + self.log.reads().count();
        f.debug_struct("Transaction")
            .field("reads", &reads)
            .field("writes", &self.log.writes.len())
            .finish_non_exhaustive()
    }
}
