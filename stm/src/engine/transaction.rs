//! One attempt's view of memory: reads, writes and branches.

use super::Value;
use super::gate::Gate;
use super::homes::Homes;
use super::locks::Locks;
use super::read_log::{Read, ReadLog};
use super::reclaim::Garbage;
use super::stamp::TICK;
use super::var::VarPtr;
use super::versions::Snapshot;
use super::write_log::{Mark, WriteLog};
use crate::{StmError, StmResult, TVar, TryError, TryResult};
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
            locks: RefCell::new(Locks::new()),
            not_send: PhantomData,
        }
    }

    /// Returns a clone of the variable's value, as this transaction sees it.
    ///
    /// # Errors
    /// [`StmError::Failure`] if no consistent value can be had. Pass it on with `?`: the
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

    /// Runs `first`; if that calls [`retry`](crate::retry), undoes its writes and runs `second`.
    ///
    /// What `first` read stays part of the transaction: the commit checks it, and if both branches
    /// retry, a change to what either read wakes the thread. Catching a panic from a branch keeps its writes.
    ///
    /// ```
    /// use latchless_stm::{TQueue, atomically};
    ///
    /// let (urgent, routine) = (TQueue::unbounded(), TQueue::unbounded());
    /// atomically(|tx| routine.push(tx, "sweep"));
    /// assert_eq!(atomically(|tx| tx.or(|tx| urgent.pop(tx), |tx| routine.pop(tx))), "sweep");
    /// ```
    pub fn or<T, F1, F2>(&mut self, first: F1, second: F2) -> StmResult<T>
    where
        F1: FnOnce(&mut Self) -> StmResult<T>,
        F2: FnOnce(&mut Self) -> StmResult<T>,
    {
        self.either(first, second, |error| *error == StmError::Retry)
    }

    /// [`or`](Self::or) for branches that may [`abort`](crate::abort). An abort undoes its branch's
    /// writes and is returned, so `second` does not run after one.
    ///
    /// ```
    /// use latchless_stm::{TQueue, abort, try_atomically};
    ///
    /// let jobs = TQueue::<u8>::unbounded();
    /// let job = try_atomically(|tx| tx.try_or(|tx| Ok(jobs.pop(tx)?), |_| abort("idle")));
    /// assert_eq!(job, Err("idle"));
    /// ```
    pub fn try_or<T, E>(
        &mut self,
        first: impl FnOnce(&mut Self) -> TryResult<T, E>,
        second: impl FnOnce(&mut Self) -> TryResult<T, E>,
    ) -> TryResult<T, E> {
        self.either(first, second, |error| matches!(error, TryError::Stm(StmError::Retry)))
    }

    fn either<T, E>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T, E>,
        second: impl FnOnce(&mut Self) -> Result<T, E>,
        is_retry: fn(&E) -> bool,
    ) -> Result<T, E> {
        let result = self.branch(first);
        if result.as_ref().is_err_and(is_retry) { self.branch(second) } else { result }
    }

    /// Runs `f`, and undoes its writes if it returns an error.
    fn branch<T, E>(&mut self, f: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        self.is_plain.set(false);
        let mark = self.log.begin_branch();
        let result = f(self);
        self.end_branch(mark, result.is_ok());
        result
    }

    fn end_branch(&mut self, mark: Mark, keeps_writes: bool) {
        if keeps_writes {
            self.log.keep_branch(mark);
        } else {
            for read in self.log.reads_since(mark) {
                self.log_read(read.var, read.stamp);
            }
            self.log.roll_back(mark);
        }
        self.limit_discarded();
    }

    /// Leaves the optimistic mode, for one in which nothing that it reads can be dropped, so it needs no pin.
    pub(super) fn switch_to(&mut self, mode: Mode) {
        self.mode = mode;
        self.is_plain.set(false);
        self.log.fill_filter();
        self.pin.set(Pin::Needless);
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
        // SAFETY: the log owns each value. A committed one has replaced a value, which others may
        // still be reading. No other thread has seen the rest.
        unsafe {
            if committed {
                garbage.retire(self.log.boxes())
            } else {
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
    }
}

/// Runs `f`; if that calls [`retry`](crate::retry), undoes its writes and returns `None` instead of waiting.
///
/// ```
/// # use latchless_stm::{TQueue, atomically, optionally};
/// let jobs = TQueue::<u8>::unbounded();
/// assert_eq!(atomically(|tx| optionally(tx, |tx| jobs.pop(tx))), None);
/// ```
pub fn optionally<T, F>(tx: &mut Transaction, f: F) -> StmResult<Option<T>>
where
    F: FnOnce(&mut Transaction) -> StmResult<T>,
{
    tx.or(|tx| f(tx).map(Some), |_| Ok(None))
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
