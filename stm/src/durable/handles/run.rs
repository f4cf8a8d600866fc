//! Runs a closure as one of a log's transactions, and waits for the disk after it.

use super::pending::{Pending, Ticket};
use crate::atomically::run_async;
use crate::drivers::Patient;
use crate::durable::log::Log;
use crate::durable::log::room::Promise;
use crate::durable::{Durability, Error};
use crate::engine::{Committed, Driver, Ending, Step, transact};
use crate::{StmResult, Transaction, TryError};
use std::cell::RefCell;
use std::sync::Arc;

/// How the store has ended an attempt, whatever its closure said.
enum Verdict {
    /// It is to commit, with a record.
    Admitted {
        _promise: Option<Promise>,
    },
    /// It ends as its closure has said, with no record.
    Unlogged(Ending),
    Conflict,
    Refused(Error),
}

struct Attempt<R> {
    /// What the closure returned, if it ran. It stays here even if overruled, to be dropped outside the attempt.
    result: Option<R>,
    verdict: Verdict,
    /// The last record that it has seen, if readers wait for that.
    seen: u64,
    /// They run once the commit is as safe as the store promises.
    actions: Option<Box<Committed>>,
}

impl<R> Step for Attempt<R> {
    #[inline]
    fn ending(&self) -> Ending {
        match self.verdict {
            Verdict::Admitted { .. } => Ending::Commit,
            Verdict::Unlogged(ending) => ending,
            Verdict::Conflict => Ending::Failure,
            Verdict::Refused(_) => Ending::Abort,
        }
    }
}

impl<R: Step> Attempt<R> {
    #[inline]
    fn make(log: &Arc<Log>, tx: &mut Transaction, f: impl FnOnce(&mut Transaction) -> R) -> Self {
        if let Err(error) = log.check_before() {
            return Self { result: None, verdict: Verdict::Refused(error), seen: 0, actions: None };
        }
        tx.begin_journal(log);
        let result = f(tx);
        let seen =
            if log.stamps.is_some() { tx.seen().unwrap_or_else(|| log.appended()) } else { 0 };
        let verdict = judge(log, tx, result.ending());
        let is_commit =
            matches!(verdict, Verdict::Admitted { .. } | Verdict::Unlogged(Ending::Commit));
        let actions = if is_commit { tx.take_actions() } else { None };
        Self { result: Some(result), verdict, seen, actions }
    }

    /// Splits the last attempt into its result, and what is left to do.
    #[inline(always)]
    fn end(self, log: &Log) -> Result<(R, Ended), Error> {
        let record = match self.verdict {
            Verdict::Admitted { .. } => log.awaited(),
            Verdict::Unlogged(_) => self.seen,
            Verdict::Refused(error) => return Err(error),
            Verdict::Conflict => unreachable!("that attempt is run again"),
        };
        Ok((self.result.expect("the closure has run"), Ended { record, actions: self.actions }))
    }
}

/// What is left to do once a transaction has ended in memory: wait for this record, and then run these.
struct Ended {
    record: u64,
    actions: Option<Box<Committed>>,
}

impl Ended {
    #[inline(always)]
    fn finish(self, log: &Log) -> Result<(), Error> {
        log.wait_for(self.record)?;
        if let Some(actions) = self.actions {
            actions.run();
        }
        Ok(())
    }

    /// Does now only what cannot be left for later.
    fn into_ticket(self, log: &Arc<Log>) -> Result<Ticket, Error> {
        let Self { record, actions } = self;
        let now = match log.durability {
            Durability::Synced => match actions.map(Committed::into_portable).transpose() {
                Ok(actions) => return Ok(Ticket::new(log, record, actions)),
                // They cannot leave this thread, and a future or a `Pending` can.
                Err(actions) => Self { record, actions: Some(actions) },
            },
            Durability::Buffered => Self { record: 0, actions },
        };
        now.finish(log).map(|()| Ticket::new(log, record, None))
    }

    /// `into_ticket`, for a caller that wants a sync in any store, and may not wait for it yet.
    fn submit(self, log: &Arc<Log>) -> Result<Ticket, Error> {
        match log.durability {
            Durability::Synced => {
                log.start_sync(self.record);
                self.into_ticket(log)
            }
            // A buffered store keeps no stamps, so the transaction may have seen any record.
            Durability::Buffered => Self { record: log.appended(), ..self }.into_ticket(log),
        }
    }
}

#[inline]
fn judge(log: &Arc<Log>, tx: &mut Transaction, ending: Ending) -> Verdict {
    match ending {
        Ending::Commit => match tx.end_journal(log) {
            Ok(record) if record.bytes.is_empty() => Verdict::Unlogged(ending),
            Ok(record) => log
                .admit(record)
                .map_or_else(Verdict::Refused, |_promise| Verdict::Admitted { _promise }),
            Err(TryError::Abort(refusal)) => Verdict::Refused(Error::refused(refusal)),
            Err(TryError::Stm(_)) => Verdict::Conflict,
        },
        // With no read of its own, the `retry` is a mistake, which the engine must still see.
        Ending::Retry if tx.has_read() => match log.watch(tx) {
            Ok(Ok(())) => Verdict::Unlogged(ending),
            Ok(Err(stopped)) => Verdict::Refused(stopped),
            Err(_) => Verdict::Conflict,
        },
        Ending::Retry | Ending::Abort | Ending::Failure => Verdict::Unlogged(ending),
    }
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
    run_in_memory(log, driver, f, result)?.finish(log)
}

#[inline]
fn run_in_memory<R: Step>(
    log: &Arc<Log>,
    driver: &mut impl Driver,
    f: impl Fn(&mut Transaction) -> R,
    result: &mut Option<R>,
) -> Result<Ended, Error> {
    let (result, mut last) = (RefCell::new(result), None);
    let in_place = |tx: &mut Transaction| {
        _ = result.borrow_mut().insert(f(tx));
        InPlace(&result)
    };
    let mut seen = 0;
    let attempt = |tx: &mut Transaction| {
        let attempt = Attempt::make(log, tx, in_place);
        seen = attempt.seen;
        attempt
    };
    transact(driver, attempt, &mut last);
    // Even a timeout tells of what the transaction has seen.
    let Some(last) = last else { return Ok(Ended { record: seen, actions: None }) };
    let (in_place, ended) = last.end(log)?;
    std::mem::forget(in_place);
    Ok(ended)
}

/// Commits in the poll that returns. `finish` follows in that poll too, since a future that held an action would not
/// be `Send`.
async fn commit_in_task<R: Step>(
    log: &Arc<Log>,
    f: impl Fn(&mut Transaction) -> R,
    finish: fn(Ended, &Arc<Log>) -> Result<Ticket, Error>,
) -> Result<(R, Ticket), Error> {
    let (result, ended) = run_async(move |tx| Attempt::make(log, tx, &f)).await.end(log)?;
    Ok((result, finish(ended, log)?))
}

pub(crate) async fn run_in_task<R: Step>(
    log: &Arc<Log>,
    f: impl Fn(&mut Transaction) -> R,
) -> Result<R, Error> {
    let (result, ticket) = commit_in_task(log, f, Ended::into_ticket).await?;
    Pending::new((), ticket).await?;
    log.check_buffered()?;
    Ok(result)
}

/// Waits for room in the backlog before the commit, and for nothing after it. If that fails, the attempt says so.
pub(crate) fn submit<T>(
    log: &Arc<Log>,
    f: impl Fn(&mut Transaction) -> StmResult<T>,
) -> Result<Pending<T>, Error> {
    _ = log.sync_through(log.overdue());
    let mut result = None;
    let ticket = run_in_memory(log, &mut Patient, f, &mut result)?.submit(log)?;
    let Some(Ok(value)) = result else { unreachable!("nothing gives up") };
    Ok(Pending::new(value, ticket))
}

pub(crate) async fn submit_in_task<T>(
    log: &Arc<Log>,
    f: impl Fn(&mut Transaction) -> StmResult<T>,
) -> Result<Pending<T>, Error> {
    _ = log.sync_through_async(log.overdue()).await;
    let (result, ticket) = commit_in_task(log, f, Ended::submit).await?;
    Ok(Pending::new(result.expect("only a commit ends it"), ticket))
}
