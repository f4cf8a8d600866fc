//! `Queue`, the unbounded queue. `chain` has the algorithm.

mod chain;
mod position;
mod recycler;
mod segment;

use crate::sync::const_fn;
use crate::util::exclusive::{PopExclusive, collection_traits, drop_elements};
use chain::{Access, Chain};
use core::mem::MaybeUninit;
use segment::Segment;

/// An unbounded first-in, first-out queue for any number of producers and consumers: the one to reach
/// for. It has every method of crossbeam's `SegQueue`.
///
/// **Progress:** linearizable and lock-free, apart from the allocator, which is called when the queue
/// grows or shrinks, and when more threads than ever before change segments or call
/// [`is_empty`](Self::is_empty) at once. Polling an empty queue writes nothing. If a push is just under
/// way, a pop waits a bounded time for it, and then that push has to try again. A push happens before the
/// pop that returns its element; an empty pop orders nothing.
///
/// **Memory:** 256 bytes, and segments with a byte beside each element, or more if it is aligned to over 8.
/// The first has up to 16 elements in 128 bytes, or one larger element. With a backlog they grow to 2,048
/// elements or 16 KiB, and without one the next are short again. Each is freed as it is drained, except the
/// last one and a spare. Nothing is kept for a thread. One that stalls in an operation holds back a segment,
/// until it has gone on and another is drained.
///
/// **Panics:** none of its own.
///
/// ```
/// # use latchless_core as latchless;
/// static JOBS: latchless::Queue<&str> = latchless::Queue::new();
///
/// std::thread::spawn(|| JOBS.push("first")).join().unwrap();
/// JOBS.push("second");
/// assert_eq!((JOBS.pop(), JOBS.pop(), JOBS.pop()), (Some("first"), Some("second"), None));
/// ```
///
/// It can be shared or sent only if its elements can be sent:
///
/// ```compile_fail,E0277
/// # use latchless_core as latchless;
/// let queue = latchless::Queue::<std::rc::Rc<u8>>::new();
/// std::thread::spawn(move || drop(queue));
/// ```
pub struct Queue<T>(Chain<T>);

impl<T> Queue<T> {
    const_fn! {
        /// Makes an empty queue, without allocating.
        #[must_use]
        pub const fn new() -> Self {
            Self(Chain::new())
        }
    }

    /// Adds `value` at the back.
    #[inline]
    pub fn push(&self, value: T) {
        let value = MaybeUninit::new(value);
        // SAFETY: the element is not used or dropped here again.
        unsafe { self.0.push(value.as_ptr(), Access::Shared) };
    }

    /// Takes the front element, or returns `None` if the queue is empty.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        // SAFETY: this thread has claimed the slot, and seen it filled.
        unsafe { Some(self.0.claim_front(Access::Shared)?.take()) }
    }

    /// Like [`push`](Self::push), but faster, since no other thread can be using the queue.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let mut queue = latchless::Queue::new();
    /// queue.push_mut('a');
    /// assert_eq!((queue.pop_mut(), queue.pop_mut()), (Some('a'), None));
    /// ```
    #[inline]
    pub fn push_mut(&mut self, value: T) {
        let value = MaybeUninit::new(value);
        // SAFETY: as in `push`, and `&mut` keeps other threads out.
        unsafe { self.0.push(value.as_ptr(), Access::Exclusive) };
    }

    /// Like [`pop`](Self::pop), but faster. [`push_mut`](Self::push_mut) has an example.
    #[inline]
    pub fn pop_mut(&mut self) -> Option<T> {
        // SAFETY: as in `pop`, and `&mut` keeps other threads out.
        unsafe { Some(self.0.claim_front(Access::Exclusive)?.take()) }
    }

    /// Whether the queue was empty at some instant during the call.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let queue = latchless::Queue::new();
    /// assert!(queue.is_empty());
    /// queue.push(());
    /// assert!(!queue.is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many elements there are: exactly, if no other operation is running.
    ///
    /// Otherwise it may count a push that is still under way, and leave out an element whose pop overlaps
    /// the call. It only reads what pushes and pops keep anyway, in a bounded number of steps.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let queue: latchless::Queue<_> = (0..100).collect();
    /// queue.pop();
    /// assert_eq!(queue.len(), 99);
    /// ```
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Frees the spare segment, and moves a short queue into short segments. An empty queue is left
    /// with no allocation.
    ///
    /// ```
    /// # use latchless_core as latchless;
    /// let mut queue: latchless::Queue<_> = (0..10_000).collect();
    /// while queue.len() > 1 {
    ///     queue.pop();
    /// }
    /// queue.shrink_to_fit();
    /// assert_eq!(queue.pop(), Some(9_999));
    /// ```
    pub fn shrink_to_fit(&mut self) {
        if self.len() < Segment::<T>::MOST_LEN {
            let mut old = core::mem::take(self);
            while let Some(value) = old.pop_mut() {
                self.push_mut(value);
            }
        }
        self.0.free_spares();
    }
}

/// How many elements have been popped so far, modulo 2^52. A slot that a pop has passed over counts too.
pub fn pops<T>(queue: &Queue<T>) -> u64 {
    queue.0.pops()
}

/// Has every later `push_from` fail. Only that may be used to push afterwards: `push` would leak its element.
pub fn seal<T>(queue: &Queue<T>) {
    queue.0.seal();
}

/// Like `push`, but moves the element out of `slot`, if that has one and the queue is not sealed.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn push_from<T>(queue: &Queue<T>, slot: &mut Option<T>) {
    let Some(value) = slot else { return };
    // SAFETY: the element is given up, since the slot is emptied without a drop. Nothing between can
    // unwind once the element is in the queue.
    unsafe {
        if queue.0.push(value, Access::Shared) {
            core::ptr::write(slot, None);
        }
    }
}

/// Like `pop`, but it may pause so that a busy producer gets ahead.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn pop_patiently<T>(queue: &Queue<T>) -> Option<T> {
    // SAFETY: as in `pop`.
    unsafe { Some(queue.0.claim_front(Access::Patient)?.take()) }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self::new()
    }
}

#[doc(hidden)]
impl<T> PopExclusive for Queue<T> {
    type Item = T;

    unsafe fn pop_exclusive(&mut self) -> Option<T> {
        self.pop_mut()
    }
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        // SAFETY: nothing uses it after its drop.
        unsafe { drop_elements(self) };
    }
}

// SAFETY: the queue owns its elements, and its segments are tied to no thread.
unsafe impl<T: Send> Send for Queue<T> {}
// SAFETY: each element moves from one thread to one other, and no `&T` is ever shared.
unsafe impl<T: Send> Sync for Queue<T> {}

collection_traits!(Queue<T>);
