//! The start and end of each attempt of a transaction that needs more than one simple attempt.

use super::policy::{Driver, Ending, Outcome, Run};
use super::{NESTED, logs};
use crate::engine::attempt::{Mode, Transaction};
use crate::engine::reclaim::Local;
use crate::engine::waiting::Conflict;
use std::any::Any;
use std::cell::UnsafeCell;
use std::panic;
use std::rc::Rc;

/// The clean-up can panic if this runs inside a global allocator, which is not supported. The logs then outlive
/// the attempt, so the thread stays inside it, and can start no more transactions.
pub(super) struct Course {
    run: Run,
    /// The thread's logs, or `own_logs`.
    logs: *mut Transaction,
    /// For a thread that is exiting, or is in the destructor of a value that another attempt has overwritten.
    own_logs: Option<Rc<UnsafeCell<Transaction>>>,
    local: Rc<Local>,
}

impl Course {
    #[cold]
    #[inline(never)]
    pub(super) fn start(
        course: &mut Option<Self>,
        driver: &mut dyn Driver,
    ) -> Option<*mut Transaction> {
        let local = Local::outside(NESTED);
        logs::provide(&local);
        let is_free = |owner| owner == Rc::as_ptr(&local) && local.attempts.get() == 0;
        let threads = logs::own().filter(|&(_, owner)| is_free(owner)).map(|(tx, _)| tx);
        let own_logs =
            threads.is_none().then(|| Rc::new(UnsafeCell::new(Transaction::new(local.clone()))));
        let logs =
            threads.or(own_logs.as_deref().map(UnsafeCell::get)).expect("it has one or the other");
        let this = course.insert(Self { run: driver.run(), logs, own_logs, local });
        if this.begin() {
            return Some(this.logs);
        }
        let outcome = this.end(Ok(Ending::Failure));
        Self::go_on(course, driver, outcome)
    }

    /// Begins the next attempt, unless `driver` gives up.
    #[inline(never)]
    pub(super) fn go_on(
        course: &mut Option<Self>,
        driver: &mut dyn Driver,
        mut outcome: Outcome,
    ) -> Option<*mut Transaction> {
        let this = course.as_mut()?;
        while driver.goes_on(&mut this.run, outcome) {
            if this.begin() {
                return Some(this.logs);
            }
            outcome = this.end(Ok(Ending::Failure));
        }
        driver.keep(course.take()?.run);
        None
    }

    /// # Safety
    /// `logs` are those of the attempt that has just run.
    #[inline(never)]
    pub(super) unsafe fn finish(
        course: &mut Option<Self>,
        logs: *mut Transaction,
        driver: &mut dyn Driver,
        ending: Result<Ending, Box<dyn Any + Send>>,
    ) -> Outcome {
        // SAFETY: as the caller says.
        let local = || unsafe { (*logs).local.clone() };
        let after_first = || Self { run: driver.run(), logs, own_logs: None, local: local() };
        course.get_or_insert_with(after_first).end(ending)
    }

    /// Says whether the closure can run. Either way, `end` must follow.
    fn begin(&mut self) -> bool {
        let outer = self.local.attempts.replace(self.local.attempts.get() + 1);
        if outer > 0 {
            assert!(self.own_logs.is_some(), "the thread is in an attempt");
            self.local.has_nested.set(true);
        }
        // SAFETY: no other attempt is using these logs, and none can start now.
        let tx = unsafe { &mut *self.logs };
        let can_start = self.run.prepare(tx);
        if tx.rare.mode != Mode::Locking {
            self.local.pins.keep_attempt_open();
        }
        can_start
    }

    /// Commits if the closure asks for that and has had no conflict, and cleans up.
    fn end(&mut self, mut ending: Result<Ending, Box<dyn Any + Send>>) -> Outcome {
        // SAFETY: the closure has returned, and the attempt has these logs to itself until it leaves.
        let (tx, local) = (unsafe { &mut *self.logs }, &*self.local);
        // It began inside `exit`, so a transaction in its closure has taken it for one that had called that.
        // The closure's own panic is dropped last, outside the attempt.
        let _own_ending = (Local::address() != std::ptr::from_ref(local).addr()).then(|| {
            tx.rare.doomed.take();
            std::mem::replace(&mut ending, panic::catch_unwind(|| panic!("{NESTED}")))
        });
        let committed = matches!(ending, Ok(Ending::Commit)) && tx.hold_added() && tx.commit();
        // It counts even after a panic: that is what `unwrap` makes of a failed read.
        let conflict = tx.rare.doomed.take();
        let mut wakes = committed.then(|| tx.wake_watchers()).flatten().unwrap_or_default();
        let retry = (conflict.is_none() && matches!(ending, Ok(Ending::Retry)))
            .then(|| self.run.wait_for_change(tx));
        let pause = match conflict {
            // SAFETY: the attempt was announced while the variable had a handle, or still holds another of its row.
            Some(Conflict::Held(var)) => self.run.wait_for_release(unsafe { var.get() }),
            _ => retry,
        };
        // Only now, since the logs' variables may be freed once they are released.
        if tx.rare.mode == Mode::Locking {
            tx.rare.locks.borrow_mut().release_all(&mut wakes);
        }
        self.run.take_back(tx);
        let actions = tx.rare.actions.take();
        // SAFETY: that is whether `commit` ran and succeeded.
        unsafe { tx.reset(committed) };
        if local.attempts.replace(local.attempts.get() - 1) == 1 {
            local.pins.close_attempt();
        }

        // Wakers and destructors run from here on, and may start transactions.
        wakes.deliver();
        self.run.set_pause(pause);
        local.tidy();
        let outcome = match conflict {
            Some(conflict) => Ok(self.run.after_conflict(conflict)),
            None => ending.map(|ending| self.run.after(ending)),
        };
        if let Some(actions) = actions {
            actions.settle(committed, conflict.is_none());
        }
        outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))
    }
}
