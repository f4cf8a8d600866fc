//! What a protocol that decides on each access has to supply, and how that makes it a `Protocol`.

use super::clock::Clock;
use super::log::Log;
use super::var::Shared;
use super::{Conflict, Protocol, Timestamp, Transaction, Var, private};
use std::fmt::{self, Debug};

/// A protocol that decides on each access as it comes: [`TwoPhaseLocking`](super::TwoPhaseLocking) or
/// [`TimestampOrdering`](super::TimestampOrdering). [`Stepper`](super::Stepper) has an example. It is sealed.
pub trait Scheduler: private::Sealed + Send + Sync + Sized + 'static {
    /// What it keeps on each variable: a [`Lock`](super::Lock) or [`Stamps`](super::Stamps).
    type State: Rules + Clone + Debug;

    #[doc(hidden)]
    fn clock(&self) -> &Clock;

    #[doc(hidden)]
    fn initial_state(&self) -> Self::State;
}

/// Why an access cannot be made now, with the transaction that is in its way. After any but `Wait`, the
/// transaction rolls back. [`Stepper`](super::Stepper) has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It has to wait until that one has ended.
    Wait(Timestamp),
    /// That older one holds the lock, or is ahead in its queue.
    Die(Timestamp),
    /// That younger one has already read the variable.
    ReadByYounger(Timestamp),
    /// That younger one has already written it.
    WrittenByYounger(Timestamp),
}

impl Refusal {
    pub(super) fn rival(self) -> Timestamp {
        let (Self::Wait(rival)
        | Self::Die(rival)
        | Self::ReadByYounger(rival)
        | Self::WrittenByYounger(rival)) = self;
        rival
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wait(rival) => write!(f, "it has to wait for transaction {rival}"),
            Self::Die(rival) => write!(f, "it may not wait for the older transaction {rival}"),
            Self::ReadByYounger(rival) => write!(f, "the younger transaction {rival} has read it"),
            Self::WrittenByYounger(rival) => {
                write!(f, "the younger transaction {rival} has written it")
            }
        }
    }
}

impl std::error::Error for Refusal {}

/// What an access needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Read,
    Write,
}

impl Mode {
    #[inline]
    pub(super) fn conflicts_with(self, other: Self) -> bool {
        self == Self::Write || other == Self::Write
    }
}

/// A protocol's rules, as methods of the state of one variable, `var`. They run under its latch, and never wait.
pub trait Rules: Send + 'static {
    /// What a read asks for if a write is to follow.
    const READ_FOR_UPDATE: Mode;

    /// What a request would be told.
    fn decide(&self, tx: Timestamp, mode: Mode) -> Result<(), Refusal>;

    /// Returns the value as `log`'s transaction sees it.
    fn load<'a, 'v, T: 'static>(
        &mut self,
        log: &'a mut Log<'v>,
        var: &'v dyn Shared,
        value: &'a T,
        mode: Mode,
    ) -> Result<&'a T, Refusal>;

    /// Writes `new`, unless it refuses. What is left in `new` is to be dropped.
    fn store<'v, T: 'static>(
        &mut self,
        log: &mut Log<'v>,
        var: &'v dyn Shared,
        value: &mut T,
        new: &mut Option<Box<T>>,
    ) -> Result<(), Refusal>;

    /// Forgets `tx`, and says whether the value in its log is to become the variable's.
    fn release(&mut self, tx: Timestamp, commits: bool) -> bool;

    /// Prepares the next attempt of a transaction that has just rolled back.
    fn restart<'v>(log: &mut Log<'v>, clock: &'v Clock);
}

impl<S: Scheduler> Protocol for S {
    type Var<T: Clone + Send + Sync + 'static> = Var<T, S>;
    type Transaction<'v> = Transaction<'v, S>;

    fn var<T: Clone + Send + Sync + 'static>(&self, value: T) -> Var<T, S> {
        Var::new(self, value)
    }

    #[inline]
    fn read<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Transaction<'v, S>,
        var: &'v Var<T, S>,
    ) -> Result<T, Conflict> {
        tx.read(var, Mode::Read)
    }

    #[inline]
    fn write<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Transaction<'v, S>,
        var: &'v Var<T, S>,
        value: T,
    ) -> Result<(), Conflict> {
        tx.write(var, Box::new(value))
    }

    #[inline]
    fn modify<'v, T: Clone + Send + Sync + 'static>(
        &self,
        tx: &mut Transaction<'v, S>,
        var: &'v Var<T, S>,
        f: impl FnOnce(T) -> T,
    ) -> Result<(), Conflict> {
        let value = Box::new(f(tx.read(var, S::State::READ_FOR_UPDATE)?));
        tx.write(var, value)
    }

    #[inline]
    fn atomically<'v, R>(
        &'v self,
        f: impl FnMut(&mut Transaction<'v, S>) -> Result<R, Conflict>,
    ) -> R {
        Transaction::run(self, f, |_| true)
    }

    #[inline]
    fn try_atomically<'v, R, E>(
        &'v self,
        f: impl FnMut(&mut Transaction<'v, S>) -> Result<Result<R, E>, Conflict>,
    ) -> Result<R, E> {
        Transaction::run(self, f, Result::is_ok)
    }
}
