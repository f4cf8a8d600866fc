//! The loop of attempts, and the start and end of each.
//!
//! Nearly every transaction commits at its first attempt, so that path is inlined with the closure, and sets up
//! nothing. Any other gets a [`Course`], and code that is compiled once. A result stays in the caller's frame,
//! so the engine never copies one, however large.

use super::local::NESTED;
use super::locks::LockWait;
use super::run::{Outcome, Pause, Run};
use super::signal::Wakes;
use super::transaction::{Conflict, Mode};
use super::wait::Wait;
use super::{Local, LocalRef, Transaction};
use std::any::Any;
use std::cell::UnsafeCell;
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

/// What a closure returns.
pub(crate) trait Step {
    fn ending(&self) -> Ending;
}

/// Whoever asks for a transaction, and decides how it waits.
pub(crate) trait Driver {
    /// Whether the first attempt needs a `Run`.
    fn starts_with_run(&self) -> bool {
        false
    }

    fn run(&mut self) -> Run;

    /// Follows an attempt that was not `Done`, and says whether to make another.
    fn goes_on(&mut self, run: &mut Run, outcome: Outcome) -> bool;

    /// Follows a no from `goes_on`.
    fn keep(&mut self, _run: Run) {}
}

/// Runs `f` until an attempt commits or aborts, and leaves its result in `result`. Leaves nothing there if
/// `driver` gives up.
#[inline(always)]
pub(crate) fn transact<R: Step>(
    driver: &mut impl Driver,
    mut f: impl FnMut(&mut Transaction) -> R,
    result: &mut Option<R>,
) {
    let mut course = None;
    let first = if driver.starts_with_run() { None } else { begin_first() };
    let Some(mut tx) = first.or_else(|| Course::start(&mut course, driver)) else { return };
    loop {
        // SAFETY: an attempt has begun, which has these logs to itself until it ends.
        let logs = unsafe { &mut *tx };
        // All user code runs in here, so the clean-up always follows.
        let ending = panic::catch_unwind(AssertUnwindSafe(|| result.insert(f(logs)).ending()));
        if let (Ok(Ending::Commit), None) = (&ending, &course)
            // SAFETY: with no course, this is the attempt of `begin_first`.
            && unsafe { commit_first(tx) }
        {
            // Neither holds anything, which the compiler cannot tell.
            return std::mem::forget((ending, course));
        }
        let outcome = Course::finish(&mut course, driver, ending);
        if outcome == Outcome::Done {
            return;
        }
        // Here, and not in the next attempt: its destructor may run a transaction.
        *result = None;
        let Some(next) = Course::go_on(&mut course, driver, outcome) else { return };
        tx = next;
    }
}

/// Begins an attempt on the thread's own logs, unless the thread is in a transaction, or exiting.
#[inline(always)]
fn begin_first() -> Option<*mut Transaction> {
    Local::if_alive(|local| local.garbage.presence.try_enter().then(|| local.transaction.get()))?
}

/// Commits and ends the attempt, or else says no and leaves it doomed.
///
/// # Safety
/// `tx` is from `begin_first`, and its closure has returned.
#[inline(always)]
unsafe fn commit_first(tx: *mut Transaction) -> bool {
    // SAFETY: as the caller says.
    let logs = unsafe { &mut *tx };
    if !logs.is_plain.get() {
        // SAFETY: as the caller says.
        return unsafe { commit_and_end_first(tx) };
    }
    if !logs.commit_plain() {
        return false;
    }
    let is_over = logs.is_plain.get()
        && Local::if_alive(|local| {
            let is_simple = !local.has_chores();
            if is_simple {
                logs.reset_plain();
                local.garbage.presence.leave();
            }
            is_simple
        }) == Some(true);
    if !is_over {
        // SAFETY: as the caller says, and the commit has succeeded.
        unsafe { end_first(tx) };
    }
    true
}

/// # Safety
/// As for `commit_first`.
#[inline(never)]
unsafe fn commit_and_end_first(tx: *mut Transaction) -> bool {
    // SAFETY: as the caller says.
    unsafe {
        let committed = (*tx).commit();
        if committed {
            end_first(tx);
        }
        committed
    }
}

/// It takes a pointer, since the destructors that it runs may use the same logs.
///
/// # Safety
/// As for `commit_first`, and the commit has succeeded.
#[inline(never)]
unsafe fn end_first(tx: *mut Transaction) {
    let local = Local::current();
    // SAFETY: the caller has these logs to itself until it leaves.
    let tx = unsafe { &mut *tx };
    let wakes = tx.may_be_watched.then(|| tx.wake_watchers(Wakes::default()));
    let actions = tx.actions.take();
    // SAFETY: the commit has succeeded.
    unsafe { tx.reset(true, &local.garbage) };
    local.garbage.presence.leave();
    if let Some(wakes) = wakes {
        wakes.deliver();
    }
    local.garbage.tidy();
    local.count(|stats| &mut stats.commits);
    if let Some(actions) = actions {
        actions.settle(true, true);
    }
}

/// A transaction that needs more than one plain attempt.
///
/// The clean-up can panic if this runs inside a global allocator, which is not supported. The logs then outlive
/// the attempt, so the thread stays inside it, and can start no more transactions.
struct Course {
    run: Run,
    /// Logs of its own, if it is in the destructor of a value that another attempt has overwritten.
    own_logs: Option<Box<UnsafeCell<Transaction>>>,
    /// Last, since it may be a stand-in that the other fields' destructors need.
    local: LocalRef,
}

impl Course {
    #[cold]
    #[inline(never)]
    fn start(course: &mut Option<Self>, driver: &mut dyn Driver) -> Option<*mut Transaction> {
        let local = Local::current();
        local.assert_outside(NESTED);
        let own_logs =
            local.is_in_transaction().then(|| Box::new(UnsafeCell::new(Transaction::new())));
        let this = course.insert(Self { run: driver.run(), own_logs, local });
        if this.begin() {
            return Some(this.logs());
        }
        let outcome = this.end(Ok(Ending::Failure));
        Self::go_on(course, driver, outcome)
    }

    /// Begins the next attempt, unless `driver` gives up.
    #[inline(never)]
    fn go_on(
        course: &mut Option<Self>,
        driver: &mut dyn Driver,
        mut outcome: Outcome,
    ) -> Option<*mut Transaction> {
        let this = course.as_mut()?;
        while driver.goes_on(&mut this.run, outcome) {
            if this.begin() {
                return Some(this.logs());
            }
            outcome = this.end(Ok(Ending::Failure));
        }
        driver.keep(course.take()?.run);
        None
    }

    #[inline(never)]
    fn finish(
        course: &mut Option<Self>,
        driver: &mut dyn Driver,
        ending: Result<Ending, Box<dyn Any + Send>>,
    ) -> Outcome {
        let after_first = || Self { run: driver.run(), own_logs: None, local: Local::current() };
        course.get_or_insert_with(after_first).end(ending)
    }

    fn logs(&self) -> *mut Transaction {
        self.own_logs.as_deref().unwrap_or(&self.local.transaction).get()
    }

    /// Says whether the closure can run. Either way, `end` must follow.
    fn begin(&mut self) -> bool {
        if self.own_logs.is_some() {
            self.local.is_in_nested.set(true);
            self.local.has_nested.set(true);
        } else {
            assert!(self.local.garbage.presence.try_enter(), "the thread is in an attempt");
        }
        // SAFETY: no other attempt is using these logs, and none can start now.
        self.run.prepare(&self.local, unsafe { &mut *self.logs() })
    }

    /// Commits if the closure asks for that and has had no conflict, and cleans up.
    fn end(&mut self, ending: Result<Ending, Box<dyn Any + Send>>) -> Outcome {
        // SAFETY: the closure has returned, and the attempt has these logs to itself until it leaves.
        let (tx, local) = (unsafe { &mut *self.logs() }, &*self.local);
        let committed = matches!(ending, Ok(Ending::Commit)) && tx.commit();
        // It counts even after a panic: that is what `unwrap` makes of a failed read.
        let conflict = tx.doomed.take();
        let mut wakes = Wakes::default();
        if tx.mode == Mode::Locking {
            tx.locks.get_mut().release_all(&mut wakes);
        }
        if committed && tx.may_be_watched {
            wakes = tx.wake_watchers(wakes);
        }
        let pause = match (conflict, &ending) {
            (Some(Conflict::Held(var)), _) => {
                // SAFETY: the attempt has used a handle to the variable, and has not ended.
                LockWait::register(unsafe { var.get() }, self.run.head_start()).map(Pause::Lock)
            }
            (None, Ok(Ending::Retry)) => Some(Pause::Retry(Wait::register(tx))),
            _ => None,
        };
        self.run.take_back(tx);
        let actions = tx.actions.take();
        // SAFETY: that is whether `commit` ran and succeeded.
        unsafe { tx.reset(committed, &local.garbage) };
        if self.own_logs.is_some() {
            local.is_in_nested.set(false)
        } else {
            local.garbage.presence.leave()
        }

        // Wakers and destructors run from here on, and may start transactions.
        wakes.deliver();
        self.run.set_pause(pause);
        local.garbage.tidy();
        let outcome = match conflict {
            Some(conflict) => Ok(self.run.after_conflict(local, conflict)),
            None => ending.map(|ending| self.run.after(local, ending)),
        };
        if let Some(actions) = actions {
            actions.settle(committed, conflict.is_none());
        }
        outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))
    }
}
