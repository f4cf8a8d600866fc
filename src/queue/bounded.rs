//! A bounded queue. As in Nikolaev's SCQ ("A Scalable, Portable, and Memory-Efficient Lock-Free FIFO
//! Queue", 2019), the ring holds the numbers of buffers and not the elements, so an element goes in or
//! out by one CAS and nobody waits for a half-written slot.
//!
//! SCQ passes free numbers through a second ring, for four read-modify-writes an operation. Here each
//! thread has a spare buffer, and its one CAS trades that for the cell's: a producer gives a full one
//! and gets a free one, and a consumer the reverse.
//!
//! Invariants:
//! - A cell's *turn* counts its pushes and pops, so it is odd while it holds an element. Position
//!   (lap, cell) is pushed at turn `2 * lap` and popped at the next.
//! - `head` and `tail` are hints: every position before one has been popped, or pushed. They may lag.
//! - A buffer is in one cell, one thread's spare, the shared list, or one operation's hands.
//!
//! Linearization points: the CAS on the cell; for a full push or an empty pop, the read of the cell.
//!
//! Progress: lock-free. A loop repeats only because another operation has taken effect.
//!
//! Ordering: cells and hints are written with `Release` and read with `Acquire`, each the other's
//! partner. That passes on a buffer's contents, its being free, and what a hint vouches for.

use crate::atomic::{Backoff, Versioned, wait_out_burst};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, AtomicUsize, UnsafeCell, tuned};
use crate::util::exclusive::{PopExclusive, drop_elements};
use crate::util::storage::{boxed_slice, vacant_slots};
use crate::util::thread_slot::{self, SLOTS, Slot};
use crossbeam_utils::CachePadded;
use std::fmt;
use std::mem::MaybeUninit;

/// Buffers are numbered from one.
const NONE: usize = 0;

/// A first-in, first-out queue of fixed capacity, for any number of producers and consumers.
///
/// **Progress:** linearizable and lock-free where [`atomic::is_lock_free`](crate::atomic::is_lock_free)
/// says so. A push happens before the pop that returns its element.
///
/// **Full** means that it holds exactly `capacity` elements: a stalled thread takes up no room, and
/// makes no element invisible. There is one exception. An operation needs a buffer, and the first 64
/// threads in the process to use this crate have one of their own; the rest share 64. While that many
/// of them are in the middle of operations, a push may be refused although there is room. For
/// elements over 256 bytes both numbers shrink, at the least to one thread and to 8 shared buffers.
///
/// **Memory:** all is allocated by [`new`](Self::new): the elements and those extra buffers, 16 bytes
/// for each, and 8 KiB.
///
/// ```
/// let queue = latchless::BoundedQueue::new(2);
/// assert_eq!([1, 2, 3].map(|n| queue.push(n)), [Ok(()), Ok(()), Err(3)]);
/// assert_eq!([(); 3].map(|()| queue.pop()), [Some(1), Some(2), None]);
/// ```
///
/// It can be shared or sent only if its elements can be sent:
///
/// ```compile_fail,E0277
/// let queue = latchless::BoundedQueue::<std::rc::Rc<u8>>::new(1);
/// std::thread::spawn(move || drop(queue));
/// ```
pub struct BoundedQueue<T> {
    /// Positions: the lap above `bits` bits of the cell's index.
    head: CachePadded<AtomicU64>,
    tail: CachePadded<AtomicU64>,
    /// The first buffer of the shared list.
    shared: CachePadded<Versioned<usize>>,
    /// The turn above `bits` bits of a buffer's number. A turn wraps after more than 2^54 operations.
    cells: Box<[AtomicU64]>,
    bits: u32,
    /// Those low bits. Stored, because every operation's first steps wait for it.
    mask: u64,
    buffers: Box<[UnsafeCell<MaybeUninit<T>>]>,
    /// Each buffer's successor in the shared list. Relaxed: `shared` publishes and validates them.
    links: Box<[AtomicUsize]>,
    /// Relaxed: only a slot's owner uses its entry.
    spares: Box<[CachePadded<AtomicUsize>]>,
}

// SAFETY: each element moves from one thread to one other, and no `&T` is ever shared.
unsafe impl<T: Send> Sync for BoundedQueue<T> {}

// An element is never left half-changed inside: it is only moved in and out.
impl<T> std::panic::UnwindSafe for BoundedQueue<T> {}
impl<T> std::panic::RefUnwindSafe for BoundedQueue<T> {}

impl<T> BoundedQueue<T> {
    /// Makes a queue for `capacity` elements.
    ///
    /// # Panics
    /// If `capacity` is zero, or too large to allocate.
    #[must_use]
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "`capacity` must be at least 1");
        let spares = (16 * 1024 / size_of::<T>().max(1)).clamp(1, SLOTS);
        let count = capacity
            .saturating_add(1 + spares + spares.max(capacity.clamp(tuned(8, 1), tuned(64, 2))));
        let buffers = vacant_slots(count);
        let bits = usize::BITS - count.leading_zeros();
        Self {
            head: CachePadded::new(AtomicU64::new(0)),
            tail: CachePadded::new(AtomicU64::new(0)),
            shared: CachePadded::new(Versioned::new(1)),
            cells: boxed_slice(capacity, |_| AtomicU64::new(0)),
            bits,
            mask: (1 << bits) - 1,
            buffers,
            links: boxed_slice(count, |buffer| AtomicUsize::new((buffer + 1) % count)),
            spares: boxed_slice(spares, |_| CachePadded::new(AtomicUsize::new(NONE))),
        }
    }

    /// Adds `value` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn push(&self, value: T) -> Result<(), T> {
        let spare = self.spare();
        let own = match spare.map_or(NONE, |spare| spare.load(Relaxed)) {
            NONE => self.pop_shared(),
            own => own,
        };
        if own == NONE {
            return Err(value);
        }
        // SAFETY: this thread has the buffer, which is free.
        self.buffers[own].with_mut(|buffer| unsafe { buffer.cast::<T>().write(value) });
        let traded = self.trade(&self.tail, 0, own);
        // SAFETY: with no trade, this thread still has the buffer.
        let result = traded.map(drop).ok_or_else(|| unsafe { self.take(own) });
        self.keep(spare, traded.unwrap_or(own));
        result
    }

    /// Takes the front element, or returns `None` if the queue is empty.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let spare = self.spare();
        let full = self.trade(&self.head, 1, spare.map_or(NONE, |spare| spare.load(Relaxed)))?;
        // SAFETY: the trade gave this thread the buffer, which a push filled.
        let value = unsafe { self.take(full) };
        self.keep(spare, full);
        Some(value)
    }

    /// Whether the queue was empty at some instant during the call.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.find(&self.head, 1).is_none()
    }

    /// Whether the queue held `capacity` elements at some instant during the call.
    ///
    /// ```
    /// let queue = latchless::BoundedQueue::new(1);
    /// assert!(queue.is_empty() && queue.push(()).is_ok() && queue.is_full());
    /// ```
    #[must_use]
    pub fn is_full(&self) -> bool {
        self.find(&self.tail, 0).is_none()
    }

    /// The most elements that it holds.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.cells.len()
    }

    /// Does the next push (`phase` 0) or pop (1), by trading `own` for the cell's buffer.
    #[inline]
    fn trade(&self, hint: &AtomicU64, phase: u64, own: usize) -> Option<usize> {
        loop {
            let (position, cell, seen) = self.find(hint, phase)?;
            let next_turn = (seen | self.mask).wrapping_add(1);
            // `find` has acquired this very turn.
            if cell.compare_exchange(seen, next_turn | own as u64, Release, Relaxed).is_ok() {
                hint.store(self.after(position), Release);
                return Some((seen & self.mask) as usize);
            }
            self.wait_out_burst(hint);
        }
    }

    /// Finds the position of the next push or pop, unless that has to wait for the other kind.
    #[inline]
    fn find(&self, hint: &AtomicU64, phase: u64) -> Option<(u64, &AtomicU64, u64)> {
        let hinted = hint.load(Acquire);
        let mut position = hinted;
        loop {
            let cell = &self.cells[(position & self.mask) as usize];
            let seen = cell.load(Acquire);
            let (turn, wanted) = (seen >> self.bits, 2 * (position >> self.bits) + phase);
            if turn > wanted {
                // Done already, perhaps laps ago: go on from the last lap in which it was.
                position = self.after(((turn - 1 - phase) / 2) << self.bits | position & self.mask);
                continue;
            }
            if turn < wanted && position != hinted {
                hint.store(position, Release);
            }
            return (turn == wanted).then_some((position, cell, seen));
        }
    }

    #[cold]
    fn wait_out_burst(&self, hint: &AtomicU64) {
        wait_out_burst(|| {
            let position = hint.load(Relaxed);
            (position >> self.bits) * self.cells.len() as u64 + (position & self.mask)
        });
    }

    #[inline]
    fn after(&self, position: u64) -> u64 {
        let is_last = (position & self.mask) as usize + 1 == self.cells.len();
        (if is_last { position | self.mask } else { position }) + 1
    }

    /// # Safety
    /// This thread has the buffer, and it holds an element.
    #[inline]
    unsafe fn take(&self, buffer: usize) -> T {
        // SAFETY: as the caller says.
        self.buffers[buffer].with_mut(|buffer| unsafe { buffer.cast::<T>().read() })
    }

    /// Where this thread keeps its spare, if it may have one. An operation overwrites it at its end.
    #[inline]
    fn spare(&self) -> Option<&AtomicUsize> {
        let Slot::Owned(index) = thread_slot::current() else { return None };
        self.spares.get(index).map(|spare| &**spare)
    }

    #[inline]
    fn keep(&self, spare: Option<&AtomicUsize>, free: usize) {
        match spare {
            Some(spare) => spare.store(free, Relaxed),
            None => self.push_shared(free),
        }
    }

    #[cold]
    fn push_shared(&self, free: usize) {
        let mut backoff = Backoff::new();
        while let (true, first) = (free != NONE, self.shared.load()) {
            self.links[free].store(first.value, Relaxed);
            if self.shared.replace(first, free) {
                return;
            }
            backoff.spin();
        }
    }

    #[inline(never)]
    fn pop_shared(&self) -> usize {
        let mut backoff = Backoff::new();
        loop {
            let first = self.shared.load();
            if first.value == NONE
                || self.shared.replace(first, self.links[first.value].load(Relaxed))
            {
                return first.value;
            }
            backoff.spin();
        }
    }
}

impl<T> PopExclusive for BoundedQueue<T> {
    type Item = T;

    fn pop_exclusive(&mut self) -> Option<T> {
        // SAFETY: the trade gave this thread the buffer, which a push filled.
        self.trade(&self.head, 1, NONE).map(|full| unsafe { self.take(full) })
    }
}

impl<T> IntoIterator for BoundedQueue<T> {
    type Item = T;
    type IntoIter = crate::IntoIter<Self>;

    fn into_iter(self) -> Self::IntoIter {
        crate::IntoIter(self)
    }
}

impl<T> Drop for BoundedQueue<T> {
    fn drop(&mut self) {
        drop_elements(self);
    }
}

impl<T> fmt::Debug for BoundedQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoundedQueue").field("is_empty", &self.is_empty()).finish_non_exhaustive()
    }
}
