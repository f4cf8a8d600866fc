//! Runs a closure again and again, until an attempt ends without a conflict.

use super::clock::Privilege;
use super::commit::Conflict;
use super::{Local, Transaction, Wait, wait};
use crate::{StmError, TryError, TryResult};
use latchless::atomic::Backoff;
use latchless::sync::tuned;
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::task::Waker;

/// Conflicts after which a transaction runs with the privilege.
const MAX_CONFLICTS: usize = tuned(8, 1);

/// How an attempt without a conflict ended.
pub(crate) enum Outcome<T, E> {
    /// It committed, or the closure aborted.
    Done(Result<T, E>),
    /// The closure called `retry`. The waker is woken once something that it read has changed.
    Blocked(Wait),
    /// The closure returned `StmError::Failure` of its own accord.
    Failed,
}

/// Runs `body` at most `MAX_CONFLICTS + 1` times. `waker` is called only after a `retry`.
#[inline]
pub(crate) fn run<T, E>(
    body: &impl Fn(&mut Transaction) -> TryResult<T, E>,
    mut waker: impl FnMut() -> Waker,
) -> Outcome<T, E> {
    let local = Local::current();
    let (mut conflicts, mut backoff) = (0, Backoff::new());
    loop {
        let privilege = (conflicts >= MAX_CONFLICTS).then(|| {
            local.count(|stats| &mut stats.pessimistic_runs);
            Privilege::acquire()
        });
        let conflict = match attempt(&local, privilege, body, &mut waker) {
            Ok(outcome) => return outcome,
            Err(conflict) => conflict,
        };
        local.count(|stats| &mut stats.conflicts);
        conflicts += 1;
        match conflict {
            Conflict::Data => backoff.spin(),
            Conflict::Privilege => Privilege::wait_for_holders(),
        }
    }
}

#[inline]
fn attempt<T, E>(
    local: &Local,
    privilege: Option<Privilege>,
    body: &impl Fn(&mut Transaction) -> TryResult<T, E>,
    waker: &mut impl FnMut() -> Waker,
) -> Result<Outcome<T, E>, Conflict> {
    // `reset` can panic if this runs inside a global allocator, which is not supported. The logs then
    // outlive the pin, so they stay borrowed, and the thread can start no more transactions.
    let mut tx = ManuallyDrop::new(local.begin());
    let pin = local.bin.pin();
    if let Some(privilege) = &privilege {
        tx.privileged = true;
        tx.snapshot.set(privilege.snapshot);
    }

    // All user code runs in here, so the clean-up below always follows.
    let mut wait = None;
    let result = panic::catch_unwind(AssertUnwindSafe(|| {
        let result = body(&mut tx);
        if matches!(result, Err(TryError::Stm(StmError::Retry))) && !tx.doomed.get() {
            wait = Some(Wait::register(&tx, waker()));
        }
        result
    }));
    let mut watched = Vec::new();
    let verdict = match &result {
        // Even after a panic: that is what `unwrap` makes of the failed read.
        _ if tx.doomed.get() => Err(Conflict::Data),
        Ok(Ok(_)) => tx.commit(&mut watched),
        _ => Ok(()),
    };
    let committed = verdict.is_ok() && matches!(result, Ok(Ok(_)));
    // SAFETY: that is whether `commit` ran and succeeded.
    unsafe { tx.reset(committed, &local.bin) };
    drop(pin);
    drop(privilege);
    drop(ManuallyDrop::into_inner(tx));

    // Wakers and destructors run from here on, and may start transactions.
    if !watched.is_empty() {
        wait::wake(&watched);
    }
    local.bin.tidy();
    verdict?;
    Ok(match result {
        Ok(Ok(value)) => {
            local.count(|stats| &mut stats.commits);
            Outcome::Done(Ok(value))
        }
        Ok(Err(TryError::Abort(error))) => {
            local.count(|stats| &mut stats.aborts);
            Outcome::Done(Err(error))
        }
        Ok(Err(TryError::Stm(_))) => wait.map_or(Outcome::Failed, Outcome::Blocked),
        Err(panic) => panic::resume_unwind(panic),
    })
}
