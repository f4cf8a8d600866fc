//! Drops replaced values, and frees variables, as soon as no attempt can reach them.
//!
//! Follow a value that a commit replaces. After the attempt, its thread scans the others' pins (`threads`).
//! If none is open, it drops the value there and then. Otherwise the value goes into the thread's `Bag`,
//! until those pins have closed. The thread's later commits drop it, or the `janitor` if there are none.
//!
//! A variable whose last handle has gone has no destructor to run, so those are freed in batches.
//!
//! Destructors run in one place, `Garbage::drop_until_panic`. That is a loop, so a chain of variables of any
//! length drops on a small stack.

mod bag;
pub(super) mod janitor;
mod pace;
mod presence;
mod sweep;
#[cfg(all(test, not(any(loom, latchless_check))))]
mod tests;
mod threads;

use super::panics::{Panic, contain};
use super::value::AnyBox;
use super::var::Var;
use super::{lock, versions};
use latchless::sync::{self, tuned};
use pace::{Pace, Step};
use presence::Presence;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ptr::NonNull;

/// Dead variables that a thread gathers before it scans. It gathers one more for each thread to be scanned.
const DEAD_VARS: usize = tuned(256, 0);
/// Scans that meet more than a few listed slots, between two looks for idle ones.
const SCANS_PER_UNLISTING: usize = tuned(32, 1);
const FEW_SLOTS: usize = tuned(3, 1);
/// A bag's length from which a run of fast commits yields, and how often. Few times, in case it does not help.
const BACKLOG: usize = 512;
const YIELDS: usize = 16;
/// How deep destructors may nest, each running a transaction that replaces the next value.
const MOST_DEPTH: usize = 4;
/// Values that the lists keep room for.
const KEPT_ROOM: usize = 256;

/// The memory of variables that have no handle and no value. Logs may still point to it.
pub(super) struct DeadVars(NonNull<[Var]>);

// SAFETY: a `Var` is only atomics.
unsafe impl Send for DeadVars {}

impl DeadVars {
    /// # Safety
    /// `vars` is a leaked box that the caller owns.
    pub(super) unsafe fn new(vars: NonNull<[Var]>) -> Self {
        Self(vars)
    }

    fn addresses(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).map(|index| self.0.addr().get() + index * size_of::<Var>())
    }

    /// # Safety
    /// No log points to the variables, and no snapshot has or will get a version of them.
    unsafe fn free(self) {
        // SAFETY: by `new`'s contract and this one.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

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

    /// # Safety
    /// An attempt that begins from now on cannot reach `vars`.
    pub(super) unsafe fn bury(&self, vars: DeadVars) {
        self.dead_count.update(|count| count + vars.0.len());
        self.dead.borrow_mut().push(vars);
        self.is_untidy.set(true);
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

    /// Moves each replaced value to `unreachable`, or else to the bag.
    #[inline(always)]
    fn sort_replaced(&self) {
        let mut is_read = self.is_crowded.get();
        if !is_read {
            self.scan_pins(|_, pin| is_read |= threads::is_open(pin));
        }
        let mut replaced = self.replaced.borrow_mut();
        if is_read {
            self.sort_through_bag(&mut replaced);
        } else {
            let mut unreachable = self.unreachable.borrow_mut();
            for &value in replaced.iter() {
                unreachable.push_back(value);
            }
        }
        replaced.clear();
        replaced.shrink_to(KEPT_ROOM);
    }

    /// A run of fast commits drops values as fast as it replaces them, and no faster. Freeing a whole batch at
    /// once overflows the allocator's per-thread cache, which slows two threads badly (Kim, Brown and Singh,
    /// "Are Your Epochs Too Epic? Batch Free Can Be Harmful", 2024).
    #[inline(never)]
    fn sort_through_bag(&self, replaced: &mut Vec<AnyBox>) {
        let mut pace = self.pace.get();
        let step = pace.step();
        self.pace.set(pace);

        let mut bags = lock(&self.presence.slot.bags);
        bags.is_attended = true;
        let (bag, added) = (&mut bags.values, replaced.len());
        bag.append(replaced);
        let mut others_moved = true;
        if step != Step::Coast {
            bag.scan(|note| others_moved = self.scan_pins(note));
        }
        let most = match step {
            Step::Scan | Step::Coast if others_moved && bag.safe_len() > BACKLOG / 2 => 2 * added,
            Step::Scan | Step::Coast if others_moved => added,
            _ => usize::MAX,
        };
        let mut unreachable = self.unreachable.borrow_mut();
        bag.take_safe(most, |value| unreachable.push_back(value));
        for soon in bag.upcoming(4..4 + added) {
            sync::prefetch_for_write(soon.as_ptr());
        }
        let (left, held_back) = (bag.len(), bag.len() - bag.safe_len());
        drop((bags, unreachable));

        self.is_crowded.set(others_moved || left > 0);
        if left > 0 {
            janitor::call();
        }
        if step == Step::Scan {
            self.yield_to_readers(held_back);
        }
    }

    /// With more threads than cores, one that was preempted while pinned holds all garbage back. Lets it run.
    fn yield_to_readers(&self, held_back: usize) {
        self.yields.update(|yields| if held_back < BACKLOG { 0 } else { yields + 1 });
        if (1..=YIELDS).contains(&self.yields.get()) {
            sync::yield_now();
            self.pace.update(Pace::resumed);
        }
    }

    /// Calls `threads::for_each_pin`, and says whether another thread has pinned since the last scan.
    #[inline]
    fn scan_pins(&self, mut visit: impl FnMut(usize, u64)) -> bool {
        let (mut listed, mut sum) = (0, 0u64);
        threads::for_each_pin(|slot, pin| {
            listed += 1;
            if !self.presence.slot.is_at(slot) {
                sum = sum.wrapping_add(pin);
            }
            visit(slot, pin);
        });
        if listed > FEW_SLOTS {
            self.wide_scans.update(|scans| scans + 1);
            if self.wide_scans.get() == SCANS_PER_UNLISTING {
                self.wide_scans.set(0);
                threads::unlist_idle();
            }
        }
        self.others_pins.replace(sum) != sum
    }

    /// While a snapshot runs, each may stand for a large old version.
    #[inline(never)]
    fn free_dead_if_worthwhile(&self) {
        let dead = self.dead_count.get();
        if dead > DEAD_VARS && dead > threads::slot_count() || versions::are_kept() {
            self.free_dead();
        }
    }

    /// Leaves them to the janitor if an attempt may point to them, or if that takes the snapshots' lock.
    #[cold]
    fn free_dead(&self) {
        let mut bags = lock(&self.presence.slot.bags);
        bags.vars.append(&mut self.dead.borrow_mut());
        self.dead.borrow_mut().shrink_to(2 * KEPT_ROOM);
        self.dead_count.set(0);
        if !versions::are_kept() {
            bags.vars.scan(|note| threads::for_each_attempt(note));
            // One that has begun meanwhile may have been seen by the last of their commits.
            if !versions::are_kept() {
                // SAFETY: every attempt that could have a safe variable in its logs has ended.
                bags.vars.take_safe(usize::MAX, |vars| unsafe { vars.free() });
            }
        }
        let is_any_left = !bags.vars.is_empty();
        drop(bags);
        if is_any_left {
            janitor::call();
        }
    }
}
