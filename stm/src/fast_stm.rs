//! The names of the crate `fast-stm` 0.7, so that moving over is a change of import.
//!
//! [`TVar`] and [`Transaction`] are this crate's own, so its queue, map and snapshots work with them.
//!
//! ```
//! use latchless_stm::fast_stm::{TVar, abort, atomically_with_err}; // was: use fast_stm::{...};
//!
//! let seats = TVar::new(0);
//! let booking = atomically_with_err(|tx| match seats.read(tx)? {
//!     0 => abort("full"),
//!     free => Ok(seats.write(tx, free - 1)?),
//! });
//! assert_eq!(booking, Err("full"));
//! ```

use crate::drivers::Controlled;
use crate::engine::transact;
use crate::{StmResult, TryError, try_atomically};
use std::fmt::Debug;

pub use crate::{
    StmError, TVar, Transaction, TransactionControl, atomically, guard, optionally, retry,
    unwrap_or_retry,
};

/// The same as [`StmResult`].
pub type StmClosureResult<T> = StmResult<T>;

/// The result of a step in [`atomically_with_err`].
pub type TransactionClosureResult<T, E> = Result<T, TransactionError<E>>;

/// Why a step in [`atomically_with_err`] did not finish.
///
/// It is [`TryError`] without the conversion from `E`, which a program may have written for itself. `?` turns
/// either into the other.
///
/// ```
/// use latchless_stm::fast_stm::{TransactionError, abort};
/// assert_eq!(abort::<(), _>(7), Err(TransactionError::Abort(7)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionError<E> {
    /// The transaction is to run again.
    Stm(StmError),
    /// The transaction is to end with this error and no effect.
    Abort(E),
}

impl<E> From<StmError> for TransactionError<E> {
    #[inline]
    fn from(error: StmError) -> Self {
        Self::Stm(error)
    }
}

impl<E> From<TryError<E>> for TransactionError<E> {
    #[inline]
    fn from(error: TryError<E>) -> Self {
        match error {
            TryError::Stm(error) => Self::Stm(error),
            TryError::Abort(error) => Self::Abort(error),
        }
    }
}

impl<E> From<TransactionError<E>> for TryError<E> {
    #[inline]
    fn from(error: TransactionError<E>) -> Self {
        match error {
            TransactionError::Stm(error) => Self::Stm(error),
            TransactionError::Abort(error) => Self::Abort(error),
        }
    }
}

/// How [`Transaction::with_control_and_err`] has ended. That has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "the transaction may not have committed"]
pub enum TransactionResult<T, E> {
    /// It committed.
    Validated(T),
    /// Its closure aborted.
    Cancelled(E),
    /// The callback gave up.
    Abandoned,
}

impl<T, E> TransactionResult<T, E> {
    /// Whether it committed.
    pub fn is_validated(&self) -> bool {
        matches!(self, Self::Validated(_))
    }

    /// Whether it committed, with a result of which `f` approves.
    pub fn is_validated_and(self, f: impl FnOnce(T) -> bool) -> bool {
        self.validated().is_some_and(f)
    }

    /// Whether it aborted.
    pub fn is_cancelled(&self) -> bool {
        matches!(self, Self::Cancelled(_))
    }

    /// Whether it aborted, with an error of which `f` approves.
    pub fn is_cancelled_and(self, f: impl FnOnce(E) -> bool) -> bool {
        self.cancelled().is_some_and(f)
    }

    /// The result, if it committed.
    pub fn validated(self) -> Option<T> {
        if let Self::Validated(value) = self { Some(value) } else { None }
    }

    /// The error, if it aborted.
    pub fn cancelled(self) -> Option<E> {
        if let Self::Cancelled(error) = self { Some(error) } else { None }
    }

    /// Whether it was abandoned.
    pub fn failed(self) -> bool {
        matches!(self, Self::Abandoned)
    }

    /// The result.
    ///
    /// # Panics
    /// With `message`, unless it committed.
    #[track_caller]
    pub fn expect(self, message: &str) -> T
    where
        E: Debug,
    {
        self.into_result(message).expect(message)
    }

    /// The error.
    ///
    /// # Panics
    /// With `message`, unless it aborted.
    #[track_caller]
    pub fn expect_err(self, message: &str) -> E
    where
        T: Debug,
    {
        self.into_result(message).expect_err(message)
    }

    /// [`expect`](Self::expect) with a fixed message.
    #[track_caller]
    pub fn unwrap(self) -> T
    where
        E: Debug,
    {
        self.expect("the transaction did not commit")
    }

    /// [`expect_err`](Self::expect_err) with a fixed message.
    #[track_caller]
    pub fn unwrap_err(self) -> E
    where
        T: Debug,
    {
        self.expect_err("the transaction did not abort")
    }

    /// The result if it committed, or else the default.
    pub fn unwrap_or_default(self) -> T
    where
        T: Default,
    {
        self.validated().unwrap_or_default()
    }

    #[track_caller]
    fn into_result(self, message: &str) -> Result<T, E> {
        match self {
            Self::Validated(value) => Ok(value),
            Self::Cancelled(error) => Err(error),
            Self::Abandoned => panic!("{message}: it was abandoned"),
        }
    }
}

/// [`try_atomically`] with a [`TransactionError`]. The [module](self) has an example.
#[inline]
pub fn atomically_with_err<T, E, F>(f: F) -> Result<T, E>
where
    F: Fn(&mut Transaction) -> TransactionClosureResult<T, E>,
{
    try_atomically(|tx| match f(tx) {
        // `fast-stm` waits after a `Failure` of the closure's own. A conflict is re-run at once whatever it returns.
        Err(TransactionError::Stm(_)) => Err(TryError::Stm(StmError::Retry)),
        result => result.map_err(TryError::from),
    })
}

/// Ends an [`atomically_with_err`] with `error`, and undoes its writes. The [module](self) has an example.
#[inline]
pub fn abort<T, E>(error: E) -> TransactionClosureResult<T, E> {
    Err(TransactionError::Abort(error))
}

/// Returns the value in `option`, or calls [`abort`] if there is none.
///
/// ```
/// # use latchless_stm::fast_stm::*;
/// let reply = TVar::new(None::<u8>);
/// assert_eq!(atomically_with_err(|tx| unwrap_or_abort(reply.read(tx)?, "silence")), Err("silence"));
/// ```
#[inline]
pub fn unwrap_or_abort<T, E>(option: Option<T>, error: E) -> TransactionClosureResult<T, E> {
    option.ok_or(TransactionError::Abort(error))
}

#[doc(hidden)]
#[macro_export]
macro_rules! __try_or_coerce {
    ($step:expr, $error:ty) => {
        match $step {
            ::core::result::Result::Ok(value) => value,
            ::core::result::Result::Err(error) => ::core::result::Result::Err(match error {
                $crate::fast_stm::TransactionError::Abort(error) => {
                    $crate::fast_stm::TransactionError::Abort(<$error>::from(error))
                }
                $crate::fast_stm::TransactionError::Stm(error) => {
                    $crate::fast_stm::TransactionError::Stm(error)
                }
            })?,
        }
    };
}

/// `?` for a step that aborts with another error type, which it converts to the one named.
///
/// ```
/// use latchless_stm::fast_stm::{TransactionClosureResult, abort, atomically_with_err, try_or_coerce};
///
/// fn check(age: u8) -> TransactionClosureResult<u8, &'static str> {
///     if age < 18 { abort("too young") } else { Ok(age) }
/// }
///
/// let result = atomically_with_err(|_| Ok(try_or_coerce!(check(9), String) + 1));
/// assert_eq!(result, Err(String::from("too young")));
/// ```
#[doc(inline)]
pub use __try_or_coerce as try_or_coerce;

/// The methods that `fast-stm` adds.
impl Transaction {
    /// The same as [`atomically_with_err`].
    #[inline]
    pub fn with_err<T, F, E>(f: F) -> Result<T, E>
    where
        F: Fn(&mut Self) -> TransactionClosureResult<T, E>,
    {
        atomically_with_err(f)
    }

    /// [`with_control`](Self::with_control) for a closure that may [`abort`].
    ///
    /// ```
    /// # use latchless_stm::fast_stm::*;
    /// let is_ready = TVar::new(false);
    /// let result: TransactionResult<(), &str> = Transaction::with_control_and_err(
    ///     |_| TransactionControl::Abort,
    ///     |tx| Ok(guard(is_ready.read(tx)?)?),
    /// );
    /// assert_eq!(result, TransactionResult::Abandoned);
    /// ```
    pub fn with_control_and_err<T, F, C, E>(mut control: C, f: F) -> TransactionResult<T, E>
    where
        F: Fn(&mut Self) -> TransactionClosureResult<T, E>,
        C: FnMut(StmError) -> TransactionControl,
    {
        let mut result = None;
        transact(&mut Controlled(&mut control), |tx| f(tx).map_err(TryError::from), &mut result);
        match result {
            Some(Ok(value)) => TransactionResult::Validated(value),
            Some(Err(TryError::Abort(error))) => TransactionResult::Cancelled(error),
            _ => TransactionResult::Abandoned,
        }
    }

    /// The same as [`TVar::modify`].
    #[inline]
    pub fn modify<T, F>(&mut self, var: &TVar<T>, f: F) -> StmResult<()>
    where
        T: Clone + Send + Sync + 'static,
        F: FnOnce(T) -> T,
    {
        var.modify(self, f)
    }

    /// The same as [`TVar::replace`].
    #[inline]
    pub fn exchange<T>(&mut self, var: &TVar<T>, value: T) -> StmResult<T>
    where
        T: Clone + Send + Sync + 'static,
    {
        var.replace(self, value)
    }
}

/// The method that `fast-stm` adds.
impl<T: Clone + Send + Sync + 'static> TVar<T> {
    /// The same as [`replace`](Self::replace).
    #[inline]
    pub fn exchange(&self, tx: &mut Transaction, value: T) -> StmResult<T> {
        self.replace(tx, value)
    }
}
