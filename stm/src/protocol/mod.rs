//! The three classic ways to serializability, behind one trait.
//!
//! | protocol | finds a conflict | and then |
//! |---|---|---|
//! | [`Optimistic`] | by checking its reads | runs again |
//! | [`TwoPhaseLocking`] | at the access, by a lock | the older transaction waits, and the younger rolls back |
//! | [`TimestampOrdering`] | at the access, by the variable's timestamps | the one that is late rolls back |
//!
//! ```
//! use latchless_stm::protocol::{Optimistic, Protocol, TimestampOrdering, TwoPhaseLocking};
//!
//! fn transfer_on_four_threads(bank: impl Protocol) -> (i32, i32) {
//!     let (from, to) = (bank.var(100), bank.var(0));
//!     let transfer = || bank.atomically(|tx| {
//!         bank.modify(tx, &from, |amount| amount - 10)?;
//!         bank.modify(tx, &to, |amount| amount + 10)
//!     });
//!     std::thread::scope(|s| (0..4).for_each(|_| drop(s.spawn(transfer))));
//!     bank.atomically(|tx| Ok((bank.read(tx, &from)?, bank.read(tx, &to)?)))
//! }
//!
//! assert_eq!(transfer_on_four_threads(Optimistic), (60, 40));
//! assert_eq!(transfer_on_four_threads(TwoPhaseLocking::new()), (60, 40));
//! assert_eq!(transfer_on_four_threads(TimestampOrdering::new()), (60, 40));
//! ```
//!
//! A [`Stepper`] shows the last two at work, one access at a time.

// `locking` and `timestamps` hold the textbook's rules. The other files are what any such rules need
// in order to run on threads.

#![forbid(unsafe_code)]

mod clock;
mod locking;
mod log;
mod optimistic;
mod request;
mod scheduler;
mod stepper;
mod timestamps;
mod transaction;
mod var;

pub use clock::Timestamp;
pub use locking::{Lock, TwoPhaseLocking};
pub use optimistic::Optimistic;
pub use request::Refusal;
pub use scheduler::Scheduler;
pub use stepper::Stepper;
pub use timestamps::{Stamps, TimestampOrdering};
pub use transaction::Transaction;
pub use var::Var;

/// Another transaction has got in the way. Pass it on with `?`: this one then runs again, as it does in any case.
///
/// It is not an [`StmError`](crate::StmError), since the textbook protocols have no `retry`:
///
/// ```compile_fail,E0308
/// # use latchless_stm::{protocol::*, retry};
/// TwoPhaseLocking::new().atomically(|_| retry::<()>());
/// ```
#[derive(Debug)]
pub struct Conflict(());

mod private {
    pub trait Sealed {}
}

/// A way to run transactions, which are serializable and never see an inconsistent state. The
/// [module](self) has an example. It is sealed.
///
/// A transaction borrows each variable that it uses for `'v`, which is the whole call of
/// [`atomically`](Self::atomically). So one that lives inside another's value cannot be used:
///
/// ```compile_fail,E0597
/// # use latchless_stm::protocol::*;
/// let bank = TwoPhaseLocking::new();
/// let outer = bank.var(std::sync::Arc::new(bank.var(0)));
/// bank.atomically(|tx| {
///     let inner = bank.read(tx, &outer)?;
///     bank.read(tx, &inner)
/// });
/// ```
pub trait Protocol: private::Sealed + Send + Sync {
    /// A variable that holds a `T`.
    type Var<T: Clone + Send + Sync + 'static>: Send + Sync;

    /// A running transaction.
    type Transaction<'v>;

    /// Makes a variable, for use with this protocol value alone.
    fn var<T: Clone + Send + Sync + 'static>(&self, value: T) -> Self::Var<T>;

    /// Returns a clone of the variable's value.
    ///
    /// # Panics
    /// If `var` and `tx` are from different protocol values. The same goes for `write` and `modify`.
    fn read<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Self::Transaction<'v>,
        var: &'v Self::Var<T>,
    ) -> Result<T, Conflict>;

    /// Sets the variable's value.
    fn write<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Self::Transaction<'v>,
        var: &'v Self::Var<T>,
        value: T,
    ) -> Result<(), Conflict>;

    /// Sets the value to `f(value)`. Under locking it asks for the exclusive lock at once, with no upgrade.
    fn modify<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Self::Transaction<'v>,
        var: &'v Self::Var<T>,
        f: impl FnOnce(T) -> T,
    ) -> Result<(), Conflict>;

    /// Runs `f` as one indivisible step, again after each conflict, and returns its result.
    ///
    /// As in [`atomically`](crate::atomically), `f` must not wait for another thread's transaction.
    ///
    /// # Panics
    /// If it is called inside a transaction, of any protocol. A panic in `f` passes through and commits nothing,
    /// unless an access of that attempt had failed: then the transaction runs again.
    fn atomically<'v, R>(
        &'v self,
        f: impl FnMut(&mut Self::Transaction<'v>) -> Result<R, Conflict>,
    ) -> R;

    /// Like [`atomically`](Self::atomically), but if `f` returns `Ok(Err(_))`, its writes are undone.
    ///
    /// ```
    /// use latchless_stm::protocol::{Protocol, TwoPhaseLocking};
    ///
    /// let bank = TwoPhaseLocking::new();
    /// let balance = bank.var(10);
    /// let result = bank.try_atomically(|tx| {
    ///     bank.modify(tx, &balance, |amount| amount - 25)?;
    ///     Ok(if bank.read(tx, &balance)? < 0 { Err("overdrawn") } else { Ok(()) })
    /// });
    /// assert_eq!((result, bank.atomically(|tx| bank.read(tx, &balance))), (Err("overdrawn"), 10));
    /// ```
    fn try_atomically<'v, R, E>(
        &'v self,
        f: impl FnMut(&mut Self::Transaction<'v>) -> Result<Result<R, E>, Conflict>,
    ) -> Result<R, E>;
}
