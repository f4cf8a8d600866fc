//! Finds out which of a thread's replaced values nobody can be reading any more.
//!
//! After a commit, the thread looks at the others' announcements. If none is open, it drops the values there and then.
//! Otherwise they go into its bag, and its later commits drop them, or the janitor if there are none.
//!
//! Plain boxes have no destructor to be prompt for, so they wait here until there is a batch.

use super::KEPT_ROOM;
use super::destructors::Destructors;
use super::pace::{Pace, Step, Yields};
use super::registry::{self, OPEN, Slot, Span};
use crate::engine::lock;
use crate::engine::variables::AnyBox;
use latchless::sync::{self, tuned};
use std::cell::{Cell, RefCell};

/// Scans that meet more than a few listed slots, between two looks for idle ones.
const SCANS_PER_UNLISTING: usize = tuned(32, 1);
const FEW_SLOTS: usize = tuned(3, 1);
/// A bag's length from which a run of fast commits yields.
const BACKLOG: usize = 512;

#[derive(Default)]
pub(super) struct Replaced {
    /// It owns them, and a thread that pins from now on cannot reach them.
    pub(super) values: RefCell<Vec<AnyBox>>,
    /// If none is of the prompt kind, they are a batch from many commits.
    pub(super) has_prompt: Cell<bool>,
    /// Whether the last scan left garbage in the bag, or found other threads at work.
    pub(super) is_crowded: Cell<bool>,
    wide_scans: Cell<usize>,
    /// The epoch that began at the last look for idle slots.
    last_unlisting: Cell<u64>,
    yields: Yields,
    pace: Cell<Pace>,
}

impl Replaced {
    /// Moves each value to `destructors`, or else to the bag. Says whether that holds any.
    #[inline(always)]
    pub(super) fn sort(&self, slot: &Slot, destructors: &Destructors) -> bool {
        let mut values = self.values.borrow_mut();
        if values.is_empty() {
            return false;
        }
        let is_any_left = if self.is_crowded.get() || self.is_any_reading() {
            self.sort_through_bag(&mut values, slot, destructors)
        } else {
            let mut queue = destructors.queue.borrow_mut();
            values.iter().for_each(|&value| queue.push_back(value));
            false
        };
        self.has_prompt.set(false);
        values.clear();
        values.shrink_to(KEPT_ROOM);
        is_any_left
    }

    #[inline]
    pub(super) fn is_any_reading(&self) -> bool {
        let (mut words, mut visited) = (0, 0);
        Span::Values.for_each(|_, word| (words, visited) = (words | word, visited + 1));
        self.count_scan(visited);
        words & OPEN != 0
    }

    /// A run of fast commits drops values as fast as it replaces them, and no faster. Freeing a whole batch at
    /// once overflows the allocator's per-thread cache, which slows two threads badly (Kim, Brown and Singh,
    /// "Are Your Epochs Too Epic? Batch Free Can Be Harmful", 2024).
    #[inline(never)]
    fn sort_through_bag(
        &self,
        values: &mut Vec<AnyBox>,
        slot: &Slot,
        destructors: &Destructors,
    ) -> bool {
        let mut pace = self.pace.get();
        let step = pace.step(if self.has_prompt.get() { 1 } else { values.len() });
        self.pace.set(pace);

        let mut bags = lock(&slot.bags);
        bags.is_attended = true;
        let (bag, added) = (&mut bags.values, values.len());
        bag.add(Span::Values.epoch(), values.drain(..));
        let (mut has_company, mut visited) = (true, 0);
        if step != Step::Coast {
            let scan = Span::Values.scan(slot);
            bag.release_before(scan.horizon);
            (has_company, visited) = (scan.active > 0, scan.visited);
        }
        let most = match step {
            Step::Scan | Step::Coast if has_company && bag.safe_len() > BACKLOG / 2 => 2 * added,
            Step::Scan | Step::Coast if has_company => added,
            _ => usize::MAX,
        };
        let mut queue = destructors.queue.borrow_mut();
        bag.take_safe(most, |value| queue.push_back(value));
        for soon in bag.upcoming(4..4 + added) {
            sync::prefetch_for_write(soon.as_ptr());
        }
        let (left, held_back) = (bag.len(), bag.len() - bag.safe_len());
        drop((bags, queue));

        self.count_scan(visited);
        self.is_crowded.set(has_company || left > 0);
        if step == Step::Scan && self.yields.let_readers_run(held_back >= BACKLOG) {
            self.pace.update(Pace::resumed);
        }
        left > 0
    }

    #[inline]
    fn count_scan(&self, visited: usize) {
        if visited > FEW_SLOTS {
            self.wide_scans.update(|scans| scans + 1);
            if self.wide_scans.get() == SCANS_PER_UNLISTING {
                self.wide_scans.set(0);
                registry::unlist_idle(self.last_unlisting.replace(Span::Values.advance()));
            }
        }
    }
}
