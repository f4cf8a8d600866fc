//! A thread's own side of its slot: it says there when it is reading.

use super::registry::{OPEN, Slot, Span};
use crate::engine::keep_order;
use latchless::sync::Ordering::Release;
use std::cell::Cell;

pub(crate) struct Pins {
    pub(super) slot: &'static Slot,
    /// By `Span`: the calls of `pin` that have had no `unpin`. They may end in any order.
    counts: [Cell<usize>; 1],
    /// By `Span`: the epoch that the first of those announced.
    epochs: [Cell<u64>; 1],
}

impl Pins {
    pub(super) fn new() -> Self {
        Self { slot: Slot::claim(), counts: Default::default(), epochs: Default::default() }
    }

    /// From here until `close_attempt`, no variable is freed whose handle this thread uses.
    #[inline]
    pub(crate) fn open_attempt(&self) {
        self.slot.span(Span::Attempt).word.store(Span::Attempt.stale_epoch() | OPEN, Release);
    }

    #[inline]
    pub(crate) fn close_attempt(&self) {
        self.slot.span(Span::Attempt).word.store(0, Release);
    }

    /// From here until `unpin`, no box of that kind is dropped that this thread loads from a variable.
    #[inline]
    pub(crate) fn pin(&self, span: Span) {
        let count = &self.counts[span as usize];
        if count.replace(count.get() + 1) == 0 {
            let epoch = span.epoch();
            keep_order();
            self.epochs[span as usize].set(epoch);
            self.slot.span(span).word.store(epoch | OPEN, Release);
            self.slot.publish(span);
        }
    }

    #[inline]
    pub(crate) fn unpin(&self, span: Span) {
        let count = &self.counts[span as usize];
        if count.replace(count.get() - 1) == 1 {
            self.slot.span(span).word.store(self.epochs[span as usize].get(), Release);
        }
    }

    #[inline]
    pub(super) fn pin_for_scope(&self, span: Span) -> impl Drop {
        struct Pin<'a>(&'a Pins, Span);

        impl Drop for Pin<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.unpin(self.1);
            }
        }

        self.pin(span);
        Pin(self, span)
    }
}
