//! One thread's garbage, and whether it is in a transaction.

use super::dead::Dead;
use super::destructors::{Destructors, Dropping};
use super::pins::Pins;
use super::registry::Span;
use super::replaced::Replaced;
use super::sweep::call_janitor;
use crate::engine::lock;
use crate::engine::variables::{AnyBox, DeadVars, Value};
use latchless::sync::tuned;
use std::cell::Cell;

/// Replaced plain boxes that share one scan. So many fit among a thread's spare blocks.
const PLAIN_BATCH: usize = tuned(32, 1);

pub(crate) struct Local {
    pub(crate) pins: Pins,
    /// How many attempts the thread is in. Only the destructor of an overwritten value may begin a second.
    pub(crate) attempts: Cell<u8>,
    /// Whether one has done so lately.
    pub(crate) has_nested: Cell<bool>,
    pub(crate) destructors: Destructors,
    replaced: Replaced,
    dead: Dead,
    /// Whether anything has been added since the last `tidy`.
    is_untidy: Cell<bool>,
}

impl Local {
    pub(super) fn new() -> Self {
        Self {
            pins: Pins::new(),
            attempts: Cell::new(0),
            has_nested: Cell::new(false),
            destructors: Destructors::default(),
            replaced: Replaced::default(),
            dead: Dead::default(),
            is_untidy: Cell::new(false),
        }
    }

    /// # Safety
    /// The caller owns `values`, and a thread that pins from now on cannot reach them.
    #[inline(always)]
    pub(crate) unsafe fn retire(&self, values: impl IntoIterator<Item = Value>) {
        let mut replaced = self.replaced.values.borrow_mut();
        for value in values {
            let Some(boxed) = value.into_box() else { continue };
            replaced.push(boxed);
            if value.kind.is_prompt() {
                self.replaced.has_prompt.set(true);
            }
            if value.kind.is_prompt() || replaced.len() >= PLAIN_BATCH {
                self.is_untidy.set(true);
            }
        }
    }

    /// # Safety
    /// The caller owns `values`, and nothing borrows them.
    #[inline(always)]
    pub(crate) unsafe fn discard(&self, values: impl IntoIterator<Item = AnyBox>) {
        let mut queue = self.destructors.queue.borrow_mut();
        for value in values {
            queue.push_back(value);
            self.is_untidy.set(true);
        }
    }

    /// Has the janitor drop `values`, while this thread goes on with its attempt.
    ///
    /// # Safety
    /// As for `retire`.
    pub(crate) unsafe fn leave_to_janitor(&self, values: &mut Vec<AnyBox>) {
        lock(&self.pins.slot.bags).values.add(Span::Values.epoch(), values.drain(..));
        self.replaced.is_crowded.set(true);
        call_janitor();
    }

    /// # Safety
    /// An attempt that begins from now on cannot reach `vars`.
    pub(super) unsafe fn bury(&self, vars: DeadVars) {
        self.dead.add(vars);
        self.is_untidy.set(true);
    }

    #[inline]
    pub(crate) fn is_untidy(&self) -> bool {
        self.is_untidy.get()
    }

    /// Follows an attempt.
    #[inline]
    pub(crate) fn tidy(&self) {
        if self.is_untidy.get() {
            self.tidy_now();
        }
    }

    #[inline(never)]
    fn tidy_now(&self) {
        self.destructors.as_replaced(|| self.drop_all());
    }

    /// Follows the drop of a last handle, and passes on a panic of that variable's destructor.
    pub(super) fn tidy_after_drop(&self) {
        // Otherwise the end of the attempt, or the outer destructor's loop, goes on with it.
        if self.attempts.get() == 0 && self.destructors.dropping() == Dropping::Nothing {
            let own_panic = self.destructors.run_for_last_handle();
            self.tidy();
            own_panic.resume();
        }
    }

    /// Deals with all of this thread's lists, and with what the destructors add to them.
    #[inline(always)]
    pub(super) fn drop_all(&self) {
        while self.is_untidy.replace(false) {
            if self.replaced.sort(self.pins.slot, &self.destructors) {
                call_janitor();
            }
            self.destructors.run();
        }
        if self.dead.is_due() && self.dead.free(self.pins.slot) {
            call_janitor();
        }
    }

    /// Frees what it has been gathering for a batch, or leaves that to the janitor. It runs no destructor.
    pub(crate) fn flush(&self) {
        let (mut values, has_prompt) =
            (self.replaced.values.take(), self.replaced.has_prompt.take());
        // SAFETY: the list owned them, and nothing borrows them if no thread is reading. The janitor scans first.
        unsafe {
            if !values.is_empty() && (has_prompt || self.replaced.is_any_reading()) {
                self.leave_to_janitor(&mut values);
            }
            values.into_iter().for_each(|plain| plain.destroy());
        }
        if self.dead.free(self.pins.slot) {
            call_janitor();
        }
    }
}
