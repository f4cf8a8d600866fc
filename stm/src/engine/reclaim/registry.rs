//! The threads' slots, through which one thread learns what the others may still be reading.
//!
//! A scan for readers of values visits only the *listed* slots. A thread lists its slot when it pins, and others take
//! it off the list once it has been idle for a while, so that sleeping threads cost one bit each.

use super::bag::Bag;
use crate::engine::variables::{AnyBox, DeadVars};
use crate::engine::{keep_order, lock};
use crossbeam_utils::CachePadded;
use latchless::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use latchless::sync::{AtomicBool, AtomicU64, AtomicUsize, Mutex, array_of, fence, global, tuned};
use std::sync::OnceLock;

/// Words in a group's bitmap, and the slots that each stands for.
const WORDS: usize = tuned(16, 1);
const BITS: usize = tuned(64, 8);
const GROUP: usize = WORDS * BITS;

/// Set in an announcement while its thread reads. Epochs are even.
pub(super) const OPEN: u64 = 1;

/// A stretch of a thread's time in which it may hold one kind of garbage.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Span {
    /// It may hold boxed values.
    Values,
    /// Its logs may point to variables. This needs no fence and no list: an attempt announces itself before it uses a
    /// handle, and the drop of the last handle comes after every use.
    Attempt,
}

/// A thread's garbage that has to wait for other threads. It outlives the thread.
#[derive(Default)]
pub(super) struct Bags {
    pub(super) values: Bag<AnyBox>,
    pub(super) vars: Bag<DeadVars>,
    /// Whether the owner has come since the janitor last did.
    pub(super) is_attended: bool,
}

/// Never freed: the next new thread takes it over.
#[derive(Default)]
pub(super) struct Slot {
    /// By `Span`: the epoch of the thread's latest one, and `OPEN`. Stores release, and scans acquire: whoever sees a
    /// span closed has seen the end of its reads. Each has its own cache line, so that a scan for readers of boxes does
    /// not slow a thread that has only inline values.
    spans: [CachePadded<AtomicU64>; 2],
    pub(super) bags: Mutex<Bags>,
    /// Follows the slot's bit in the list. Relaxed: it is written under the roster's lock, and the fences in
    /// `publish` and `unlist_idle` order it with the announcement.
    is_listed: AtomicBool,
    pub(super) index: usize,
}

struct Group {
    /// Changed under the roster's lock. Release and Acquire: a scan that skips a slot has seen its last span
    /// closed.
    listed: [AtomicU64; WORDS],
    slots: [OnceLock<&'static Slot>; GROUP],
    next: OnceLock<&'static Group>,
}

macro_rules! empty_group {
    () => {
        Group {
            listed: array_of![AtomicU64::new(0); WORDS],
            slots: [const { OnceLock::new() }; GROUP],
            next: OnceLock::new(),
        }
    };
}

global! {
    fn first_group() -> &Group = empty_group!();
}

global! {
    /// How many slots there are. Release and Acquire: it publishes them.
    fn made() -> &AtomicUsize = AtomicUsize::new(0);
}

global! {
    /// The free slots. Its lock also guards the list.
    fn roster() -> &Mutex<Vec<&'static Slot>> = Mutex::new(Vec::new());
}

global! {
    fn epochs() -> &[CachePadded<AtomicU64>; 2] = array_of![CachePadded::new(AtomicU64::new(0)); 2];
}

/// Out of line, since a group takes much stack.
#[cold]
#[inline(never)]
fn new_group() -> &'static Group {
    Box::leak(Box::new(empty_group!()))
}

#[inline]
fn group_of(index: usize) -> &'static Group {
    (0..index / GROUP).fold(first_group(), |group, _| group.next.get_or_init(new_group))
}

#[inline]
fn slot_at(index: usize) -> &'static Slot {
    group_of(index).slots[index % GROUP].get().expect("a slot is made before it is counted")
}

#[inline]
#[allow(clippy::modulo_one, reason = "the models have one word")]
fn listed_word(index: usize) -> &'static AtomicU64 {
    &group_of(index).listed[index / BITS % WORDS]
}

pub(super) fn slot_count() -> usize {
    made().load(SeqCst)
}

pub(super) fn all_slots() -> impl Iterator<Item = &'static Slot> {
    (0..slot_count()).map(slot_at)
}

impl Slot {
    pub(super) fn claim() -> &'static Self {
        let mut roster = lock(roster());
        roster.pop().unwrap_or_else(|| {
            let index = slot_count();
            let slot = group_of(index).slots[index % GROUP]
                .get_or_init(|| Box::leak(Box::new(Self { index, ..Self::default() })));
            made().store(index + 1, Release);
            slot
        })
    }

    /// All its spans must be closed.
    pub(super) fn give_up(&'static self) {
        let mut roster = lock(roster());
        self.unlist();
        roster.push(self);
    }

    #[inline]
    pub(super) fn span(&self, span: Span) -> &AtomicU64 {
        &self.spans[span as usize]
    }

    /// Follows the opening of `Span::Values`. A thread that replaces a value after this, and scans, finds it open.
    #[inline]
    pub(super) fn publish(&self) {
        // Pairs with the loads in `for_each`, and the fence in `unlist_idle`.
        fence(SeqCst);
        if !self.is_listed.load(Relaxed) {
            self.list();
        }
    }

    #[cold]
    fn list(&self) {
        let roster = lock(roster());
        self.is_listed.store(true, Relaxed);
        listed_word(self.index).fetch_or(1 << (self.index % BITS), Release);
        drop(roster);
        // As in `publish`, now for the bit.
        fence(SeqCst);
    }

    /// The caller holds the roster's lock.
    fn unlist(&self) {
        self.is_listed.store(false, Relaxed);
        listed_word(self.index).fetch_and(!(1 << (self.index % BITS)), Release);
    }
}

/// What a look at the readers has found.
pub(super) struct Scan {
    /// No reader holds garbage from before this epoch, or will.
    pub(super) horizon: u64,
    /// How many other threads have begun a span in the epoch that the scan has ended, or the one before.
    pub(super) active: usize,
    pub(super) visited: usize,
}

impl Span {
    #[inline]
    pub(super) fn epoch(self) -> u64 {
        keep_order();
        epochs()[self as usize].load(SeqCst)
    }

    /// For `Attempt`. Relaxed: the handles' counts order this load before that of any tag which matters to it.
    #[inline]
    pub(super) fn stale_epoch(self) -> u64 {
        epochs()[self as usize].load(Relaxed)
    }

    /// Returns the new epoch.
    pub(super) fn advance(self) -> u64 {
        keep_order();
        epochs()[self as usize].fetch_add(2, SeqCst) + 2
    }

    /// Shows `visit` each slot that may be in this span, with its announcement.
    #[inline]
    pub(super) fn for_each(self, mut visit: impl FnMut(&'static Slot, u64)) {
        // The loads are `SeqCst`, like the lock under which a value was replaced. With the fence in `publish`,
        // either the announcement is seen here, or that lock there.
        keep_order();
        let mut visit = |slot: &'static Slot| visit(slot, slot.span(self).load(SeqCst));
        if self == Self::Attempt {
            return all_slots().for_each(visit);
        }
        let (count, mut first) = (slot_count(), 0);
        while first < count {
            let mut word = listed_word(first).load(SeqCst);
            while word != 0 {
                visit(slot_at(first + word.trailing_zeros() as usize));
                word &= word - 1;
            }
            first += BITS;
        }
    }

    /// Advances the epoch, and finds the oldest reader. `own` is the caller's slot.
    #[inline]
    pub(super) fn scan(self, own: &Slot) -> Scan {
        let epoch = self.advance();
        let mut scan = Scan { horizon: epoch, active: 0, visited: 0 };
        self.for_each(|slot, word| {
            if word & OPEN != 0 {
                scan.horizon = scan.horizon.min(word - OPEN);
            }
            scan.active += usize::from(slot.index != own.index && word + 4 >= epoch);
            scan.visited += 1;
        });
        scan
    }
}

/// Takes off the list the slots that have begun no span since before the epoch `since`.
#[cold]
pub(super) fn unlist_idle(since: u64) {
    let (_roster, mut idle) = (lock(roster()), Vec::new());
    Span::Values
        .for_each(|slot, word| idle.extend((word & OPEN == 0 && word < since).then_some(slot)));
    // The bits stay until this is sure. Either an owner sees its flag gone, and lists the slot again once the lock
    // is free, or its announcement is seen here.
    idle.iter().for_each(|slot| slot.is_listed.store(false, Relaxed));
    fence(SeqCst);
    for slot in idle {
        // Acquire: a scan that skips the slot from now on comes after its last span.
        match slot.span(Span::Values).load(Acquire) & OPEN {
            0 => slot.unlist(),
            _ => slot.is_listed.store(true, Relaxed),
        }
    }
}

/// Returns what a child does after the fork: it frees the slots of all threads but its `own`, which would read for ever.
/// It forgets all late values, which are the parent's to drop.
pub(super) fn before_fork(own: Option<&'static Slot>) -> impl FnOnce() {
    let mut roster = lock(roster());
    let slots = Vec::from_iter(all_slots().map(|slot| (slot, lock(&slot.bags))));
    move || {
        roster.clear();
        for (slot, mut bags) in slots {
            bags.values = Bag::default();
            if own.is_none_or(|own| own.index != slot.index) {
                // Relaxed: the child has one thread.
                slot.spans.iter().for_each(|span| span.store(0, Relaxed));
                slot.unlist();
                roster.push(slot);
            }
        }
    }
}
