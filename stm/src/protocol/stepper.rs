//! A transaction that its caller takes through the rules by hand.

use super::clock::Runner;
use super::request::Mode;
use super::{Refusal, Scheduler, Timestamp, Transaction, Var};
use std::fmt;

/// A transaction that never waits, but says what the protocol has decided. So one thread can play any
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
pub struct Stepper<'v, S: Scheduler> {
    tx: Transaction<'v, S>,
    /// The requests that were told to wait and have not been granted since, by their variable's address.
    waits: Vec<((usize, Mode), Refusal)>,
}

impl<'v, S: Scheduler> Stepper<'v, S> {
    /// Starts a transaction, which is the youngest so far.
    #[must_use]
    pub fn begin(scheduler: &'v S) -> Self {
        Self { tx: Transaction::begin(scheduler, Runner::Stepper), waits: Vec::new() }
    }

    /// The timestamp of its present attempt.
    #[must_use]
    pub fn timestamp(&self) -> Timestamp {
        self.tx.log.timestamp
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
        let result = self.tx.try_load(var, &mut var.latch(), Mode::Read).cloned();
        self.note(var, Mode::Read, result.as_ref().err());
        result
    }

    /// Sets the variable's value. It fails as [`read`](Self::read) does, and then drops `value`.
    pub fn write<T: 'static>(&mut self, var: &'v Var<T, S>, value: T) -> Result<(), Refusal> {
        let result = self.tx.try_write(var, &mut Some(Box::new(value)));
        self.note(var, Mode::Write, result.as_ref().err());
        result
    }

    fn note<T>(&mut self, var: &Var<T, S>, mode: Mode, refusal: Option<&Refusal>) {
        let request = (std::ptr::from_ref(var).addr(), mode);
        self.waits.retain(|(other, _)| *other != request);
        match refusal {
            None => {}
            Some(&wait @ Refusal::Wait(_)) => self.waits.push((request, wait)),
            Some(_) => self.tx.log.end(false),
        }
    }

    /// Makes its writes visible.
    ///
    /// # Errors
    /// If it has rolled back, or has an access that is still waiting. Nothing is committed then.
    pub fn commit(mut self) -> Result<(), Refusal> {
        let refusal = self.tx.doom().or(self.waits.first().map(|&(_, wait)| wait));
        self.tx.log.end(refusal.is_none());
        refusal.map_or(Ok(()), Err)
    }

    /// Starts again, with its accesses undone: with the same timestamp under locking, and a new one under timestamp ordering.
    pub fn restart(&mut self) {
        self.tx.log.end(false);
        self.waits.clear();
        self.tx.begin_again();
    }
}

impl<S: Scheduler> fmt::Debug for Stepper<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stepper").field("timestamp", &self.timestamp()).finish_non_exhaustive()
    }
}
