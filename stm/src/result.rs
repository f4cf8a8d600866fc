//! The ways in which a transaction's closure can end.

use std::fmt;

/// Why a step of a transaction did not finish. Pass it on with `?`.
///
/// It is control flow, and so does not implement `std::error::Error`.
///
/// ```
/// use latchless_stm::{StmError, guard};
/// assert_eq!(guard(false), Err(StmError::Retry));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StmError {
    /// Another transaction got in the way. This one runs again at once.
    Failure,
    /// [`retry`] was called. The transaction runs again once something that it read has changed.
    Retry,
}

impl fmt::Display for StmError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Failure => "the transaction met a conflict",
            Self::Retry => "the transaction asked to wait",
        })
    }
}

/// The result of a step in [`atomically`](crate::atomically).
pub type StmResult<T> = Result<T, StmError>;

/// Why a step in [`try_atomically`](crate::try_atomically) did not finish.
///
/// `?` makes one from an [`StmError`], and from an `E` that implements `std::error::Error`.
/// [`abort`] makes one from any `E`, and has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TryError<E> {
    /// The transaction is to run again.
    Stm(StmError),
    /// The transaction is to end with this error and no effect.
    Abort(E),
}

/// The result of a step in [`try_atomically`](crate::try_atomically).
pub type TryResult<T, E> = Result<T, TryError<E>>;

impl<E> From<StmError> for TryError<E> {
    #[inline]
    fn from(error: StmError) -> Self {
        Self::Stm(error)
    }
}

impl<E: std::error::Error> From<E> for TryError<E> {
    #[inline]
    fn from(error: E) -> Self {
        Self::Abort(error)
    }
}

/// Gives up this attempt, and parks until a variable that it has read is written.
///
/// ```
/// use latchless_stm::{TVar, atomically, retry};
///
/// let ready = TVar::new(false);
/// std::thread::scope(|s| {
///     s.spawn(|| atomically(|tx| ready.write(tx, true)));
///     atomically(|tx| if ready.read(tx)? { Ok(()) } else { retry() });
/// });
/// ```
#[inline]
pub fn retry<T>() -> StmResult<T> {
    Err(StmError::Retry)
}

/// Calls [`retry`] unless `condition` holds.
///
/// ```
/// # use latchless_stm::{TVar, atomically, guard};
/// let stock = TVar::new(3);
/// atomically(|tx| guard(stock.read(tx)? > 0));
/// ```
#[inline]
pub fn guard(condition: bool) -> StmResult<()> {
    if condition { Ok(()) } else { retry() }
}

/// Returns the value in `option`, or calls [`retry`] if there is none.
///
/// ```
/// # use latchless_stm::{TVar, atomically, unwrap_or_retry};
/// let reply = TVar::new(Some(42));
/// assert_eq!(atomically(|tx| unwrap_or_retry(reply.read(tx)?)), 42);
/// ```
#[inline]
pub fn unwrap_or_retry<T>(option: Option<T>) -> StmResult<T> {
    option.ok_or(StmError::Retry)
}

/// Ends a [`try_atomically`](crate::try_atomically) with `error`, and undoes its writes.
///
/// ```
/// use latchless_stm::{TVar, abort, try_atomically};
///
/// let balance = TVar::new(10);
/// let result = try_atomically(|tx| {
///     balance.modify(tx, |amount| amount - 25)?;
///     if balance.read(tx)? < 0 { abort("overdrawn") } else { Ok(()) }
/// });
/// assert_eq!((result, balance.read_atomic()), (Err("overdrawn"), 10));
/// ```
#[inline]
pub fn abort<T, E>(error: E) -> TryResult<T, E> {
    Err(TryError::Abort(error))
}

/// What [`Transaction::with_control`](crate::Transaction::with_control) does after its closure has returned an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionControl {
    /// Go on as [`atomically`](crate::atomically) would.
    Retry,
    /// Give up, with nothing committed.
    Abort,
}
