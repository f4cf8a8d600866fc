//! The STM's own engine, as one of the protocols.

use super::{Conflict, Protocol, private};
use crate::atomically::run_until_settled;
use crate::drivers::Patient;
use crate::engine::{Ending, Step, transact};
use crate::{StmError, TVar, Transaction, TryError};

/// Optimistic validation (Kung and Robinson, "On Optimistic Methods for Concurrency Control", 1981), by
/// [`TVar`] and [`atomically`](crate::atomically), whose guarantees it has.
///
/// ```
/// use latchless_stm::protocol::{Optimistic, Protocol};
///
/// let hits = Optimistic.var(0);
/// Optimistic.atomically(|tx| Optimistic.modify(tx, &hits, |n| n + 1));
/// assert_eq!(hits.read_atomic(), 1);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Optimistic;

impl Step for Conflict {
    #[inline]
    fn ending(&self) -> Ending {
        Ending::Failure
    }
}

impl private::Sealed for Optimistic {}

impl Protocol for Optimistic {
    type Var<T: Clone + Send + Sync + 'static> = TVar<T>;
    type Transaction<'v> = Transaction;

    fn var<T: Clone + Send + Sync + 'static>(&self, value: T) -> TVar<T> {
        TVar::new(value)
    }

    #[inline]
    fn read<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Self::Transaction<'v>,
        var: &'v TVar<T>,
    ) -> Result<T, Conflict> {
        var.read(tx).map_err(|_| Conflict(()))
    }

    #[inline]
    fn write<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Self::Transaction<'v>,
        var: &'v TVar<T>,
        value: T,
    ) -> Result<(), Conflict> {
        var.write(tx, value).map_err(|_| Conflict(()))
    }

    #[inline]
    fn modify<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Self::Transaction<'v>,
        var: &'v TVar<T>,
        f: impl FnOnce(T) -> T,
    ) -> Result<(), Conflict> {
        var.modify(tx, f).map_err(|_| Conflict(()))
    }

    #[inline]
    fn atomically<'v, R>(
        &'v self,
        f: impl FnMut(&mut Self::Transaction<'v>) -> Result<R, Conflict>,
    ) -> R {
        let mut result = None;
        transact(&mut Patient, f, &mut result);
        let Some(Ok(value)) = result else { unreachable!("nothing gives up") };
        value
    }

    #[inline]
    fn try_atomically<'v, R, E>(
        &'v self,
        mut f: impl FnMut(&mut Self::Transaction<'v>) -> Result<Result<R, E>, Conflict>,
    ) -> Result<R, E> {
        run_until_settled(|tx| match f(tx) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(error)) => Err(TryError::Abort(error)),
            Err(_) => Err(TryError::Stm(StmError::Failure)),
        })
    }
}
