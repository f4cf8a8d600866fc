//! `BoundedQueue`. `ring` has the algorithm, which queues words. An element is its own word if it fits
//! (`word`), and otherwise the word points to it (`buffers`).

mod buffers;
mod ring;

use crate::atomic::backoff::wait_briefly;
use crate::sync::word;
use crate::util::exclusive::{PopExclusive, drop_elements, into_iter};
use buffers::Buffers;
use core::fmt;
use core::mem::MaybeUninit;
use crossbeam_utils::CachePadded;
use ring::{End, Place, Ring};

/// A first-in, first-out queue of fixed capacity, for any number of producers and consumers. It has every
/// method of crossbeam's `ArrayQueue`.
///
/// **Progress:** linearizable and lock-free where [`atomic::is_lock_free`](crate::atomic::is_lock_free)
/// says so, apart from the allocator. A push happens before the pop that returns its element.
///
/// **Full** means that it holds exactly `capacity` elements. A stalled thread takes up no room, and makes
/// no element invisible.
///
/// **Memory:** 384 bytes, and 16 for each element. On x86-64 and AArch64 an element of up to 8 bytes lives
/// in those, and only [`new`](Self::new) allocates. Any other has a buffer besides, and `new` makes one
/// spare buffer. A push needs a spare to get past a thread that has stalled while copying an element, and
/// [`force_push`](Self::force_push) needs one on a full queue. If other threads are using them all, the
/// push allocates one more rather than fail, and the queue keeps it. A pop never allocates. `new` writes to each
/// buffer once, so only elements of over 4 KiB have page faults on the first lap.
///
/// **Panics:** where CAS2 takes a lock, if it is used by another copy of this crate than the one that made
/// it, such as a plug-in's. Each has its own locks.
///
/// ```
/// # use latchless_core as latchless;
/// let queue = latchless::BoundedQueue::new(2);
/// assert_eq!([1, 2, 3].map(|n| queue.push(n)), [Ok(()), Ok(()), Err(3)]);
/// assert_eq!([(); 3].map(|()| queue.pop()), [Some(1), Some(2), None]);
/// ```
///
/// It can be shared or sent only if its elements can be sent:
///
/// ```compile_fail,E0277
/// # use latchless_core as latchless;
/// let queue = latchless::BoundedQueue::<std::rc::Rc<u8>>::new(1);
/// std::thread::spawn(move || drop(queue));
/// ```
#[repr(C)]
pub struct BoundedQueue<T> {
    _starts_a_line: [CachePadded<()>; 0],
    ring: Ring,
    /// Empty if elements fit in the cells.
    buffers: Buffers<T>,
}

// SAFETY: the queue owns its elements, and its buffers are tied to no thread.
unsafe impl<T: Send> Send for BoundedQueue<T> {}
// SAFETY: each element moves from one thread to one other, and no `&T` is ever shared.
unsafe impl<T: Send> Sync for BoundedQueue<T> {}

// An element is never left half-changed inside: it is only moved in and out.
impl<T> core::panic::UnwindSafe for BoundedQueue<T> {}
impl<T> core::panic::RefUnwindSafe for BoundedQueue<T> {}

impl<T> BoundedQueue<T> {
    const IN_CELL: bool = word::fits::<T>();

    /// Makes a queue for `capacity` elements.
    ///
    /// # Panics
    /// If `capacity` is zero, or too large to allocate.
    #[must_use]
    #[inline]
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "`capacity` must be at least 1");
        let buffers = Buffers::new(if Self::IN_CELL { 0 } else { capacity });
        let word = |index| if Self::IN_CELL { 0 } else { buffers.first_word(index) };
        // A buffer is one more cache line to fetch from the other end's core.
        let weight = if Self::IN_CELL { 1 } else { 4 };
        Self { _starts_a_line: [], ring: Ring::new(capacity, weight, &word), buffers }
    }

    /// Adds `value` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn push(&self, value: T) -> Result<(), T> {
        // Each attempt copies it, and the one that succeeds owns the copy.
        let value = MaybeUninit::new(value);
        // SAFETY: the element is still here, and is not used after a success.
        unsafe {
            while let Some(place) = self.ring.find_ready(End::Tail) {
                if self.try_push(place, value.as_ptr()) {
                    return Ok(());
                }
            }
            Err(value.assume_init())
        }
    }

    /// Adds `value` at the back. If the queue is full, it takes the front element in the same step, and
    /// returns it.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let latest = latchless::BoundedQueue::new(2);
    /// assert_eq!([1, 2, 3].map(|n| latest.force_push(n)), [None, None, Some(1)]);
    /// assert_eq!(Vec::from_iter(latest), [2, 3]);
    /// ```
    #[inline]
    pub fn force_push(&self, value: T) -> Option<T> {
        let value = MaybeUninit::new(value);
        loop {
            let place = self.ring.find(End::Tail);
            // SAFETY: as in `push`. A success on a full queue has popped the place's word.
            unsafe {
                if self.try_push(place, value.as_ptr()) {
                    return if place.is_ready() { None } else { Some(self.take(place.word)) };
                }
            }
        }
    }

    /// Takes the front element, or returns `None` if the queue is empty.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        loop {
            let place = self.ring.find_ready(End::Head)?;
            if self.ring.try_pop(place) {
                // SAFETY: this thread has popped the word.
                return Some(unsafe { self.take(place.word) });
            }
        }
    }

    /// Like [`push`](Self::push), but faster, since no other thread can be using the queue.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let mut queue = latchless::BoundedQueue::new(1);
    /// assert_eq!((queue.push_mut('a'), queue.push_mut('b')), (Ok(()), Err('b')));
    /// assert_eq!((queue.pop_mut(), queue.pop_mut()), (Some('a'), None));
    /// ```
    #[inline]
    pub fn push_mut(&mut self, value: T) -> Result<(), T> {
        let value = MaybeUninit::new(value);
        // SAFETY: the word is an empty cell's. No operation is running, so its buffer is free.
        let put = |word| unsafe {
            if Self::IN_CELL {
                return word::pack(value.as_ptr());
            }
            let buffer = self.buffers.get(word);
            buffer.claim_exclusive();
            buffer.write(value.as_ptr());
            word
        };
        match self.ring.advance_exclusive(End::Tail, put) {
            Some(_) => Ok(()),
            // SAFETY: `put` was not called, so the element is still here.
            None => Err(unsafe { value.assume_init() }),
        }
    }

    /// Like [`pop`](Self::pop), but faster. [`push_mut`](Self::push_mut) has an example.
    #[inline]
    pub fn pop_mut(&mut self) -> Option<T> {
        let word = self.ring.advance_exclusive(End::Head, |word| word)?;
        // SAFETY: this thread has popped the word.
        Some(unsafe { self.take(word) })
    }

    /// Whether the queue was empty at some instant during the call.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        !self.ring.find(End::Head).is_ready()
    }

    /// Whether the queue held `capacity` elements at some instant during the call.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let queue = latchless::BoundedQueue::new(1);
    /// assert!(queue.is_empty() && queue.push(()).is_ok() && queue.is_full());
    /// ```
    #[must_use]
    pub fn is_full(&self) -> bool {
        !self.ring.find(End::Tail).is_ready()
    }

    /// How many elements the queue held at some instant during the call, perhaps less some that were
    /// popped during it. So it is never more than the capacity, and is exact while nothing is taken out.
    ///
    /// It uses what pushes and pops keep anyway, and costs them no instruction.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let queue = latchless::BoundedQueue::new(8);
    /// queue.push("one").unwrap();
    /// assert_eq!((queue.len(), queue.capacity()), (1, 8));
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.ring.len()
    }

    /// The most elements that it holds.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.ring.capacity()
    }

    /// Does `Ring::try_push` with a copy of `value`.
    ///
    /// # Safety
    /// `place` is from this queue's tail. The caller owns the `T` at `value`, and gives it up if this
    /// succeeds.
    #[inline]
    unsafe fn try_push(&self, place: Place, value: *const T) -> bool {
        // SAFETY: the word is a cell's, and the buffer is used only under its claim.
        unsafe {
            if Self::IN_CELL {
                return self.ring.try_push(place, word::pack(value));
            }
            let buffer = self.buffers.get(place.word);
            if !place.is_ready() || !buffer.try_claim() {
                return self.try_push_with_spare(place, value);
            }
            buffer.write(value);
            let is_pushed = self.ring.try_push(place, place.word);
            if !is_pushed {
                buffer.release();
            }
            is_pushed
        }
    }

    /// # Safety
    /// As for `try_push`, and elements have buffers.
    #[cold]
    unsafe fn try_push_with_spare(&self, place: Place, value: *const T) -> bool {
        // SAFETY: the words are a cell's and a loan's, and a loan comes with the claim.
        unsafe {
            // Whoever has the cell's own buffer is most likely running, and about to finish.
            let is_over =
                || self.buffers.get(place.word).is_free() || !self.ring.is_unchanged(place);
            if place.is_ready() && wait_briefly(size_of::<T>(), is_over) {
                self.ring.wait_out_rivals(End::Tail);
                return false;
            }
            let loan = self.buffers.borrow_spare();
            let (word, spare) = (loan.word, self.buffers.get(loan.word));
            spare.write(value);
            let is_pushed = self.ring.try_push(place, word);
            if !is_pushed {
                spare.release();
            }
            loan.repay(if is_pushed { place.word } else { word });
            is_pushed
        }
    }

    /// # Safety
    /// The caller has popped `word` from this queue.
    #[inline]
    unsafe fn take(&self, word: u64) -> T {
        // SAFETY: a push made the word, from an element that is now the caller's.
        unsafe { if Self::IN_CELL { word::unpack(word) } else { self.buffers.get(word).take() } }
    }
}

/// How many elements have been popped so far.
pub fn pops<T>(queue: &BoundedQueue<T>) -> u64 {
    queue.ring.done_at(End::Head)
}

/// Like `push`, but moves the element out of `slot`, if that has one. Each time that it has found room, it asks
/// `may_push`. It says whether the answer was no.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn push_from<T>(
    queue: &BoundedQueue<T>,
    slot: &mut Option<T>,
    may_push: impl Fn() -> bool,
) -> bool {
    let Some(value) = slot else { return false };
    while let Some(place) = queue.ring.find_ready(End::Tail) {
        if !may_push() {
            return true;
        }
        // SAFETY: a success gives the element up, since the slot is emptied without a drop.
        unsafe {
            if queue.try_push(place, value) {
                core::ptr::write(slot, None);
                break;
            }
        }
    }
    false
}

/// Has each `push_from` that is under way ask `may_push` again, after which it sees what came before this call. It says
/// whether there is room.
///
/// If there is, a second call with no push in between undoes the first.
pub fn interrupt_pushes<T>(queue: &BoundedQueue<T>) -> bool {
    queue.ring.interrupt_pushes()
}

#[doc(hidden)]
impl<T> PopExclusive for BoundedQueue<T> {
    type Item = T;

    unsafe fn pop_exclusive(&mut self) -> Option<T> {
        self.pop_mut()
    }
}

impl<T> IntoIterator for BoundedQueue<T> {
    type Item = T;
    type IntoIter = crate::IntoIter<Self>;

    fn into_iter(self) -> Self::IntoIter {
        into_iter(self)
    }
}

impl<T> Drop for BoundedQueue<T> {
    fn drop(&mut self) {
        // SAFETY: nothing uses it after its drop.
        unsafe { drop_elements(self) };
    }
}

impl<T> fmt::Debug for BoundedQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoundedQueue").field("is_empty", &self.is_empty()).finish_non_exhaustive()
    }
}
