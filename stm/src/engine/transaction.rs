//! One attempt's view of memory: reads, writes and branches.

use super::garbage::{Bin, Garbage};
use super::var::{Spin, Var, VarPtr};
use super::write_log::{KEPT_CAPACITY, WriteLog};
use super::{Value, clock};
use crate::{StmError, StmResult, TVar, TryError, TryResult};
use std::cell::{Cell, RefCell};
use std::fmt;
use std::marker::PhantomData;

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
// Invariant: user code gets it only while the thread is pinned, and the logs are emptied before
// that pin ends or else never used again. So every `VarPtr` in them is valid.
pub struct Transaction {
    /// A time that the clock has shown. It carries over between attempts, so that starting one does
    /// not touch the clock; an old snapshot is extended when a read needs that.
    pub(super) snapshot: Cell<u64>,
    pub(super) reads: RefCell<Vec<VarPtr>>,
    pub(super) log: WriteLog,
    /// A read has failed, so the attempt is re-run whatever the closure makes of that.
    pub(super) doomed: Cell<bool>,
    pub(super) privileged: bool,
    /// Homes for inline values that were read by reference. A chunk never grows, so never moves.
    kept: RefCell<Vec<Vec<u64>>>,
    /// The pin is its thread's.
    not_send: PhantomData<*const ()>,
}

const KEPT_CHUNK: usize = 256;

impl Transaction {
    pub(super) fn new() -> Self {
        Self {
            snapshot: Cell::new(0),
            reads: RefCell::default(),
            log: WriteLog::default(),
            doomed: Cell::new(false),
            privileged: false,
            kept: RefCell::default(),
            not_send: PhantomData,
        }
    }

    /// Returns a clone of the variable's value, as this transaction sees it.
    ///
    /// # Errors
    /// [`StmError::Failure`] if no consistent value can be had. Pass it on with `?`: the
    /// transaction then runs again.
    #[inline]
    pub fn read<T: Clone + Send + Sync + 'static>(&mut self, var: &TVar<T>) -> StmResult<T> {
        let bits = self.load(var)?;
        // SAFETY: a `TVar<T>` holds a `T`. The handle, the pin or the log keeps it alive.
        Ok(unsafe { Value::borrow::<T>(bits, |_| &bits) }.clone())
    }

    /// Like [`read`](Self::read), but borrows the value. See [`TVar::read_ref`].
    #[inline]
    pub fn read_ref<'a, T: Send + Sync + 'static>(&'a self, var: &'a TVar<T>) -> StmResult<&'a T> {
        let bits = self.load(var)?;
        // SAFETY: a `TVar<T>` holds a `T`. During `'a`, the handle keeps a current value alive, the
        // pin a replaced one, and the log a pending one.
        Ok(unsafe { Value::borrow(bits, |bits| self.keep(bits)) })
    }

    /// Sets the variable's value, for this transaction now and for others once it commits.
    ///
    /// # Errors
    /// None; the result is there to end a closure with.
    #[inline]
    pub fn write<T: Send + Sync + 'static>(&mut self, var: &TVar<T>, value: T) -> StmResult<()> {
        var.shared().prepare_write();
        self.log.put(var.shared().ptr(), Value::new(value));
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
        self.branch(first, second, |error| *error == StmError::Retry)
    }

    /// [`or`](Self::or) for branches that may [`abort`](crate::abort). An abort in `first` ends the
    /// whole transaction.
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
        self.branch(first, second, |error| matches!(error, TryError::Stm(StmError::Retry)))
    }

    fn branch<T, E>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T, E>,
        second: impl FnOnce(&mut Self) -> Result<T, E>,
        is_retry: fn(&E) -> bool,
    ) -> Result<T, E> {
        let mark = self.log.begin_branch();
        let result = first(self);
        if result.as_ref().is_err_and(is_retry) {
            self.log.roll_back(mark);
            return second(self);
        }
        self.log.keep_branch(mark);
        result
    }

    #[inline]
    fn load<T>(&self, var: &TVar<T>) -> StmResult<u64> {
        let var = var.shared();
        if let Some(position) = self.log.position(var.ptr()) {
            return Ok(self.log.writes[position].value.bits);
        }
        let bits = match var.try_load() {
            Some((bits, time)) if time <= self.snapshot.get() => bits,
            _ => self.load_contended(var)?,
        };
        self.reads.borrow_mut().push(var.ptr());
        Ok(bits)
    }

    /// Reads a variable that is locked or newer than the snapshot.
    #[cold]
    fn load_contended(&self, var: &Var) -> StmResult<u64> {
        let (mut spin, mut extensions) = (Spin::default(), 0..3);
        loop {
            match var.try_load() {
                Some((bits, time)) if time <= self.snapshot.get() => return Ok(bits),
                // Bounded, or a hot writer could keep this attempt here without a conflict.
                Some(_) if extensions.next().is_some() && self.extend() => {}
                None if self.privileged || !spin.is_long() => spin.wait(),
                _ => {
                    self.doomed.set(true);
                    return Err(StmError::Failure);
                }
            }
        }
    }

    /// Moves the snapshot to the present, if nothing read so far has changed.
    fn extend(&self) -> bool {
        let now = clock::now();
        let valid = self.reads_are_valid(|_| false);
        if valid {
            self.snapshot.set(now);
        }
        valid
    }

    /// Whether every variable read is unchanged, and is unlocked or locked by this attempt.
    #[inline]
    pub(super) fn reads_are_valid(&self, locked_here: impl Fn(VarPtr) -> bool) -> bool {
        self.reads.borrow().iter().all(|&var| {
            // SAFETY: by the invariant, the pointer is valid.
            let stamp = unsafe { var.get() }.stamp();
            stamp.time() <= self.snapshot.get() && (!stamp.is_locked() || locked_here(var))
        })
    }

    fn keep(&self, bits: u64) -> &u64 {
        let mut chunks = self.kept.borrow_mut();
        if chunks.last().is_none_or(|chunk| chunk.len() == KEPT_CHUNK) {
            chunks.push(Vec::with_capacity(KEPT_CHUNK));
        }
        let chunk = chunks.last_mut().expect("there is a chunk");
        chunk.push(bits);
        // SAFETY: the word was just pushed. It stays in place, unchanged, until `reset` has `&mut`.
        unsafe { &*chunk.as_ptr().add(chunk.len() - 1) }
    }

    /// Empties the logs for the next attempt, and gives their values to `bin`.
    ///
    /// # Safety
    /// `committed` says whether this attempt's `commit` succeeded.
    #[inline(always)]
    pub(super) unsafe fn reset(&mut self, committed: bool, bin: &Bin) {
        // SAFETY: the log owns each value. A committed one has replaced a value, which others may
        // still be reading. No other thread has seen the rest.
        unsafe {
            self.log.clear(
                |value| {
                    if committed { bin.retire(Garbage::value(value)) } else { bin.discard(value) }
                },
                |value| bin.discard(value),
            );
        }
        let (reads, kept) = (self.reads.get_mut(), self.kept.get_mut());
        reads.clear();
        reads.shrink_to(KEPT_CAPACITY);
        if let Some(first) = kept.first_mut() {
            first.clear();
            kept.truncate(1);
        }
        self.doomed.set(false);
        self.privileged = false;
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
        let reads = self.reads.borrow().len();
        f.debug_struct("Transaction")
            .field("reads", &reads)
            .field("writes", &self.log.writes.len())
            .finish_non_exhaustive()
    }
}
