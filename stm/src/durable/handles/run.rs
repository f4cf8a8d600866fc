//! Runs a closure as one of a log's transactions, and waits for the disk after it.

use crate::atomically::run_async;
use crate::durable::Error;
use crate::durable::log::Log;
use crate::engine::{Driver, Ending, Step, transact};
use crate::{Transaction, TryError};
use std::cell::RefCell;
use std::sync::Arc;

/// How the store has ended an attempt, whatever its closure said.
enum Verdict {
    Agreed { ending: Ending, has_logged: bool },
    Conflict,
    Refused(Error),
}

struct Attempt<R> {
    /// What the closure returned, if it ran. It stays here even if overruled, to be dropped outside the attempt.
    result: Option<R>,
    verdict: Verdict,
}

impl<R> Step for Attempt<R> {
    #[inline]
    fn ending(&self) -> Ending {
        match self.verdict {
            Verdict::Agreed { ending, .. } => ending,
            Verdict::Conflict => Ending::Failure,
            Verdict::Refused(_) => Ending::Abort,
        }
    }
}

impl<R: Step> Attempt<R> {
    #[inline]
    fn make(log: &Arc<Log>, tx: &mut Transaction, f: impl FnOnce(&mut Transaction) -> R) -> Self {
        if let Err(error) = log.check_before() {
            return Self { result: None, verdict: Verdict::Refused(error) };
        }
        tx.begin_journal(log);
        let result = f(tx);
        Self { verdict: judge(log, tx, result.ending()), result: Some(result) }
    }

    /// The record to wait for, after the last attempt.
    #[inline]
    fn awaited(&self, log: &Log) -> Result<u64, Error> {
        match &self.verdict {
            Verdict::Agreed { has_logged, .. } => Ok(log.awaited(*has_logged)),
            Verdict::Refused(error) => Err(error.clone()),
            Verdict::Conflict => unreachable!("that attempt is run again"),
        }
    }
}

fn judge(log: &Arc<Log>, tx: &mut Transaction, ending: Ending) -> Verdict {
    let has_logged = match ending {
        Ending::Commit => match tx.end_journal(log) {
            Ok(len) => log.check_len(len).map(|()| len > 0),
            Err(TryError::Abort(refusal)) => Err(Error::refused(refusal)),
            Err(TryError::Stm(_)) => return Verdict::Conflict,
        },
        // With no read of its own, the `retry` is a mistake, which the engine must still see.
        Ending::Retry if tx.has_read() => match log.watch(tx) {
            Ok(health) => health.map(|()| false),
            Err(_) => return Verdict::Conflict,
        },
        Ending::Retry | Ending::Abort | Ending::Failure => Ok(false),
    };
    has_logged.map_or_else(Verdict::Refused, |has_logged| Verdict::Agreed { ending, has_logged })
}

/// Stands for a result that is in the caller's frame, and drops that. A debug build would copy the result itself on
/// the stack at every step.
struct InPlace<'a, 'r, R>(&'a RefCell<&'r mut Option<R>>);

impl<R: Step> Step for InPlace<'_, '_, R> {
    #[inline]
    fn ending(&self) -> Ending {
        self.0.borrow().as_ref().expect("the closure has returned").ending()
    }
}

impl<R> Drop for InPlace<'_, '_, R> {
    fn drop(&mut self) {
        **self.0.borrow_mut() = None;
    }
}

/// Leaves in `result` what `f` has committed or aborted with, or nothing if `driver` gives up.
#[inline]
pub(crate) fn run<R: Step>(
    log: &Arc<Log>,
    driver: &mut impl Driver,
    f: impl Fn(&mut Transaction) -> R,
    result: &mut Option<R>,
) -> Result<(), Error> {
    let (result, mut last) = (RefCell::new(result), None);
    let in_place = |tx: &mut Transaction| {
        _ = result.borrow_mut().insert(f(tx));
        InPlace(&result)
    };
    transact(driver, |tx| Attempt::make(log, tx, in_place), &mut last);
    // Even a timeout tells of what the transaction has seen.
    let Some(last) = last else { return log.wait_for(log.awaited(false)) };
    let awaited = last.awaited(log)?;
    std::mem::forget(last.result);
    log.wait_for(awaited)
}

pub(crate) async fn run_in_task<R: Step>(
    log: &Arc<Log>,
    f: impl Fn(&mut Transaction) -> R,
) -> Result<R, Error> {
    let last = run_async(move |tx| Attempt::make(log, tx, &f)).await;
    let awaited = last.awaited(log)?;
    log.wait_for_async(awaited).await?;
    Ok(last.result.expect("the closure has run"))
}
