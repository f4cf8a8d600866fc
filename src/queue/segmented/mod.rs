//! An unbounded queue: array segments on a Michael-Scott spine, after Ramalhete and Correia's
//! FAAArrayQueue (2016), but with the producers, not the consumers, passing over a stalled push.
//!
//! A producer draws a slot by fetch-and-add, writes its element there, and publishes it by a CAS on
//! the slot's state. A consumer takes the first slot by a CAS on the segment's `taken` count.
//!
//! Invariants:
//! - A push returns only when every earlier slot of its segment is filled or skipped. It skips those
//!   that are still empty, and their producers try again. So a consumer that finds its slot empty
//!   knows that the queue is, and writes nothing.
//! - A segment is linked with its first slot filled. From then on, consumers skip the empty slots
//!   before it.
//! - A segment is retired only after both roots have left it.
//!
//! Linearization points: for `push`, the first instant at which its slot is filled and no earlier one
//! is empty, or at which a later segment is linked; for `pop`, its CAS; for an empty `pop`, its read
//! of an empty slot or of a null link.
//!
//! Progress: lock-free. A slot is skipped only for the sake of an element that is already published.

mod hazards;
mod segment;

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, const_fn};
use crate::util::exclusive::{PopExclusive, collection_traits, drop_elements};
use hazards::{End, Hazards, Record};
use segment::{Segment, State};
use std::mem::MaybeUninit;
use std::ptr;

/// An unbounded first-in, first-out queue for any number of producers and consumers: the one to reach
/// for.
///
/// **Progress:** linearizable and lock-free, apart from the allocator, which is called when the queue
/// grows or shrinks and on a thread's first use. Polling an empty queue uses up no slots and hinders no
/// producer; if a push is just under way, a pop may wait some microseconds for it, and no longer. A
/// push happens before the pop that returns its element; an empty pop orders nothing.
///
/// **Memory:** segments of about 16 KiB (at least 8 elements), with one byte beside each element. They
/// are freed as the queue drains, except for four spares and the two that each thread last used. An
/// idle or stalled thread keeps those, and a later thread inherits them. A segment that a thread was
/// late to leave is freed when the next one is drained. **Panics:** none of its own.
///
/// ```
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
/// let queue = latchless::Queue::<std::rc::Rc<u8>>::new();
/// std::thread::spawn(move || drop(queue));
/// ```
pub struct Queue<T> {
    /// Both are null until the first push. They, and each segment's `next`, are written with `Release`
    /// and read with `Acquire`, so whoever follows one finds an initialised segment.
    head: AtomicPtr<Segment<T>>,
    tail: AtomicPtr<Segment<T>>,
    hazards: Hazards<T>,
}

impl<T> Queue<T> {
    const_fn! {
        /// Makes an empty queue, without allocating.
        #[must_use]
        pub const fn new() -> Self {
            Self {
                head: AtomicPtr::new(ptr::null_mut()),
                tail: AtomicPtr::new(ptr::null_mut()),
                hazards: Hazards::new(),
            }
        }
    }

    /// Adds `value` at the back.
    #[inline]
    pub fn push(&self, value: T) {
        let record = self.hazards.enter();
        // Each attempt copies it, and the one that succeeds owns the copy. Passing it to and fro by
        // value would overflow a debug build's stack with a large element. Only a failed allocation
        // could unwind from here, which would leak it.
        let value = MaybeUninit::new(value);
        loop {
            let tail = record.protect(End::Tail, &self.tail);
            // SAFETY: the segment is protected, and `value` is not used after a success.
            unsafe {
                if !tail.is_null() && Segment::push(tail, value.as_ptr()) {
                    return;
                }
                if self.push_segment(&record, value.as_ptr()) {
                    return;
                }
            }
        }
    }

    /// Takes the front element, or returns `None` if the queue is empty.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let record = self.hazards.enter();
        let head = record.protect(End::Head, &self.head);
        // SAFETY: the segment is null or protected, and the index is checked.
        unsafe {
            let index = head.as_ref()?.taken.load(Acquire);
            if index < Segment::<T>::LEN
                && Segment::state(head, index) == State::Settled
                && let value @ Some(_) = Segment::try_take(head, index)
            {
                return value;
            }
        }
        self.pop_in_any_case(&record)
    }

    #[inline(never)]
    fn pop_in_any_case(&self, record: &Record<T>) -> Option<T> {
        let mut has_waited = false;
        loop {
            match self.front(record) {
                Some((head, index)) => {
                    // SAFETY: `front` returns a filled slot of a protected segment.
                    if let value @ Some(_) = unsafe { Segment::try_take(head, index) } {
                        return value;
                    }
                }
                None if has_waited || !self.wait_for_push(record) => return None,
                None => has_waited = true,
            }
        }
    }

    /// Whether the queue was empty at some instant during the call.
    ///
    /// ```
    /// let queue = latchless::Queue::new();
    /// assert!(queue.is_empty());
    /// queue.push(());
    /// assert!(!queue.is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        let record = self.hazards.enter();
        // An element that is filled may have been taken already, unless the count is still at it.
        // SAFETY: `front` returns a protected segment.
        std::iter::from_fn(|| self.front(&record))
            .all(|(head, index)| unsafe { (*head).taken.load(Relaxed) } != index)
    }

    /// Returns a protected segment and its first slot that was not taken, once that is filled.
    #[inline]
    fn front(&self, record: &Record<T>) -> Option<(*mut Segment<T>, usize)> {
        loop {
            let head = record.protect(End::Head, &self.head);
            // SAFETY: the segment is null or protected.
            let segment = unsafe { head.as_ref() }?;
            let index = segment.taken.load(Acquire);
            // SAFETY: the segment is protected, and the index is checked.
            let state = (index < Segment::<T>::LEN).then(|| unsafe { Segment::state(head, index) });
            match state {
                Some(State::Filled | State::Settled) => return Some((head, index)),
                Some(State::Empty) | None if segment.next.load(Acquire).is_null() => return None,
                // SAFETY: the segment is protected.
                _ => unsafe { self.pass_over(record, head, index) },
            }
        }
    }

    /// Waits a bounded time if a push is under way, and says whether it did. A consumer on a producer's
    /// heels takes a cache line from it for every element, so it pays to let a busy one get ahead.
    fn wait_for_push(&self, record: &Record<T>) -> bool {
        // SAFETY: the segment is null or protected.
        let segment = unsafe { record.protect(End::Head, &self.head).as_ref() };
        let busy = segment.filter(|segment| segment.drawn() > segment.taken.load(Relaxed));
        busy.map(Segment::wait_out_producers).is_some()
    }

    /// Moves past a slot that is skipped or that a later segment has overtaken, or past a whole segment.
    ///
    /// # Safety
    /// `record` protects `head`, which is not used after this call. `index` was read from its `taken`,
    /// and that slot has been seen skipped, or else the segment with a successor.
    #[cold]
    unsafe fn pass_over(&self, record: &Record<T>, head: *mut Segment<T>, index: usize) {
        // SAFETY: the segment is protected until it is retired, and the index is checked.
        unsafe {
            if index < Segment::<T>::LEN {
                if Segment::skip(head, index) == State::Skipped {
                    // Relaxed: this is no pop, and it keeps the release sequence of earlier ones.
                    let _ = (*head).taken.compare_exchange(index, index + 1, Relaxed, Relaxed);
                }
                return;
            }
            // Relaxed: `front` has acquired it.
            let next = (*head).next.load(Relaxed);
            advance(&self.tail, head, next);
            if advance(&self.head, head, next) {
                self.hazards.retire(record, head);
            }
        }
    }

    /// Follows a push that failed. If the last segment is used up, links a new one that holds a copy of
    /// `value`, and says whether it did.
    ///
    /// # Safety
    /// As for `Segment::push`: the caller owns `value`, and gives it up if this succeeds.
    #[cold]
    unsafe fn push_segment(&self, record: &Record<T>, value: *const T) -> bool {
        if self.link_for_new_segment(record).is_none() {
            return false;
        }
        // SAFETY: this thread owns the spare, and `value` points to a valid `T`.
        let new = unsafe { Segment::starting_with(value, self.hazards.take_spare()) };
        // Looked up again, since the allocator may have used this queue, and with it `record`.
        if let Some((last, link)) = self.link_for_new_segment(record)
            && advance(link, ptr::null_mut(), new)
        {
            advance(&self.tail, last, new);
            return true;
        }
        // SAFETY: the segment was never shared, and the caller still owns the element.
        unsafe { self.hazards.recycle(new) };
        false
    }

    /// Returns the last segment and its null link, if it is used up. Helps a tail that is behind.
    fn link_for_new_segment<'a>(
        &'a self,
        record: &'a Record<T>,
    ) -> Option<(*mut Segment<T>, &'a AtomicPtr<Segment<T>>)> {
        let last = record.protect(End::Tail, &self.tail);
        // SAFETY: the segment is null or protected. The head cannot move while the tail is null.
        let (link, is_used_up) = unsafe { last.as_ref() }
            .map_or((&self.head, true), |last| (&last.next, last.is_used_up()));
        let next = link.load(Acquire);
        if !next.is_null() {
            advance(&self.tail, last, next);
        }
        (next.is_null() && is_used_up).then_some((last, link))
    }
}

/// Points a root or a link at `to` if it is still at `from`, and says whether it did. Nothing that it
/// reads is followed, so it need not acquire. A failure shows that the tail has left a segment, and the
/// fence in `retire` orders that before the scan.
fn advance<T>(link: &AtomicPtr<Segment<T>>, from: *mut Segment<T>, to: *mut Segment<T>) -> bool {
    link.compare_exchange(from, to, Release, Relaxed).is_ok()
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> PopExclusive for Queue<T> {
    type Item = T;

    /// Frees the last segment too once the queue is empty.
    fn pop_exclusive(&mut self) -> Option<T> {
        loop {
            let head = self.head.load(Relaxed);
            // SAFETY: no operation is running, so nobody else uses the segment. The index is checked.
            unsafe {
                let index = head.as_ref()?.taken.fetch_add(1, Relaxed);
                match (index < Segment::<T>::LEN).then(|| Segment::state(head, index)) {
                    Some(State::Filled | State::Settled) => {
                        return Some(Segment::take(head, index));
                    }
                    Some(State::Skipped) => {}
                    Some(State::Empty) | None => {
                        self.head.store((*head).next.load(Relaxed), Relaxed);
                        Segment::free(head);
                    }
                }
            }
        }
    }
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        drop_elements(self);
    }
}

collection_traits!(Queue<T>);
