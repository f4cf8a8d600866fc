//! Runs the destructors of values that nobody can reach.
//!
//! They run in one place, `drop_until_panic`. That is a loop, so a chain of variables of any length drops on a small
//! stack.

use super::KEPT_ROOM;
use crate::engine::variables::AnyBox;
use latchless::wait::{FirstPanic, contain};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

/// How deep destructors may nest, each running a transaction that replaces the next value.
const MOST_DEPTH: usize = 4;

/// Whose destructors the engine is running on this thread.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Dropping {
    #[default]
    Nothing,
    /// Those of a variable whose last handle the user has just dropped.
    LastHandle,
    /// Those of replaced or unused values, at a moment that the user did not choose.
    Replaced,
    /// Those of overwritten values, in the middle of an attempt.
    Overwritten,
}

#[derive(Default)]
pub(crate) struct Destructors {
    /// It owns them, and nothing borrows them. They go in order: one destructor may wait for what the last has closed.
    pub(super) queue: RefCell<VecDeque<AnyBox>>,
    dropping: Cell<Dropping>,
    /// How many calls of `as_replaced` are open.
    depth: Cell<usize>,
}

impl Destructors {
    #[inline]
    pub(crate) fn dropping(&self) -> Dropping {
        self.dropping.get()
    }

    /// Empties the queue. A panic stops here, reported only by the panic hook: a transaction may have committed.
    #[inline(always)]
    pub(super) fn run(&self) {
        while contain(|| self.drop_until_panic()).is_some() {}
    }

    /// Empties the queue for the drop of a last handle, outside any other destructor.
    pub(super) fn run_for_last_handle(&self) -> FirstPanic {
        let mut panic = FirstPanic::default();
        self.dropping.set(Dropping::LastHandle);
        panic.contain(|| self.drop_until_panic());
        self.run();
        self.dropping.set(Dropping::Nothing);
        panic
    }

    /// Drops overwritten values in the middle of an attempt, with whatever they alone own.
    ///
    /// # Safety
    /// The caller owns `values`, and nothing borrows them.
    pub(crate) unsafe fn run_overwritten(&self, values: &mut Vec<AnyBox>) {
        let outer = self.dropping.replace(Dropping::Overwritten);
        // The attempt may itself be in a destructor. What that one's caller has yet to drop can wait.
        let waiting = self.queue.replace(std::mem::take(values).into());
        self.run();
        *values = self.queue.replace(waiting).into();
        self.dropping.set(outer);
    }

    /// Runs `work`, which drops replaced values. Deep in destructors it returns `None`, and an outer call does that.
    #[inline]
    pub(super) fn as_replaced<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        let outer = self.dropping();
        if outer == Dropping::Overwritten || self.depth.get() == MOST_DEPTH {
            return None;
        }
        // What an outer call has yet to drop waits, or each of those values could go a level deeper.
        let waiting = (outer != Dropping::Nothing).then(|| self.queue.take());
        self.dropping.set(Dropping::Replaced);
        self.depth.update(|depth| depth + 1);
        let result = work();
        self.depth.update(|depth| depth - 1);
        self.dropping.set(outer);
        if let Some(waiting) = waiting {
            let rest = self.queue.replace(waiting);
            self.queue.borrow_mut().extend(rest);
        }
        Some(result)
    }

    #[inline(always)]
    fn drop_until_panic(&self) {
        loop {
            let mut queue = self.queue.borrow_mut();
            let Some(value) = queue.pop_front() else {
                if queue.capacity() > KEPT_ROOM {
                    queue.shrink_to(KEPT_ROOM);
                }
                return;
            };
            drop(queue);
            // SAFETY: nothing borrows a value in the queue, and that has given it up.
            unsafe { value.destroy() };
        }
    }
}
