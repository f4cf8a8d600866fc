//! Finds out which of a thread's replaced values nobody can be reading any more.

use super::pace::{Pace, Step};
use super::{Garbage, KEPT_ROOM, janitor, threads};
use crate::engine::lock;
use crate::engine::value::AnyBox;
use latchless::sync::{self, tuned};

/// Scans that meet more than a few listed slots, between two looks for idle ones.
const SCANS_PER_UNLISTING: usize = tuned(32, 1);
const FEW_SLOTS: usize = tuned(3, 1);
/// A bag's length from which a run of fast commits yields, and how often. Few times, in case it does not help.
const BACKLOG: usize = 512;
const YIELDS: usize = 16;

impl Garbage {
    /// Moves each replaced value to `unreachable`, or else to the bag.
    #[inline(always)]
    pub(super) fn sort_replaced(&self) {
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
}
