//! Small, reusable thread numbers, so that a structure can keep per-thread state in an array.
//!
//! ```text
//! taken:  [yes, no, yes, no, ...]     the next thread to come gets slot 1
//! ```
//!
//! On its first call a thread takes the lowest free slot, and notes the number in a thread-local, which
//! is all that later calls read. A destructor frees the slot when the thread exits. A thread that finds
//! none free gets a *shared* index instead, under which it must not touch the owner's state.
//!
//! Invariant: a slot has at most one owner, and everything one owner did happens before anything
//! the next does. So per-slot state needs no read-modify-write, and it passes to a later thread
//! instead of piling up as threads come and go. That holds within one copy of this crate, so such state
//! also needs a `crate_copy::Binding`.
//!
//! Progress: wait-free after a thread's first call. That tries each slot once, and registers its
//! destructors, for which the C library may allocate or take a lock.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{
    AtomicBool, AtomicUsize, LastDestructor, SharedKey, array_of, global, per_thread, tuned,
};
use std::cell::Cell;

/// How many threads can own a slot at once.
pub(crate) const SLOTS: usize = tuned(64, 2);

/// The calling thread's place in an array of [`SLOTS`] entries.
#[derive(Clone, Copy)]
pub(crate) enum Slot {
    /// No other thread has this index as `Owned` until this thread exits.
    Owned(usize),
    /// All slots were taken, or this thread is exiting. The index only spreads such threads out.
    Shared(usize),
}

/// Returns the calling thread's slot.
#[inline]
pub(crate) fn current() -> Slot {
    match CURRENT.try_with(Cell::get).unwrap_or(SLOTS) {
        index @ ..SLOTS => Slot::Owned(index),
        other => without_slot(other),
    }
}

/// The slot that the calling thread already owns, if that is below `limit`. It takes one comparison.
#[inline]
pub(crate) fn owned_below(limit: usize) -> Option<usize> {
    CURRENT.try_with(Cell::get).ok().filter(|&index| index < limit.min(SLOTS))
}

#[cold]
fn without_slot(value: usize) -> Slot {
    if value == UNASSIGNED { assign() } else { Slot::Shared(value % SLOTS) }
}

const UNASSIGNED: usize = usize::MAX;

per_thread! {
    /// An owned index, `SLOTS` plus a shared index, or `UNASSIGNED`. Apart from `LEASE` so that
    /// reading it needs no check for a destructor.
    static CURRENT: Cell<usize> = const { Cell::new(UNASSIGNED) };
}

per_thread! {
    static LEASE: Lease = const { Lease(Cell::new(None)) };
}

struct Registry {
    taken: [AtomicBool; SLOTS],
    next_shared: AtomicUsize,
}

global! {
    fn registry() -> &Registry = Registry {
        taken: array_of![AtomicBool::new(false); SLOTS],
        next_shared: AtomicUsize::new(0),
    };
}

/// Gives a slot back when its thread exits.
struct Lease(Cell<Option<(&'static AtomicBool, Option<LastDestructor>)>>);

impl Lease {
    fn end(&self) {
        // Destructors that run after this must not use the slot.
        set_current(SLOTS);
        if let Some((taken, _)) = self.0.take() {
            // Release: pairs with the swap in `claim`.
            taken.store(false, Release);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.end();
    }
}

fn assign() -> Slot {
    // Registering the lease may allocate, and the allocator may itself use a `Counter`.
    set_current(SLOTS);
    let owned = LEASE.try_with(claim).ok().flatten();
    // Relaxed: any value will do.
    set_current(
        owned.unwrap_or_else(|| SLOTS + registry().next_shared.fetch_add(1, Relaxed) % SLOTS),
    );
    current()
}

/// Takes the lowest free slot, which keeps the set of slots ever used small.
fn claim(lease: &Lease) -> Option<usize> {
    let taken = &registry().taken;
    // The load only saves a write. Acquire: pairs with the store in `Lease::end`.
    let index = taken.iter().position(|slot| !slot.load(Relaxed) && !slot.swap(true, Acquire))?;
    // In case the thread is so far into its exit that the lease will never be dropped.
    static KEY: SharedKey = SharedKey::new();
    let last = LastDestructor::set(&KEY, || _ = LEASE.try_with(Lease::end));
    lease.0.set(Some((&taken[index], last)));
    Some(index)
}

fn set_current(value: usize) {
    // Where `CURRENT` can be destroyed, `current` reads that as a shared slot.
    let _ = CURRENT.try_with(|current| current.set(value));
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu", not(any(loom, latchless_check))))]
fn a_slot_that_is_first_taken_in_a_pthread_key_destructor_comes_back() {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    static OWNERS: AtomicUsize = AtomicUsize::new(0);

    extern "C" fn take_a_slot(_: *mut libc::c_void) {
        OWNERS.fetch_add(usize::from(matches!(current(), Slot::Owned(_))), SeqCst);
    }

    let mut key = 0;
    // SAFETY: `key` is writable.
    assert_eq!(unsafe { libc::pthread_key_create(&mut key, Some(take_a_slot)) }, 0);
    for _ in 0..3 * SLOTS {
        // SAFETY: the key is live, and nothing reads through its value.
        let set = move || unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) };
        assert_eq!(std::thread::spawn(set).join().unwrap(), 0);
    }
    assert_eq!(OWNERS.load(SeqCst), 3 * SLOTS);
}
