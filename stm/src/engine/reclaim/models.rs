//! The slots alone, under the harness. In a whole commit, locks and stamps order the same accesses.

use super::pins::Pins;
use super::registry::{self, OPEN, Span};
use latchless::sync::AtomicBool;
use latchless::sync::Ordering::SeqCst;
use latchless_check::cell::Cell;
use latchless_check::{Scenario, Search};

#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;

/// A variable with a boxed value.
#[derive(Default)]
struct Boxed {
    is_replaced: AtomicBool,
    value: Cell<u8>,
}

// SAFETY: the harness runs one thread at a time, and reports a race on the cell.
unsafe impl Sync for Boxed {}

impl Boxed {
    fn read(&self, pins: &Pins) {
        pins.pin();
        if !self.is_replaced.load(SeqCst) {
            self.value.get();
        }
        pins.unpin();
    }

    /// Replaces the value, and drops the old one unless a reader may have it.
    fn replace(&self) {
        self.is_replaced.store(true, SeqCst);
        let (tag, mut is_held) = (Span::Values.epoch(), false);
        Span::Values.for_each(|_, word| is_held |= word & OPEN != 0 && word - OPEN <= tag);
        if !is_held {
            self.value.set(1);
        }
    }
}

fn check(reader: fn(&Boxed), writer: fn(&Boxed)) {
    let scenario = Scenario::new(Boxed::default).thread("reader", reader).thread("writer", writer);
    scenario.weak_memory().without_delays().check(Search::complete()).unwrap();
}

#[test]
fn a_reader_is_seen_from_its_first_pin_until_it_leaves() {
    let come_and_go = |boxed: &Boxed| {
        let pins = Pins::new();
        boxed.read(&pins);
        pins.slot.give_up();
    };
    check(come_and_go, Boxed::replace);
    check(come_and_go, |boxed| (Pins::new(), boxed.replace()).1);
    check(come_and_go, |_| Span::Attempt.for_each(|_, word| assert_eq!(word, 0)));
}

#[test]
fn a_value_is_never_tagged_with_an_older_epoch_than_its_readers() {
    check(|boxed| (Span::Values.advance(), boxed.read(&Pins::new())).1, Boxed::replace);
}

#[test]
fn a_slot_is_whole_when_its_bit_is_seen() {
    check(
        |_| _ = [(); 2].map(|()| Pins::new())[1].pin_for_scope(),
        |_| Span::Values.for_each(|_, _| ()),
    );
}

/// The cell is a variable that the first attempt has read.
#[test]
fn an_attempt_that_is_seen_has_ended_the_one_before() {
    let attempts = |boxed: &Boxed| {
        let pins = Pins::new();
        boxed.value.get();
        pins.open_attempt();
    };
    check(attempts, |boxed| {
        Span::Attempt.for_each(|_, word| _ = (word != 0).then(|| boxed.value.set(1)))
    });
}

#[test]
fn a_slot_leaves_the_list_only_after_its_last_read() {
    let read_twice = |boxed: &Boxed| {
        let pins = Pins::new();
        pins.pin_for_scope();
        boxed.read(&pins);
    };
    check(read_twice, |boxed| (registry::unlist_idle(u64::MAX), boxed.replace()).1);
}
