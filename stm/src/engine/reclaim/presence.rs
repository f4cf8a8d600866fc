//! A thread's own side of its slot: it says there when it is reading.

use super::threads::{Slot, is_open};
use std::cell::Cell;

pub(in crate::engine) struct Presence {
    pub(super) slot: &'static Slot,
    /// Copies of the slot's spans, which only this thread writes.
    attempt: Cell<u64>,
    pin: Cell<u64>,
    /// Calls of `pin` that have had no `unpin`. They may end in any order.
    pinners: Cell<usize>,
}

impl Presence {
    pub(super) fn new() -> Self {
        let slot = Slot::claim();
        Self {
            slot,
            attempt: Cell::new(slot.attempt.get()),
            pin: Cell::new(slot.pin.get()),
            pinners: Cell::new(0),
        }
    }

    /// From here until `leave`, no variable is freed whose handle this thread uses. Says no if it has entered already.
    #[inline]
    pub(in crate::engine) fn try_enter(&self) -> bool {
        let is_outside = !self.has_entered();
        if is_outside {
            self.slot.attempt.set(advance(&self.attempt));
        }
        is_outside
    }

    #[inline]
    pub(in crate::engine) fn leave(&self) {
        self.slot.attempt.set(advance(&self.attempt));
    }

    /// From here until `unpin`, no value is dropped that this thread loads from a variable.
    #[inline]
    pub(in crate::engine) fn pin(&self) {
        if self.pinners.replace(self.pinners.get() + 1) == 0 {
            self.slot.pin.set(advance(&self.pin));
            self.slot.publish_pin();
        }
    }

    #[inline]
    pub(in crate::engine) fn unpin(&self) {
        if self.pinners.replace(self.pinners.get() - 1) == 1 {
            self.slot.pin.set(advance(&self.pin));
        }
    }

    #[inline]
    pub(in crate::engine) fn pin_for_scope(&self) -> impl Drop {
        struct Pin<'a>(&'a Presence);

        impl Drop for Pin<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.unpin();
            }
        }

        self.pin();
        Pin(self)
    }

    #[inline]
    pub(in crate::engine) fn has_entered(&self) -> bool {
        is_open(self.attempt.get())
    }

    pub(super) fn is_reading(&self) -> bool {
        self.has_entered() || is_open(self.pin.get())
    }
}

#[inline]
fn advance(count: &Cell<u64>) -> u64 {
    count.update(|count| count + 1);
    count.get()
}
