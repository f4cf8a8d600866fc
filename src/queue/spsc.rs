//! A ring for one producer and one consumer (Lamport, "Specifying Concurrent Program Modules", 1983).
//!
//! **Progress:** wait-free on both sides: an operation makes at most one load and one store of shared
//! counts. **Memory:** the capacity rounded up to a power of two, allocated by [`ring`].
//!
//! ```
//! let (mut producer, mut consumer) = latchless::spsc::ring(4);
//! std::thread::spawn(move || assert_eq!(producer.push_many(&mut (1..10)), 4)).join().unwrap();
//! assert_eq!(consumer.pop(), Some(1));
//! assert_eq!(Vec::from_iter(consumer.pop_many(8)), [2, 3, 4]);
//! assert!(consumer.is_abandoned());
//! ```
//!
//! An end can go to another thread only if its elements can:
//!
//! ```compile_fail,E0277
//! let (producer, _consumer) = latchless::spsc::ring::<std::rc::Rc<u8>>(1);
//! std::thread::spawn(move || drop(producer));
//! ```

// Invariant: the slots from `popped` up to `pushed`, counts that wrap, hold elements and belong to the
// consumer; the rest belong to the producer. Each side stores its count with `Release` and loads the
// other's with `Acquire`, and only when its last copy shows too little. An operation takes effect at
// that store, or if it fails at that load.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicUsize, UnsafeCell};
use crate::util::exclusive::{PopExclusive, drop_elements};
use crate::util::storage::vacant_slots;
use crossbeam_utils::CachePadded;
use std::fmt;
use std::mem::MaybeUninit;
use std::sync::Arc;

struct Ring<T> {
    pushed: CachePadded<AtomicUsize>,
    popped: CachePadded<AtomicUsize>,
    slots: Box<[UnsafeCell<MaybeUninit<T>>]>,
    capacity: usize,
    /// Set with `Release` as an end is dropped, and read with `Acquire` by the other.
    is_abandoned: AtomicBool,
}

// SAFETY: by the invariant, a slot has one user at a time.
unsafe impl<T: Send> Sync for Ring<T> {}

impl<T> Ring<T> {
    #[inline]
    fn with_slot<R>(&self, count: usize, f: impl FnOnce(*mut T) -> R) -> R {
        // SAFETY: the length is a power of two, so the index is below it.
        unsafe { self.slots.get_unchecked(count & (self.slots.len() - 1)) }
            .with_mut(|slot| f(slot.cast()))
    }
}

impl<T> PopExclusive for Ring<T> {
    type Item = T;

    fn pop_exclusive(&mut self) -> Option<T> {
        // Relaxed: both ends are gone.
        let popped = Some(self.popped.load(Relaxed))
            .filter(|&popped| popped != self.pushed.load(Relaxed))?;
        self.popped.store(popped.wrapping_add(1), Relaxed);
        // SAFETY: by the invariant, the slot held an element.
        Some(self.with_slot(popped, |slot| unsafe { slot.read() }))
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        drop_elements(self);
    }
}

/// Makes a ring for `capacity` elements. What is left in it is dropped with the second end.
///
/// # Panics
/// If `capacity` is zero, or too large to allocate.
#[must_use]
#[track_caller]
pub fn ring<T>(capacity: usize) -> (Producer<T>, Consumer<T>) {
    assert!(capacity > 0, "`capacity` must be at least 1");
    let len = capacity.checked_next_power_of_two().expect("`capacity` is too large");
    let slots = vacant_slots(len);
    let [pushed, popped] = [0, 0].map(|count| AtomicUsize::new(count).into());
    let ring =
        Arc::new(Ring { pushed, popped, slots, capacity, is_abandoned: AtomicBool::new(false) });
    (
        Producer(Side { ring: ring.clone(), done: 0, limit: capacity }),
        Consumer(Side { ring, done: 0, limit: 0 }),
    )
}

struct Side<T> {
    ring: Arc<Ring<T>>,
    /// This side's own count.
    done: usize,
    /// How far that may go, as of the last look at the other side.
    limit: usize,
}

impl<T> Side<T> {
    /// How many slots this side may use. It looks at `other` only if it knows of fewer than `wanted`.
    #[inline]
    fn available(&mut self, wanted: usize, other: impl FnOnce(&Ring<T>) -> usize) -> usize {
        if self.limit.wrapping_sub(self.done) < wanted {
            self.limit = other(&self.ring);
        }
        self.limit.wrapping_sub(self.done).min(wanted)
    }

    fn is_abandoned(&self) -> bool {
        self.ring.is_abandoned.load(Acquire)
    }
}

impl<T> Drop for Side<T> {
    fn drop(&mut self) {
        self.ring.is_abandoned.store(true, Release);
    }
}

/// The end of a [`ring`] that pushes.
pub struct Producer<T>(Side<T>);

impl<T> Producer<T> {
    /// Adds `value`, or gives it back if the ring is full.
    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), T> {
        if self.room(1) == 0 {
            return Err(value);
        }
        // SAFETY: there is room.
        unsafe { Pushing(&mut self.0).put(value) };
        Ok(())
    }

    /// Adds as many of `values` as fit, publishes them at once, and returns how many. It takes no more
    /// from the iterator than that.
    #[inline]
    pub fn push_many(&mut self, values: &mut impl Iterator<Item = T>) -> usize {
        let room = self.room(values.size_hint().1.unwrap_or(usize::MAX));
        let mut batch = Pushing(&mut self.0);
        // Not `take`, which leaves the counting to a `try_fold` that the caller may have replaced.
        for count in 0..room {
            let Some(value) = values.next() else { return count };
            // SAFETY: there is room for so many.
            unsafe { batch.put(value) };
        }
        room
    }

    /// The most elements that the ring holds.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.0.ring.capacity
    }

    /// Whether the consumer has been dropped.
    #[must_use]
    pub fn is_abandoned(&self) -> bool {
        self.0.is_abandoned()
    }

    #[inline]
    fn room(&mut self, wanted: usize) -> usize {
        self.0.available(wanted, |ring| ring.popped.load(Acquire).wrapping_add(ring.capacity))
    }
}

/// Publishes what it has put when it is dropped, and so also if an iterator panics.
struct Pushing<'a, T>(&'a mut Side<T>);

impl<T> Pushing<'_, T> {
    /// # Safety
    /// There is room.
    #[inline]
    unsafe fn put(&mut self, value: T) {
        // SAFETY: by the invariant, the slot is the producer's.
        self.0.ring.with_slot(self.0.done, |slot| unsafe { slot.write(value) });
        self.0.done = self.0.done.wrapping_add(1);
    }
}

impl<T> Drop for Pushing<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.ring.pushed.store(self.0.done, Release);
    }
}

/// The end of a [`ring`] that pops.
pub struct Consumer<T>(Side<T>);

impl<T> Consumer<T> {
    /// Takes the oldest element, or returns `None` if the ring is empty.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        (self.ready(1) == 1).then(|| Batch { side: &mut self.0, left: 1 }.next())?
    }

    /// Takes up to `most` of the elements that are there now, through an iterator. Their room goes back
    /// to the producer when that is dropped, and those that it did not yield stay in the ring. If it is
    /// leaked, the room goes back only with the next element taken.
    #[inline]
    pub fn pop_many(&mut self, most: usize) -> Batch<'_, T> {
        Batch { left: self.ready(most), side: &mut self.0 }
    }

    /// Whether there is no element now.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.ring.pushed.load(Acquire) == self.0.done
    }

    /// The most elements that the ring holds.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.0.ring.capacity
    }

    /// Whether the producer has been dropped. All that it pushed can then be popped.
    #[must_use]
    pub fn is_abandoned(&self) -> bool {
        self.0.is_abandoned()
    }

    #[inline]
    fn ready(&mut self, wanted: usize) -> usize {
        self.0.available(wanted, |ring| ring.pushed.load(Acquire))
    }
}

/// A leaked `Batch` has not published its pops, and the ring would drop those elements again.
impl<T> Drop for Consumer<T> {
    fn drop(&mut self) {
        self.0.ring.popped.store(self.0.done, Release);
    }
}

/// The iterator of [`Consumer::pop_many`].
#[must_use = "it takes elements only as it yields them"]
pub struct Batch<'a, T> {
    side: &'a mut Side<T>,
    left: usize,
}

impl<T> Iterator for Batch<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.left = self.left.checked_sub(1)?;
        let count = self.side.done;
        self.side.done = count.wrapping_add(1);
        // SAFETY: `left` counted slots that hold elements and are the consumer's.
        Some(self.side.ring.with_slot(count, |slot| unsafe { slot.read() }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<T> ExactSizeIterator for Batch<'_, T> {}

impl<T> Drop for Batch<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.side.ring.popped.store(self.side.done, Release);
    }
}

macro_rules! opaque_debug {
    ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
        impl<T> fmt::Debug for $name<$($lifetime,)? T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_debug!(Producer, Consumer, Batch<'_>);
