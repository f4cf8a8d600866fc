//! Drops replaced values, and frees variables, as soon as no attempt can reach them.
//!
//! Follow a value that a commit replaces. After the attempt, its thread scans the others' pins (`threads`).
//! If none is open, it drops the value there and then. Otherwise the value goes into the thread's `Bag`,
//! until those pins have closed. The thread's later commits drop it, or the `janitor` if there are none.
//!
//! Destructors run in one place, `Garbage::drop_until_panic`. That is a loop, so a chain of variables of any
//! length drops on a small stack.

mod bag;
mod dead;
pub(super) mod janitor;
mod pace;
mod presence;
mod replaced;
mod sweep;
#[cfg(all(test, not(any(loom, latchless_check))))]
mod tests;
mod threads;

use super::lock;
use super::value::AnyBox;
pub(super) use dead::DeadVars;
use latchless::wait::{Panic, contain};
use pace::Pace;
use presence::Presence;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

/// How deep destructors may nest, each running a transaction that replaces the next value.
const MOST_DEPTH: usize = 4;
/// Values that the lists keep room for.
const KEPT_ROOM: usize = 256;

/// Whose destructors the engine is running on this thread.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dropping {
    Nothing,
    /// Those of a variable whose last handle the user has just dropped.
    LastHandle,
    /// Those of replaced or unused values, at a moment that the user did not choose.
    Replaced,
    /// Those of overwritten values, in the middle of an attempt.
    Overwritten,
}

/// One thread's garbage.
pub(super) struct Garbage {
    pub(super) presence: Presence,
    /// Values that other threads may still be reading.
    replaced: RefCell<Vec<AnyBox>>,
    /// Values that nobody can reach. They go in order: one destructor may wait for what the last has closed.
    unreachable: RefCell<VecDeque<AnyBox>>,
    dead: RefCell<Vec<DeadVars>>,
    /// How many variables `dead` holds.
    dead_count: Cell<usize>,
    /// Whether anything has been added since the last `tidy`.
    is_untidy: Cell<bool>,
    dropping: Cell<Dropping>,
    /// How many calls of `while_dropping` are open.
    depth: Cell<usize>,
    /// Whether the last scan left garbage in the bag, or found that others had pinned since the one before.
    is_crowded: Cell<bool>,
    /// The sum of the other threads' pins at that scan.
    others_pins: Cell<u64>,
    wide_scans: Cell<usize>,
    yields: Cell<usize>,
    pace: Cell<Pace>,
}

impl Garbage {
    pub(super) fn new() -> Self {
        Self {
            presence: Presence::new(),
            replaced: RefCell::default(),
            unreachable: RefCell::default(),
            dead: RefCell::default(),
            dead_count: Cell::new(0),
            is_untidy: Cell::new(false),
            dropping: Cell::new(Dropping::Nothing),
            depth: Cell::new(0),
            is_crowded: Cell::new(false),
            others_pins: Cell::new(0),
            wide_scans: Cell::new(0),
            yields: Cell::new(0),
            pace: Cell::default(),
        }
    }

    #[inline]
    pub(super) fn dropping(&self) -> Dropping {
        self.dropping.get()
    }

    /// # Safety
    /// The caller owns `values`, and a thread that pins from now on cannot reach them.
    #[inline(always)]
    pub(super) unsafe fn retire(&self, values: impl IntoIterator<Item = AnyBox>) {
        let mut replaced = self.replaced.borrow_mut();
        for value in values {
            replaced.push(value);
            self.is_untidy.set(true);
        }
    }

    /// # Safety
    /// The caller owns `values`, and nothing borrows them.
    #[inline]
    pub(super) unsafe fn discard(&self, values: impl IntoIterator<Item = AnyBox>) {
        let mut unreachable = self.unreachable.borrow_mut();
        for value in values {
            unreachable.push_back(value);
            self.is_untidy.set(true);
        }
    }

    #[inline]
    pub(super) fn is_untidy(&self) -> bool {
        self.is_untidy.get()
    }

    /// Follows an attempt.
    ///
    /// A destructor's panic stops here, reported only by the panic hook: the transaction may have committed.
    #[inline]
    pub(super) fn tidy(&self) {
        if self.is_untidy.get() {
            self.tidy_now();
        }
    }

    #[inline(never)]
    fn tidy_now(&self) {
        self.while_dropping(|| self.drop_all());
    }

    /// Follows the drop of a last handle, and passes on a panic of that variable's destructor.
    pub(super) fn tidy_after_drop(&self) {
        // In a destructor, the outer loop goes on with it.
        if self.dropping() != Dropping::Nothing {
            return;
        }
        self.dropping.set(Dropping::LastHandle);
        let own_panic = self.drop_unreachable();
        self.dropping.set(Dropping::Nothing);
        self.tidy();
        if let Some(panic) = own_panic.filter(|_| !std::thread::panicking()) {
            panic.resume();
        }
    }

    /// Drops overwritten values in the middle of an attempt, with whatever they alone own.
    ///
    /// # Safety
    /// As for `discard`.
    pub(super) unsafe fn drop_overwritten(&self, values: &mut Vec<AnyBox>) {
        // The attempt may itself be in a destructor. What that one's caller has yet to drop can wait.
        let (outer, waiting) =
            (self.dropping.replace(Dropping::Overwritten), self.unreachable.take());
        self.unreachable.replace(std::mem::take(values).into());
        self.drop_unreachable();
        *values = self.unreachable.replace(waiting).into();
        self.dropping.set(outer);
    }

    /// Has the janitor drop `values`, while this thread goes on with its attempt.
    ///
    /// # Safety
    /// As for `discard`.
    pub(super) unsafe fn leave_to_janitor(&self, values: &mut Vec<AnyBox>) {
        lock(&self.presence.slot.bags).values.append(values);
        self.is_crowded.set(true);
        janitor::call();
    }

    /// Runs `work`, which drops replaced values. Deep in destructors it returns `None`, and an outer call does that.
    #[inline]
    fn while_dropping<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        let outer = self.dropping();
        if outer == Dropping::Overwritten || self.depth.get() == MOST_DEPTH {
            return None;
        }
        // What an outer call has yet to drop waits, or each of those values could go a level deeper.
        let waiting = (outer != Dropping::Nothing).then(|| self.unreachable.take());
        self.dropping.set(Dropping::Replaced);
        self.depth.update(|depth| depth + 1);
        let result = work();
        self.depth.update(|depth| depth - 1);
        self.dropping.set(outer);
        if let Some(waiting) = waiting {
            let rest = self.unreachable.replace(waiting);
            self.unreachable.borrow_mut().extend(rest);
        }
        Some(result)
    }

    /// Deals with all of this thread's lists, and with what the destructors add to them.
    #[inline(always)]
    fn drop_all(&self) {
        while self.is_untidy.replace(false) {
            if !self.replaced.borrow().is_empty() {
                self.sort_replaced();
            }
            while contain(|| self.drop_until_panic()).is_some() {}
        }
        if self.dead_count.get() > 0 {
            self.free_dead_if_worthwhile();
        }
    }

    /// Returns the first panic.
    fn drop_unreachable(&self) -> Option<Panic> {
        let first_panic = contain(|| self.drop_until_panic())?;
        while contain(|| self.drop_until_panic()).is_some() {}
        Some(first_panic)
    }

    #[inline(always)]
    fn drop_until_panic(&self) {
        loop {
            let mut unreachable = self.unreachable.borrow_mut();
            let Some(value) = unreachable.pop_front() else {
                if unreachable.capacity() > KEPT_ROOM {
                    unreachable.shrink_to(KEPT_ROOM);
                }
                return;
            };
            drop(unreachable);
            // SAFETY: nothing borrows an unreachable value, and the list has given it up.
            unsafe { value.destroy() };
        }
    }
}
