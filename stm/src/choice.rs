//! The ways to try a part of a transaction, and to go on if that retries or aborts.

use crate::{StmError, StmResult, Transaction, TryError, TryResult};

impl Transaction {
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
    #[doc(alias = "orElse")]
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

    /// Runs `body`; if that [aborts](crate::abort), undoes its writes and gives the error to `handler`.
    ///
    /// A [`retry`](crate::retry) or a conflict is not caught. As with [`or`](Self::or), what `body` read stays
    /// part of the transaction, so the error is still true when that commits. Both closures are branches, so a
    /// `handler` that fails loses its writes too.
    ///
    /// ```
    /// use latchless_stm::{TVar, abort, try_atomically};
    ///
    /// let (balance, refusals) = (TVar::new(10), TVar::new(Vec::new()));
    /// let paid = try_atomically(|tx| {
    ///     tx.catch(
    ///         |tx| {
    ///             balance.modify(tx, |amount| amount - 25)?;
    ///             if balance.read(tx)? < 0 { abort("overdrawn") } else { Ok(true) }
    ///         },
    ///         |tx, error| {
    ///             refusals.update(tx, |all| all.push(error))?;
    ///             Ok(false)
    ///         },
    ///     )
    /// });
    /// assert_eq!((paid, balance.read_atomic()), (Ok(false), 10));
    /// assert_eq!(refusals.read_atomic(), ["overdrawn"]);
    /// ```
    pub fn catch<T, E>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TryResult<T, E>,
        handler: impl FnOnce(&mut Self, E) -> TryResult<T, E>,
    ) -> TryResult<T, E> {
        match self.branch(body) {
            Err(TryError::Abort(error)) => self.branch(|tx| handler(tx, error)),
            result => result,
        }
    }

    /// Runs `body`; if that [aborts](crate::abort), undoes its writes and returns the error as a value.
    ///
    /// It is [`catch`](Self::catch) for a transaction that has another error type, or none.
    ///
    /// ```
    /// use latchless_stm::{TVar, abort, atomically};
    ///
    /// let seats = TVar::new(0);
    /// let booking = atomically(|tx| {
    ///     tx.try_branch(|tx| {
    ///         seats.modify(tx, |free| free - 1)?;
    ///         if seats.read(tx)? < 0 { abort("full") } else { Ok(()) }
    ///     })
    /// });
    /// assert_eq!((booking, seats.read_atomic()), (Err("full"), 0));
    /// ```
    pub fn try_branch<T, E>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TryResult<T, E>,
    ) -> StmResult<Result<T, E>> {
        match self.branch(body) {
            Ok(value) => Ok(Ok(value)),
            Err(TryError::Abort(error)) => Ok(Err(error)),
            Err(TryError::Stm(error)) => Err(error),
        }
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
