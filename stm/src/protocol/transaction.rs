//! Runs a closure under a scheduler: waits when it is told to, and starts again after a rollback.

use super::clock::Runner;
use super::log::Log;
use super::request::{Mode, Shared};
use super::scheduler::Rules;
use super::var::Item;
use super::{Conflict, Protocol, Refusal, Scheduler, Var};
use crate::engine::Guest;
use crate::stats;
use latchless::atomic::Backoff;
use std::any::Any;
use std::{fmt, panic};

/// A running transaction of a [`Scheduler`], which [`Protocol::atomically`](super::Protocol::atomically) lends to
/// its closure.
///
/// ```
/// use latchless_stm::protocol::{Conflict, Protocol, Transaction, TwoPhaseLocking, Var};
///
/// type Bank = TwoPhaseLocking;
///
/// fn empty<'v>(bank: &Bank, tx: &mut Transaction<'v, Bank>, var: &'v Var<u8, Bank>) -> Result<(), Conflict> {
///     bank.write(tx, var, 0)
/// }
///
/// let bank = Bank::new();
/// let var = bank.var(7);
/// bank.atomically(|tx| empty(&bank, tx, &var));
/// ```
pub struct Transaction<'v, S: Scheduler> {
    scheduler: &'v S,
    pub(super) log: Log<'v>,
    /// The request because of which the attempt has to roll back, whatever the closure makes of that.
    doom: Option<Doom<'v>>,
}

impl<'v, S: Scheduler> Transaction<'v, S> {
    #[inline(always)]
    pub(super) fn begin(scheduler: &'v S, runner: Runner) -> Self {
        Self { scheduler, log: Log::new(scheduler.clock().tick(runner), runner), doom: None }
    }

    /// `asks_to_commit` tells a commit from an abort.
    #[inline]
    pub(super) fn run<R>(
        scheduler: &'v S,
        mut f: impl FnMut(&mut Self) -> Result<R, Conflict>,
        asks_to_commit: impl Fn(&R) -> bool,
    ) -> R {
        let thread = Guest::new();
        let mut tx = Self::begin(scheduler, Runner::Closure);
        // It stays in this frame, since a debug build copies it on the stack at each move.
        let mut result = None;
        loop {
            let ending = thread.attempt(|| result = Some(f(&mut tx)));
            let is_doomed = tx.doom.is_some();
            let commits =
                !is_doomed && matches!(&result, Some(Ok(result)) if asks_to_commit(result));
            tx.log.end(commits);
            thread.tidy();
            // A doomed one's panic is what `unwrap` makes of a failed access.
            if !is_doomed && let Err(panic) = ending {
                panic::resume_unwind(panic);
            }
            if !is_doomed && let Some(Ok(result)) = result {
                stats::count(|stats| if commits { &mut stats.commits } else { &mut stats.aborts });
                return result;
            }
            // Here, with no lock held and the clock running: its destructor may run a transaction.
            result = None;
            drop(ending);
            stats::count(|stats| &mut stats.conflicts);
            tx.restart();
        }
    }

    /// Follows a rollback.
    #[cold]
    fn restart(&mut self) {
        self.log.rollbacks += 1;
        // The winner gets through much more if it is left alone for a few microseconds.
        let mut backoff = Backoff::new();
        for _ in 0..=self.log.rollbacks.min(2) {
            backoff.spin();
        }
        // It would only die again. It holds nothing now, so this wait is no part of a deadlock.
        if let Some((var, mode, refusal @ Refusal::Die(_))) = self.doom {
            var.wait_out(self.log.timestamp, mode, refusal);
            self.log.died_at = Some(var);
        }
        self.begin_again();
    }

    /// Starts the next attempt, once the log is empty.
    pub(super) fn begin_again(&mut self) {
        self.doom = None;
        S::State::restart(&mut self.log, self.scheduler.clock());
    }

    pub(super) fn doom(&self) -> Option<Refusal> {
        self.doom.map(|(.., refusal)| refusal)
    }

    #[inline]
    pub(super) fn read<T: Clone + 'static>(
        &mut self,
        var: &'v Var<T, S>,
        mode: Mode,
    ) -> Result<T, Conflict> {
        loop {
            let refusal = match self.try_load(var, &mut var.latch(), mode) {
                Ok(value) => return Ok(value.clone()),
                Err(refusal) => refusal,
            };
            self.obey(var, mode, refusal)?;
        }
    }

    #[inline]
    pub(super) fn write<T: 'static>(
        &mut self,
        var: &'v Var<T, S>,
        value: Box<T>,
    ) -> Result<(), Conflict> {
        let mut value = Some(value);
        while let Err(refusal) = self.try_write(var, &mut value) {
            if let Err(conflict) = self.obey(var, Mode::Write, refusal) {
                self.log.refused.extend(value.map(|value| value as Box<dyn Any>));
                return Err(conflict);
            }
        }
        Ok(())
    }

    #[cold]
    fn obey(&self, var: &dyn Shared, mode: Mode, refusal: Refusal) -> Result<(), Conflict> {
        let Refusal::Wait(_) = refusal else { return Err(Conflict(())) };
        var.wait_out(self.log.timestamp, mode, refusal);
        Ok(())
    }

    /// `item` is under `var`'s latch. The caller clones, since a debug build copies a result on the stack.
    #[inline]
    pub(super) fn try_load<'a, T: 'static>(
        &'a mut self,
        var: &'v Var<T, S>,
        item: &'a mut Item<T, S::State>,
        mode: Mode,
    ) -> Result<&'a T, Refusal> {
        self.check(var)?;
        let result = item.state.load(&mut self.log, var, &item.value, mode);
        result.inspect_err(|&refusal| self.doom = doom_of(var, mode, refusal))
    }

    #[inline]
    pub(super) fn try_write<T: 'static>(
        &mut self,
        var: &'v Var<T, S>,
        new: &mut Option<Box<T>>,
    ) -> Result<(), Refusal> {
        self.check(var)?;
        let item = &mut *var.latch();
        let result = item.state.store(&mut self.log, var, &mut item.value, new);
        result.inspect_err(|&refusal| self.doom = doom_of(var, Mode::Write, refusal))
    }

    #[inline]
    fn check<T>(&self, var: &Var<T, S>) -> Result<(), Refusal> {
        assert!(
            var.owner == self.scheduler.clock().id,
            "the variable was made by another protocol value than the one that runs this transaction"
        );
        self.doom().map_or(Ok(()), Err)
    }
}

/// A request with a refusal that means a rollback.
type Doom<'v> = (&'v dyn Shared, Mode, Refusal);

fn doom_of(var: &dyn Shared, mode: Mode, refusal: Refusal) -> Option<Doom<'_>> {
    (!matches!(refusal, Refusal::Wait(_))).then_some((var, mode, refusal))
}

impl<S: Scheduler> fmt::Debug for Transaction<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("timestamp", &self.log.timestamp)
            .finish_non_exhaustive()
    }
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
