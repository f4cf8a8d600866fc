//! A transaction that its caller takes through the rules by hand.

use super::scheduler::Mode;
use super::transaction::assert_outside;
use super::{Refusal, Scheduler, Timestamp, Transaction, Var};
use std::fmt;

/// A transaction whose accesses never wait, but say what the protocol has decided. So one thread can play any
/// schedule, by the code that [`Protocol::atomically`](super::Protocol::atomically) runs. Dropping it rolls it back.
///
/// Its locks and pending writes are real: a thread that waits for its own stepper in `atomically` waits for ever.
///
/// ```
/// use latchless_stm::protocol::{Protocol, Refusal, Stepper, TwoPhaseLocking};
///
/// let bank = TwoPhaseLocking::new();
/// let (a, b) = (bank.var(0), bank.var(0));
/// let (mut older, mut younger) = (Stepper::begin(&bank), Stepper::begin(&bank));
/// assert_eq!((older.write(&a, 1), younger.write(&b, 2)), (Ok(()), Ok(())));
/// // This would be a deadlock.
/// assert_eq!(older.read(&b), Err(Refusal::Wait(2)));
/// assert_eq!(younger.read(&a), Err(Refusal::Die(1)));
/// assert_eq!((older.read(&b), older.commit()), (Ok(0), Ok(())));
/// younger.restart();
/// assert_eq!(younger.read(&a), Ok(1));
/// ```
pub struct Stepper<'v, S: Scheduler>(Transaction<'v, S>);

impl<'v, S: Scheduler> Stepper<'v, S> {
    /// Starts a transaction, which is the youngest so far.
    ///
    /// # Panics
    /// If it is called inside [`Protocol::atomically`](super::Protocol::atomically) of a scheduler.
    #[must_use]
    pub fn begin(scheduler: &'v S) -> Self {
        Self(Transaction::begin(scheduler))
    }

    /// The timestamp of its present attempt.
    #[must_use]
    pub fn timestamp(&self) -> Timestamp {
        self.0.log.timestamp
    }

    /// Returns a clone of the variable's value.
    ///
    /// # Errors
    /// After [`Refusal::Wait`], ask again later. Any other has rolled it back, and is the answer to every call
    /// until [`restart`](Self::restart).
    ///
    /// # Panics
    /// If `var` is from another protocol value.
    pub fn read<T: Clone + 'static>(&mut self, var: &'v Var<T, S>) -> Result<T, Refusal> {
        let result = self.0.try_read(var, Mode::Read);
        self.roll_back_if_doomed();
        result
    }

    /// Sets the variable's value. It fails as [`read`](Self::read) does, and then drops `value`.
    pub fn write<T: 'static>(&mut self, var: &'v Var<T, S>, value: T) -> Result<(), Refusal> {
        let result = self.0.try_write(var, &mut Some(Box::new(value)));
        self.roll_back_if_doomed();
        result
    }

    fn roll_back_if_doomed(&mut self) {
        if self.0.doom().is_some() {
            self.0.log.end(false);
        }
    }

    /// Commits the accesses that were not refused.
    ///
    /// # Errors
    /// If it has rolled back.
    pub fn commit(mut self) -> Result<(), Refusal> {
        let doom = self.0.doom();
        self.0.log.end(doom.is_none());
        doom.map_or(Ok(()), Err)
    }

    /// Starts again, with its accesses undone: with the same timestamp under locking, and a new one under timestamp ordering.
    /// It never keeps others from starting, however often it is called.
    ///
    /// # Panics
    /// As [`begin`](Self::begin) does.
    pub fn restart(&mut self) {
        assert_outside();
        self.0.log.end(false);
        self.0.begin_again();
    }
}

impl<S: Scheduler> fmt::Debug for Stepper<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stepper").field("timestamp", &self.timestamp()).finish_non_exhaustive()
    }
}
