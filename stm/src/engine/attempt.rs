//! One attempt at a transaction, from its closure to its clean-up.
//!
//! Nearly every transaction commits at its first attempt, so that one is inlined, and does not set up a [`Run`].
//! The rest is compiled once, and calls the closure through a pointer. The closure keeps its own result, so
//! the engine never copies one, however large.

use super::locks::LockWait;
use super::reclaim::Opened;
use super::run::{Outcome, Pause, Run};
use super::signal::Wakes;
use super::transaction::{Conflict, Mode};
use super::wait::Wait;
use super::{Local, Transaction};
use std::any::Any;
use std::cell::{RefCell, RefMut};
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};

/// How a closure has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Commit,
    Abort,
    Retry,
    /// It returned `StmError::Failure`.
    Failure,
}

/// The clean-up can panic if this runs inside a global allocator, which is not supported. The logs then
/// outlive the attempt, so they stay borrowed, and the thread can start no more transactions.
type Logs<'a> = ManuallyDrop<RefMut<'a, Transaction>>;

/// An attempt whose closure has ended, and that is not committed or cleaned up.
pub(crate) struct Unfinished<'a> {
    local: &'a Local,
    tx: Logs<'a>,
    entered: Opened,
    ending: Result<Ending, Box<dyn Any + Send>>,
}

/// Makes a first attempt with `body`. Unless that commits, calls `otherwise`, which must give the attempt to
/// [`Run::finish`]. It gets `None` if `body` has not run, and a `Run` has to start from the beginning.
#[inline(always)]
pub(crate) fn first_attempt<S>(
    state: &mut S,
    body: impl FnOnce(&mut S, &mut Transaction) -> Ending,
    otherwise: impl FnOnce(&mut S, Option<Unfinished>),
) {
    // SAFETY: the reference is not kept beyond this call.
    let Some(local) = (unsafe { Local::if_alive() }) else { return otherwise(state, None) };
    let Some(tx) = local.transaction.try_borrow_mut().ok() else { return otherwise(state, None) };
    let (mut tx, entered) = (ManuallyDrop::new(tx), local.garbage.presence.enter());
    let ending = match panic::catch_unwind(AssertUnwindSafe(|| body(state, &mut tx))) {
        Ok(Ending::Commit) if tx.doomed.get().is_none() && tx.commit() => {
            return end_committed(local, tx, entered);
        }
        ending => ending,
    };
    otherwise(state, Some(Unfinished { local, tx, entered, ending }));
}

#[inline(always)]
fn end_committed(local: &Local, mut tx: Logs, entered: Opened) {
    if tx.is_plain.get() && !local.has_chores() {
        tx.reset_plain();
        local.garbage.presence.leave(entered);
        drop(ManuallyDrop::into_inner(tx));
    } else {
        end_committed_slowly(local, ManuallyDrop::into_inner(tx), entered);
    }
}

#[inline(never)]
fn end_committed_slowly(local: &Local, tx: RefMut<Transaction>, entered: Opened) {
    let tx = ManuallyDrop::new(tx);
    if tx.may_be_watched {
        let mut wakes = Wakes::default();
        tx.wake_watchers(&mut wakes);
        // SAFETY: the commit has succeeded.
        unsafe { end(local, tx, entered, true) };
        wakes.deliver();
    } else {
        // SAFETY: the commit has succeeded.
        unsafe { end(local, tx, entered, true) };
    }
    local.garbage.tidy();
    local.count(|stats| &mut stats.commits);
}

pub(crate) type Body<'a> = &'a mut dyn FnMut(&mut Transaction) -> Ending;

impl Run {
    /// Runs `body`, and commits if it asks for that and has had no conflict.
    pub(crate) fn attempt(&mut self, body: Body) -> Outcome {
        let local = Local::current();
        match local.transaction.try_borrow_mut() {
            Ok(tx) => self.attempt_with(&local, ManuallyDrop::new(tx), body),
            Err(_) => self.attempt_nested(&local, body),
        }
    }

    #[cold]
    fn attempt_nested(&mut self, local: &Local, body: Body) -> Outcome {
        local.assert_outside(
            "a transaction was started inside a transaction; pass the `&mut Transaction` on instead",
        );
        local.is_in_nested.set(true);
        local.has_nested.set(true);
        self.limit_all_waits();
        let tx = RefCell::new(Transaction::new());
        let attempt = || self.attempt_with(local, ManuallyDrop::new(tx.borrow_mut()), body);
        let outcome = panic::catch_unwind(AssertUnwindSafe(attempt));
        local.is_in_nested.set(false);
        outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))
    }

    fn attempt_with(&mut self, local: &Local, mut tx: Logs, body: Body) -> Outcome {
        let entered = local.garbage.presence.enter();
        // All user code runs in here, so the clean-up always follows.
        let ending = panic::catch_unwind(AssertUnwindSafe(|| {
            if self.prepare(local, &mut tx) { body(&mut tx) } else { Ending::Failure }
        }));
        self.finish(Unfinished { local, tx, entered, ending })
    }

    pub(crate) fn finish(
        &mut self,
        Unfinished { local, mut tx, entered, ending }: Unfinished,
    ) -> Outcome {
        let committed =
            tx.doomed.get().is_none() && matches!(ending, Ok(Ending::Commit)) && tx.commit();
        // It counts even after a panic: that is what `unwrap` makes of a failed read.
        let conflict = tx.doomed.take();
        let mut wakes = Wakes::default();
        if tx.mode == Mode::Locking {
            tx.locks.get_mut().release_all(&mut wakes);
        }
        if committed && tx.may_be_watched {
            tx.wake_watchers(&mut wakes);
        }
        let pause = match (conflict, &ending) {
            (Some(Conflict::Held(var)), _) => {
                // SAFETY: the attempt has used a handle to the variable, and has not ended.
                LockWait::register(unsafe { var.get() }, self.head_start()).map(Pause::Lock)
            }
            (None, Ok(Ending::Retry)) => Some(Pause::Retry(Wait::register(&mut tx))),
            _ => None,
        };
        self.take_back(&mut tx);
        // SAFETY: that is whether `commit` ran and succeeded.
        unsafe { end(local, tx, entered, committed) };

        // Wakers and destructors run from here on, and may start transactions.
        wakes.deliver();
        self.set_pause(pause);
        local.garbage.tidy();
        match conflict {
            Some(conflict) => self.after_conflict(local, conflict),
            None => self.after(local, ending.unwrap_or_else(|panic| panic::resume_unwind(panic))),
        }
    }
}

/// # Safety
/// As for `Transaction::reset`.
#[inline(always)]
unsafe fn end(local: &Local, mut tx: Logs, entered: Opened, committed: bool) {
    // SAFETY: as the caller says.
    unsafe { tx.reset(committed, &local.garbage) };
    if let Some(pinned) = tx.pin.take() {
        local.garbage.presence.unpin(pinned);
    }
    local.garbage.presence.leave(entered);
    drop(ManuallyDrop::into_inner(tx));
}
