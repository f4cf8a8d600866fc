//! Runs a closure under a scheduler: waits when it is told to, and starts again after a rollback.

use super::log::Log;
use super::scheduler::{Mode, Rules};
use super::var::Shared;
use super::{Conflict, Refusal, Scheduler, Var};
use latchless::atomic::Backoff;
use latchless::sync::per_thread;
use std::cell::Cell;
use std::fmt;

per_thread! {
    /// Whether a closure is running. A transaction inside it could wait for its own thread.
    static IS_INSIDE: Cell<bool> = const { Cell::new(false) };
}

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
    doom: Option<(&'v dyn Shared, Mode, Refusal)>,
}

impl<'v, S: Scheduler> Transaction<'v, S> {
    #[inline]
    pub(super) fn begin(scheduler: &'v S) -> Self {
        assert_outside();
        Self { scheduler, log: Log::new(scheduler.clock().tick()), doom: None }
    }

    #[inline]
    pub(super) fn run<R, E>(
        &mut self,
        mut f: impl FnMut(&mut Self) -> Result<Result<R, E>, Conflict>,
    ) -> Result<R, E> {
        loop {
            let inside = Inside::enter();
            let result = f(self);
            drop(inside);
            if self.doom.is_none()
                && let Ok(result) = result
            {
                self.log.end(result.is_ok());
                return result;
            }
            self.log.end(false);
            // Here, with no lock held and the clock running: its destructor may run a transaction.
            drop(result);
            self.restart();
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
            match self.try_read(var, mode) {
                Ok(value) => return Ok(value),
                Err(refusal) => self.obey(var, mode, refusal)?,
            }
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
            self.obey(var, Mode::Write, refusal)?;
        }
        Ok(())
    }

    #[cold]
    fn obey(&self, var: &dyn Shared, mode: Mode, refusal: Refusal) -> Result<(), Conflict> {
        let Refusal::Wait(_) = refusal else { return Err(Conflict(())) };
        var.wait_out(self.log.timestamp, mode, refusal);
        Ok(())
    }

    #[inline]
    pub(super) fn try_read<T: Clone + 'static>(
        &mut self,
        var: &'v Var<T, S>,
        mode: Mode,
    ) -> Result<T, Refusal> {
        self.check(var)?;
        let item = &mut *var.latch();
        match item.state.load(&mut self.log, var, &item.value, mode) {
            Ok(value) => Ok(value.clone()),
            Err(refusal) => Err(self.note(var, mode, refusal)),
        }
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
        result.map_err(|refusal| self.note(var, Mode::Write, refusal))
    }

    #[inline]
    fn check<T>(&self, var: &Var<T, S>) -> Result<(), Refusal> {
        assert!(
            var.owner == self.scheduler.clock().id,
            "the variable was made by another protocol value than the one that runs this transaction"
        );
        self.doom().map_or(Ok(()), Err)
    }

    fn note(&mut self, var: &'v dyn Shared, mode: Mode, refusal: Refusal) -> Refusal {
        if !matches!(refusal, Refusal::Wait(_)) {
            self.doom = Some((var, mode, refusal));
        }
        refusal
    }
}

#[inline]
pub(super) fn assert_outside() {
    assert!(
        !IS_INSIDE.with(Cell::get),
        "a transaction was started inside a transaction; pass the `&mut Transaction` on instead"
    );
}

struct Inside;

impl Inside {
    #[inline]
    fn enter() -> Self {
        IS_INSIDE.with(|is_inside| is_inside.set(true));
        Self
    }
}

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        IS_INSIDE.with(|is_inside| is_inside.set(false));
    }
}

impl<S: Scheduler> fmt::Debug for Transaction<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("timestamp", &self.log.timestamp)
            .finish_non_exhaustive()
    }
}
