//! Reading many variables at one instant, with no conflicts.

use crate::TVar;
use crate::engine::{Kind, Local, Mode, Snapshot, Transaction, Words};
use std::fmt;
use std::ops::Deref;

/// Shows `f` all variables and collections as they were at one instant during this call, before `f` starts.
///
/// `f` runs exactly once, and may take as long as it likes, do I/O, and run transactions, whose commits it does
/// not see. No writer waits for it.
///
/// **Progress:** a read waits only for a commit that is storing that variable, and briefly for other snapshots.
/// **Memory:** it keeps one old value for each variable that is written, until it ends or the variable is dropped.
///
/// # Panics
/// If it is called inside a transaction, of which it would be no part.
///
/// ```
/// use latchless_stm::{TQueue, TVar, atomically, snapshot};
///
/// let (done, waiting) = (TVar::new(0), TQueue::unbounded());
/// atomically(|tx| waiting.push(tx, "job"));
/// let total = snapshot(|view| {
///     let before = view.read(&done);
///     atomically(|tx| waiting.pop(tx).and(done.modify(tx, |n| n + 1)));
///     before + waiting.len(view).unwrap()
/// });
/// assert_eq!(total, 1);
/// ```
pub fn snapshot<R>(f: impl FnOnce(&View) -> R) -> R {
    let local =
        Local::outside("`snapshot` was called inside a transaction; read through that instead");
    let (mut tx, snapshot) = (Transaction::new(local.clone()), Snapshot::begin());
    tx.switch_to(Mode::View(snapshot));
    let _end = End(snapshot, &local);
    let view = View { tx, snapshot };
    f(&view)
}

/// Ends a snapshot, also after a panic.
struct End<'a>(Snapshot, &'a Local);

impl Drop for End<'_> {
    fn drop(&mut self) {
        // SAFETY: the view is gone, and every borrow of a value borrowed that too.
        unsafe { self.0.end(self.1) };
        self.1.tidy();
    }
}

/// The state of all variables at one instant, which [`snapshot`] lends to its closure.
///
/// It dereferences to a [`Transaction`], so it serves for every method of a collection that only reads. Those
/// return no error here, except that [`TQueue::peek`](crate::TQueue::peek) gives `Retry` for an empty queue.
///
/// ```
/// use latchless_stm::{TMap, atomically, snapshot};
///
/// let ages = TMap::new();
/// atomically(|tx| ages.insert(tx, "oak", 300));
/// assert_eq!(snapshot(|view| ages.get(view, "oak")), Ok(Some(300)));
/// ```
///
/// Nothing can be written through it:
///
/// ```compile_fail,E0308
/// # use latchless_stm::*;
/// let var = TVar::new(0);
/// snapshot(|view| var.write(view, 1));
/// ```
pub struct View {
    tx: Transaction,
    snapshot: Snapshot,
}

impl View {
    /// Returns a clone of the variable's value.
    ///
    /// ```
    /// # use latchless_stm::{TVar, snapshot};
    /// let (a, b) = (TVar::new(1), TVar::new(2));
    /// assert_eq!(snapshot(|view| view.read(&a) + view.read(&b)), 3);
    /// ```
    #[inline]
    pub fn read<T: Clone + Send + Sync + 'static>(&self, var: &TVar<T>) -> T {
        let (kind, words) = (Kind::of::<T>(), &mut Words::new());
        // SAFETY: a `TVar<T>` holds a `T`. The handle keeps a current box alive, and the snapshot an old one.
        let value = unsafe {
            let (bits, _) = self.snapshot.load(var.shared(), words.tail(kind));
            words.unpack::<T>(bits, kind)
        };
        value.clone()
    }

    /// Like [`read`](Self::read), but borrows the value, and so needs no `Clone`.
    ///
    /// ```
    /// # use latchless_stm::{TVar, snapshot};
    /// let log = TVar::new(vec![1, 2, 3]);
    /// assert_eq!(snapshot(|view| view.read_ref(&log).len()), 3);
    /// ```
    #[inline]
    pub fn read_ref<'a, T: Send + Sync + 'static>(&'a self, var: &'a TVar<T>) -> &'a T {
        let (kind, words) = (Kind::of::<T>(), &mut Words::new());
        // SAFETY: as in `read`, for all of `'a`.
        unsafe {
            let (bits, _) = self.snapshot.load(var.shared(), words.tail(kind));
            self.tx.borrow(bits, kind, words)
        }
    }
}

impl Deref for View {
    type Target = Transaction;

    #[inline]
    fn deref(&self) -> &Transaction {
        &self.tx
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").finish_non_exhaustive()
    }
}
