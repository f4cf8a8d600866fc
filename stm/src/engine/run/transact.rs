//! Runs a closure until it commits.
//!
//! Nearly every transaction commits at its first attempt, so that path is inlined with the closure, and sets up
//! nothing. Any other gets a [`Course`], and code that is compiled once. A result stays in the caller's frame,
//! so the engine never copies one, however large.

use super::course::Course;
use super::logs;
use super::policy::{Driver, Ending, Outcome, Step};
use crate::engine::attempt::Transaction;
use crate::engine::reclaim::Local;
use crate::stats;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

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
        // SAFETY: these are its logs.
        let outcome = unsafe { Course::finish(&mut course, tx, driver, ending) };
        if outcome == Outcome::Done {
            return;
        }
        // Here, and not in the next attempt: its destructor may run a transaction.
        *result = None;
        let Some(next) = Course::go_on(&mut course, driver, outcome) else { return };
        tx = next;
    }
}

/// Begins an attempt on the thread's own logs, unless the thread is in a transaction, or has none.
#[inline(always)]
fn begin_first() -> Option<*mut Transaction> {
    let (tx, local) = logs::own()?;
    // SAFETY: the logs keep it alive.
    let local = unsafe { &*local };
    (local.attempts.get() == 0).then(|| {
        local.attempts.set(1);
        local.pins.open_attempt();
        tx
    })
}

#[inline(always)]
fn leave(local: &Local) {
    local.attempts.set(0);
    local.pins.close_attempt();
}

/// Commits and ends the attempt, or else says no and leaves it doomed.
///
/// # Safety
/// `tx` is from `begin_first`, and its closure has returned.
#[inline(always)]
unsafe fn commit_first(tx: *mut Transaction) -> bool {
    // SAFETY: as the caller says.
    let logs = unsafe { &mut *tx };
    if !logs.is_simple() {
        // SAFETY: as the caller says.
        return unsafe { commit_and_end_first(tx) };
    }
    if !logs.commit_simple() {
        return false;
    }
    if logs.is_simple() && !logs.local.is_untidy() && !stats::is_counting() {
        logs.reset_simple();
        leave(&logs.local);
    } else {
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
    let logs = unsafe { &mut *tx };
    if !logs.commit() {
        return false;
    }
    if logs.has_used_rare() || stats::is_counting() {
        // SAFETY: as the caller says, and the commit has succeeded.
        unsafe { end_first(tx) };
        return true;
    }
    // SAFETY: the commit has succeeded. The thread's logs keep their `Local` alive, and no call on it ends those.
    let local = unsafe {
        logs.reset(true);
        &*Rc::as_ptr(&logs.local)
    };
    leave(local);
    local.tidy();
    true
}

/// It takes a pointer, since the destructors that it runs may use the same logs.
///
/// # Safety
/// As for `commit_first`, and the commit has succeeded.
#[inline(never)]
unsafe fn end_first(tx: *mut Transaction) {
    // SAFETY: the caller has these logs to itself until it leaves.
    let tx = unsafe { &mut *tx };
    let (local, wakes, actions) = (tx.local.clone(), tx.wake_watchers(), tx.rare.actions.take());
    // SAFETY: the commit has succeeded.
    unsafe { tx.reset(true) };
    leave(&local);
    if let Some(wakes) = wakes {
        wakes.deliver();
    }
    local.tidy();
    stats::count(|stats| &mut stats.commits);
    if let Some(actions) = actions {
        actions.settle(true, true);
    }
}
