//! How each kind of caller waits between two attempts.

use crate::engine::{Driver, Ending, Outcome, Run, Step};
use crate::{StmError, TransactionControl, TryError};
use latchless::sync::Deadline;
use std::task::Waker;
use std::time::Duration;

impl Step for StmError {
    #[inline]
    fn ending(&self) -> Ending {
        match self {
            Self::Retry => Ending::Retry,
            Self::Failure => Ending::Failure,
        }
    }
}

impl<E> Step for TryError<E> {
    #[inline]
    fn ending(&self) -> Ending {
        match self {
            Self::Stm(error) => error.ending(),
            Self::Abort(_) => Ending::Abort,
        }
    }
}

impl<T, E: Step> Step for Result<T, E> {
    #[inline]
    fn ending(&self) -> Ending {
        match self {
            Ok(_) => Ending::Commit,
            Err(error) => error.ending(),
        }
    }
}

/// Parks as `outcome` asks, and says whether to make another attempt.
fn park(run: &mut Run, outcome: Outcome) -> bool {
    match outcome {
        Outcome::Conflict => true,
        Outcome::Held | Outcome::Retry => run.wait(),
        Outcome::Failed => run.has_time(),
        Outcome::Done | Outcome::TimedOut => false,
    }
}

/// A thread that waits for as long as it takes.
pub(crate) struct Patient;

impl Driver for Patient {
    fn run(&mut self) -> Run {
        Run::new(None)
    }

    fn goes_on(&mut self, run: &mut Run, outcome: Outcome) -> bool {
        park(run, outcome)
    }
}

/// A thread with a deadline.
pub(crate) struct Timed(Option<Deadline>);

impl Timed {
    #[inline]
    pub(crate) fn new(timeout: Duration) -> Self {
        Self(Some(Deadline::after(Some(timeout))))
    }
}

impl Driver for Timed {
    fn run(&mut self) -> Run {
        Run::new(self.0.take())
    }

    fn goes_on(&mut self, run: &mut Run, outcome: Outcome) -> bool {
        park(run, outcome)
    }
}

/// A thread that asks a callback.
pub(crate) struct Controlled<'a>(pub(crate) &'a mut dyn FnMut(StmError) -> TransactionControl);

impl Driver for Controlled<'_> {
    fn run(&mut self) -> Run {
        Run::new(None)
    }

    fn goes_on(&mut self, run: &mut Run, outcome: Outcome) -> bool {
        let control = match outcome {
            Outcome::Retry => self.0(StmError::Retry),
            Outcome::Failed => self.0(StmError::Failure),
            _ => TransactionControl::Retry,
        };
        control == TransactionControl::Retry && park(run, outcome)
    }
}

/// A thread whose first attempt is irrevocable, and its last.
pub(crate) struct Once;

impl Driver for Once {
    fn starts_with_run(&self) -> bool {
        true
    }

    fn run(&mut self) -> Run {
        Run::irrevocable()
    }

    fn goes_on(&mut self, _: &mut Run, _: Outcome) -> bool {
        false
    }
}

/// One poll of a task. Each makes a fresh attempt, so a changed waker needs no special care.
pub(crate) struct Polled<'a> {
    /// What the task keeps between polls.
    pub(crate) run: &'a mut Option<Run>,
    pub(crate) waker: &'a Waker,
}

impl Driver for Polled<'_> {
    #[inline]
    fn starts_with_run(&self) -> bool {
        self.run.is_some()
    }

    fn run(&mut self) -> Run {
        self.run.take().unwrap_or_else(Run::for_task)
    }

    fn goes_on(&mut self, run: &mut Run, outcome: Outcome) -> bool {
        match outcome {
            Outcome::Conflict if !run.is_starving() => return true,
            Outcome::Retry | Outcome::Held => run.notify(self.waker),
            _ => self.waker.wake_by_ref(),
        }
        false
    }

    fn keep(&mut self, run: Run) {
        *self.run = Some(run);
    }
}
