//! The register of threads, through which one learns what the others may still be reading.
//!
//! Each thread has a slot with two [`Span`]s. `attempt` is open while its logs may point to variables,
//! and `pin` while it may hold a boxed value. A scan for pins visits only the *listed* slots. A thread
//! lists its slot when it pins, and others take it off the list once it has been idle for a while, so that
//! sleeping threads cost one bit each.

use super::DeadVars;
use super::bag::Bag;
use crate::engine::value::AnyBox;
use crate::engine::{keep_order, lock};
use crossbeam_utils::CachePadded;
use latchless::sync::Ordering::{Relaxed, Release, SeqCst};
use latchless::sync::{AtomicBool, AtomicU64, AtomicUsize, Mutex, array_of, fence, global, tuned};
use std::sync::OnceLock;

/// Words in a group's bitmap, and the slots that each stands for.
const WORDS: usize = tuned(16, 1);
const BITS: usize = tuned(64, 8);
const GROUP: usize = WORDS * BITS;

/// Counts one thread's entries and exits, so it is odd while the thread is inside.
///
/// Stores release, and loads acquire: whoever sees it move on has seen the end of those reads.
#[derive(Default)]
pub(super) struct Span(AtomicU64);

impl Span {
    #[inline]
    pub(super) fn get(&self) -> u64 {
        self.0.load(SeqCst)
    }

    #[inline]
    pub(super) fn set(&self, count: u64) {
        self.0.store(count, Release);
    }
}

#[inline]
pub(super) fn is_open(count: u64) -> bool {
    count % 2 == 1
}

/// A thread's garbage that has to wait for other threads. It outlives the thread.
#[derive(Default)]
pub(super) struct Bags {
    pub(super) values: Bag<AnyBox>,
    pub(super) vars: Bag<DeadVars>,
    /// Whether the owner has come since the janitor last did.
    pub(super) is_attended: bool,
}

/// Never freed: the next new thread takes it over. Each part has its own cache line, so that a scan for pins
/// does not slow a thread that only works on integers.
#[derive(Default)]
pub(super) struct Slot {
    pub(super) attempt: CachePadded<Span>,
    pub(super) pin: CachePadded<Span>,
    pub(super) bags: Mutex<Bags>,
    /// Follows the slot's bit in the list. Relaxed: it is written under the roster's lock, and the fences in
    /// `publish_pin` and `unlist_idle` order it with `pin`.
    is_listed: AtomicBool,
    index: usize,
}

struct Group {
    /// Changed under the roster's lock. Release and Acquire: a scan that skips a slot has seen its last unpin.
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

struct Roster {
    free: Vec<&'static Slot>,
    /// Each slot's `pin`, when `unlist_idle` last looked.
    seen: Vec<u64>,
}

global! {
    fn first_group() -> &Group = empty_group!();
}

global! {
    /// How many slots there are. Release and Acquire: it publishes them.
    fn made() -> &AtomicUsize = AtomicUsize::new(0);
}

global! {
    fn roster() -> &Mutex<Roster> = Mutex::new(Roster { free: Vec::new(), seen: Vec::new() });
}

/// Out of line, since a group takes much stack.
#[cold]
#[inline(never)]
fn new_group() -> &'static Group {
    Box::leak(Box::new(empty_group!()))
}

#[inline]
fn group_of(index: usize) -> &'static Group {
    let mut group = first_group();
    for _ in 0..index / GROUP {
        group = group.next.get_or_init(new_group);
    }
    group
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

impl Slot {
    pub(super) fn claim() -> &'static Self {
        let mut roster = lock(roster());
        roster.free.pop().unwrap_or_else(|| {
            let index = roster.seen.len();
            roster.seen.push(0);
            let slot = group_of(index).slots[index % GROUP]
                .get_or_init(|| Box::leak(Box::new(Self { index, ..Self::default() })));
            made().store(index + 1, Release);
            slot
        })
    }

    #[inline]
    pub(super) fn is_at(&self, index: usize) -> bool {
        self.index == index
    }

    /// Both spans must be closed.
    pub(super) fn give_up(&'static self) {
        let mut roster = lock(roster());
        self.unlist();
        roster.free.push(self);
    }

    /// Follows the opening of `pin`. A thread that replaces a value after this, and scans, finds the pin.
    #[inline]
    pub(super) fn publish_pin(&self) {
        // Pairs with the loads in `for_each_pin`, and the fence in `unlist_idle`.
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
        // As in `publish_pin`, now for the bit.
        fence(SeqCst);
    }

    /// The caller holds the roster's lock.
    fn unlist(&self) {
        self.is_listed.store(false, Relaxed);
        listed_word(self.index).fetch_and(!(1 << (self.index % BITS)), Release);
    }
}

pub(super) fn slot_count() -> usize {
    made().load(SeqCst)
}

pub(super) fn all_slots() -> impl Iterator<Item = &'static Slot> {
    (0..slot_count()).map(slot_at)
}

#[inline]
fn for_each_listed(mut visit: impl FnMut(&'static Slot)) {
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

/// Shows `visit` the index and `pin` of each listed slot, in order. Any thread that may hold a value that was
/// replaced before this call is among them.
#[inline]
pub(super) fn for_each_pin(mut visit: impl FnMut(usize, u64)) {
    // The loads are `SeqCst`, like the lock under which the value was replaced. With the fence in `publish_pin`,
    // either the pin is seen here, or that lock there.
    keep_order();
    for_each_listed(|slot| visit(slot.index, slot.pin.get()));
}

/// The same for every slot's `attempt`, and variables whose last handle went before this call.
///
/// It needs no fence. An attempt opens its span before it uses a handle, and the drop of the last
/// handle comes after every use.
pub(super) fn for_each_attempt(mut visit: impl FnMut(usize, u64)) {
    for slot in all_slots() {
        visit(slot.index, slot.attempt.get());
    }
}

/// Takes off the list the slots that have not pinned since the last call.
#[cold]
pub(super) fn unlist_idle() {
    let mut roster = lock(roster());
    for_each_listed(|slot| {
        let pin = slot.pin.get();
        if std::mem::replace(&mut roster.seen[slot.index], pin) != pin || is_open(pin) {
            return;
        }
        // The bit stays until this is sure. Either the owner sees the flag gone, and lists the slot
        // again once the lock is free, or its pin is seen here.
        slot.is_listed.store(false, Relaxed);
        fence(SeqCst);
        if slot.pin.get() == pin { slot.unlist() } else { slot.is_listed.store(true, Relaxed) }
    });
}
