//! The slots and the two counts, and what each end knows of them.
//!
//! ```text
//!            popped              pushed
//!              v                   v
//! [ free ][ element ][ element ][ free ]      a count, modulo the number of slots, is an index
//! ```
//!
//! To push, the producer writes the slot at `pushed` and then stores a larger count. To pop, the consumer
//! does the same at `popped`. Each loads the other's count only when its last copy shows too little.
//!
//! Invariant: the slots from `popped` up to `pushed`, counts that wrap, hold elements and belong to the
//! consumer; the rest belong to the producer. Each side stores its count with `Release`, and that pairs with
//! the other's `Acquire` load.
//!
//! Linearization points: that store. An operation that fails has none, since its load may be stale: the two ends can
//! find the ring full and empty at once. Ruling that out would take a fence, in a loop that polls.

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{AtomicBool, AtomicUsize};
use crate::util::exclusive::{PopExclusive, drop_elements};
use crate::util::storage::{resident_slice, uninit_slice};
use alloc::boxed::Box;
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};
use crossbeam_utils::CachePadded;

pub(super) struct Ring<T> {
    pub(super) pushed: CachePadded<AtomicUsize>,
    pub(super) popped: CachePadded<AtomicUsize>,
    /// Not the shim's cells, since a checker's cannot be seen as a slice. `accesses` tells it of each use.
    slots: Box<[MaybeUninit<UnsafeCell<T>>]>,
    #[cfg(any(loom, latchless_check))]
    accesses: Box<[crate::sync::UnsafeCell<()>]>,
    pub(super) capacity: usize,
    /// Swapped with `AcqRel` as an end is dropped. That pairs with the other end's `Acquire` load, and with its swap.
    is_abandoned: AtomicBool,
}

// After a panic, each slot still holds a whole element or none.
impl<T> core::panic::RefUnwindSafe for Ring<T> {}

impl<T> Ring<T> {
    /// The slot for `count`, which the caller is about to use.
    #[inline]
    pub(super) fn slot(&self, count: usize) -> *mut T {
        #[cfg(any(loom, latchless_check))]
        self.accesses[self.index(count)].with_mut(|_| ());
        self.slot_at(self.index(count))
    }

    /// The same for `len` slots from `count` on, at most the capacity: those before the end of the array,
    /// and the rest.
    #[inline]
    pub(super) fn slices(&self, count: usize, len: usize) -> [*mut [T]; 2] {
        #[cfg(any(loom, latchless_check))]
        (0..len).for_each(|at| _ = self.slot(count.wrapping_add(at)));
        let before_end = len.min(self.slots.len() - self.index(count));
        [(self.index(count), before_end), (0, len - before_end)]
            .map(|(index, len)| ptr::slice_from_raw_parts_mut(self.slot_at(index), len))
    }

    /// The number of slots is a power of two.
    #[inline]
    fn index(&self, count: usize) -> usize {
        count & (self.slots.len() - 1)
    }

    #[inline]
    fn slot_at(&self, index: usize) -> *mut T {
        UnsafeCell::raw_get(self.slots.as_ptr().wrapping_add(index).cast())
    }
}

impl<T> PopExclusive for Ring<T> {
    type Item = T;

    unsafe fn pop_exclusive(&mut self) -> Option<T> {
        // Relaxed: both ends are gone.
        let popped = self.popped.load(Relaxed);
        if popped == self.pushed.load(Relaxed) {
            return None;
        }
        self.popped.store(popped.wrapping_add(1), Relaxed);
        // SAFETY: by the invariant, the slot held an element.
        Some(unsafe { self.slot(popped).read() })
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        if core::mem::needs_drop::<T>() {
            // SAFETY: nothing uses it after its drop.
            unsafe { drop_elements(self) };
        }
    }
}

/// One of a ring's two owners, the second of which frees it. This is no `Arc`, since `alloc` has none for a
/// processor without compare-and-swap.
pub(super) struct Owner<T>(NonNull<Ring<T>>);

// SAFETY: by the invariant, a slot has one user at a time. Either owner may drop the elements.
unsafe impl<T: Send> Send for Owner<T> {}
// SAFETY: a shared end reads only the counts, and reaches no element.
unsafe impl<T: Send> Sync for Owner<T> {}

impl<T> core::ops::Deref for Owner<T> {
    type Target = Ring<T>;

    #[inline]
    fn deref(&self) -> &Ring<T> {
        // SAFETY: the ring lives until both owners are dropped.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Owner<T> {
    /// Inlined, this takes registers from the caller's loop, and the `spsc` benchmark runs at half the speed.
    /// The pointer comes by value: `&mut self` would let the end's address escape, which also slows that loop.
    ///
    /// # Safety
    /// `ring` comes from `Side::pair`, and neither owner uses the ring again.
    #[inline(never)]
    unsafe fn free(ring: NonNull<Ring<T>>) {
        // SAFETY: `Side::pair` leaked the box.
        drop(unsafe { Box::from_raw(ring.as_ptr()) });
    }
}

impl<T> Drop for Owner<T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_abandoned.swap(true, AcqRel) {
            // SAFETY: the other owner's swap was its last use of the ring, and this one is being dropped.
            unsafe { Self::free(self.0) };
        }
    }
}

pub(super) struct Side<T> {
    pub(super) ring: Owner<T>,
    /// This side's own count.
    pub(super) done: usize,
    /// How far that may go, as of the last look at the other side.
    limit: usize,
}

impl<T> Side<T> {
    /// The producer's side and the consumer's, of a new ring. `is_resident` says whether to touch its pages now.
    #[track_caller]
    pub(super) fn pair(capacity: usize, is_resident: bool) -> (Self, Self) {
        assert!(capacity > 0, "`capacity` must be at least 1");
        let len = capacity.checked_next_power_of_two().expect("`capacity` is too large");
        let ring = Box::new(Ring {
            pushed: AtomicUsize::new(0).into(),
            popped: AtomicUsize::new(0).into(),
            slots: if is_resident { resident_slice(len) } else { uninit_slice(len) },
            #[cfg(any(loom, latchless_check))]
            accesses: (0..len).map(|_| crate::sync::UnsafeCell::new(())).collect(),
            capacity,
            is_abandoned: AtomicBool::new(false),
        });
        let ring = NonNull::from(Box::leak(ring));
        let side = |limit| Self { ring: Owner(ring), done: 0, limit };
        (side(capacity), side(0))
    }

    /// How many slots this side may use. It looks at `other` only if it knows of fewer than `wanted`.
    #[inline]
    pub(super) fn available(
        &mut self,
        wanted: usize,
        other: impl FnOnce(&Ring<T>) -> usize,
    ) -> usize {
        if self.limit.wrapping_sub(self.done) < wanted {
            self.limit = other(&self.ring);
        }
        self.limit.wrapping_sub(self.done).min(wanted)
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.ring.is_abandoned.load(Acquire)
    }
}
