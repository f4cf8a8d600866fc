//! A thread's own side of its slot: it says there when it is reading.

use super::registry::{OPEN, Slot, Span};
use crate::engine::keep_order;
use latchless::sync::Ordering::{Relaxed, Release};
use std::cell::Cell;

pub(crate) struct Pins {
    pub(super) slot: &'static Slot,
    /// The calls of `pin` that have had no `unpin`. They may end in any order.
    count: Cell<usize>,
    /// The epoch that the first of those announced.
    epoch: Cell<u64>,
}

impl Pins {
    pub(super) fn new() -> Self {
        Self { slot: Slot::claim(), count: Cell::new(0), epoch: Cell::new(0) }
    }

    #[inline(always)]
    pub(crate) fn slot_index(&self) -> usize {
        self.slot.index
    }

    /// From here until `close_attempt`, no variable is freed whose handle this thread uses.
    #[inline]
    pub(crate) fn open_attempt(&self) {
        self.slot.span(Span::Attempt).store(Span::Attempt.stale_epoch() | OPEN, Release);
    }

    /// `open_attempt`, unless that has been called.
    pub(crate) fn keep_attempt_open(&self) {
        // Relaxed: only this thread writes it.
        if self.slot.span(Span::Attempt).load(Relaxed) == 0 {
            self.open_attempt();
        }
    }

    #[inline]
    pub(crate) fn close_attempt(&self) {
        self.slot.span(Span::Attempt).store(0, Release);
    }

    /// From here until `unpin`, no box is dropped that this thread loads from a variable.
    #[inline]
    pub(crate) fn pin(&self) {
        if self.count.replace(self.count.get() + 1) == 0 {
            let epoch = Span::Values.epoch();
            keep_order();
            self.epoch.set(epoch);
            self.slot.span(Span::Values).store(epoch | OPEN, Release);
            self.slot.publish();
        }
    }

    #[inline]
    pub(crate) fn unpin(&self) {
        if self.count.replace(self.count.get() - 1) == 1 {
            self.slot.span(Span::Values).store(self.epoch.get(), Release);
        }
    }

    #[inline]
    pub(super) fn pin_for_scope(&self) -> impl Drop {
        struct Pin<'a>(&'a Pins);

        impl Drop for Pin<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.unpin();
            }
        }

        self.pin();
        Pin(self)
    }
}
