//! Michael and Scott's queue ("Simple, Fast, and Practical Non-Blocking and Blocking Concurrent
//! Queue Algorithms", 1996), with the dequeue of Doherty, Groves, Luchangco and Moir ("Formal
//! Verification of a Practical Lock-Free Queue Algorithm", 2004), which looks at the tail only
//! after it has moved the head.
//!
//! ```text
//! head -> dummy -> A -> B -> end marker
//!                       ^ tail
//! ```
//!
//! A push of N swaps B's end marker for N, and then swings the tail to N. A pop swings the head from the
//! dummy to A and moves A's element out. A is then the dummy, and the old one goes to the scheme.
//! The marker keeps `next` to one word, where the paper's tagged null would cost every push a CAS2.
//!
//! Invariants:
//! - `head` points to a dummy node. The elements are in the nodes after it, and the last node's
//!   `next` is an end marker. Both roots are null until the first push makes a dummy.
//! - A node is linked only after the node that `tail` points to. So `tail` is the last node or the
//!   one before, and any thread that finds it behind moves it on.
//! - A node is retired only after both roots have left it.
//!
//! The paper copies a value before its CAS, which races with the node's reuse. Here the winner
//! moves the value out after the CAS, and the scheme keeps the node from being filled until then.
//!
//! Linearization points: for `push`, the CAS on `next`; for `pop`, the swing of `head`; for an
//! empty `pop`, the read of the dummy's end marker or of a null `head`.
//!
//! Progress: lock-free. A loop repeats only because another operation has taken effect.

use crate::atomic::Backoff;
use crate::reclaim::{Node, Pool, Reclaim, Root, Seen, Tagged, is_end};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::const_fn;
use crossbeam_utils::CachePadded;
use latchless_core::internal::{PopExclusive, Versioned, collection_traits, drop_elements};

/// An unbounded first-in, first-out queue for any number of producers and consumers.
///
/// `R` is the defence against ABA; see [`reclaim`](crate::reclaim). Use [`MsQueue::new`] for the
/// default one and [`MsQueue::default`] for any.
///
/// **Progress:** linearizable and lock-free, with the exceptions that `R` names. A push happens
/// before the pop that returns its element. **Memory:** one node for each element and one more,
/// kept or freed as `R` says. **Panics:** only as `R` says.
///
/// ```
/// static JOBS: latchless::MsQueue<&str> = latchless::MsQueue::new();
///
/// std::thread::spawn(|| JOBS.push("first")).join().unwrap();
/// JOBS.push("second");
/// assert_eq!((JOBS.pop(), JOBS.pop(), JOBS.pop()), (Some("first"), Some("second"), None));
/// ```
///
/// It can be shared or sent only if its elements can be sent:
///
/// ```compile_fail,E0277
/// let queue = latchless::MsQueue::<std::rc::Rc<u8>>::new();
/// std::thread::spawn(move || drop(queue));
/// ```
pub struct MsQueue<T, R: Reclaim = Tagged> {
    head: CachePadded<R::Root<T>>,
    tail: CachePadded<R::Root<T>>,
    heap: R::Heap<T>,
}

impl<T> MsQueue<T> {
    const_fn! {
        /// Makes an empty queue, without allocating.
        #[must_use]
        pub const fn new() -> Self {
            Self {
                head: CachePadded::new(Versioned::zeroed()),
                tail: CachePadded::new(Versioned::zeroed()),
                heap: Pool::new(),
            }
        }
    }

    /// Frees the spare nodes; see [`Tagged`] for an example. It takes `&mut self` because a running
    /// operation may read any node that the queue has ever had.
    pub fn shrink_to_fit(&mut self) {
        self.heap.clear();
    }
}

impl<T, R: Reclaim> MsQueue<T, R> {
    /// Adds `value` at the back.
    #[inline]
    pub fn push(&self, value: T) {
        let mut guard = R::enter(&self.heap);
        let node = R::allocate(&self.heap);
        // SAFETY: the node is vacant and this thread owns it.
        unsafe {
            (*node).fill(value);
            (*node).mark_end();
        }
        let mut backoff = Backoff::new();
        loop {
            let tail = R::protect(&mut guard, &self.tail);
            // SAFETY: the node is null or protected.
            let Some(last) = (unsafe { R::Root::node(tail).as_ref() }) else {
                self.add_dummy();
                continue;
            };
            let next = last.next.load(Acquire);
            if !is_end(next) {
                // Help the push that linked `next`. If `last` has been recycled, this fails.
                self.tail.swing(tail, next);
            } else if self.tail.is_unchanged(tail)
                // So the marker is from this use of `last`, and the CAS fails in any later one.
                // Release: pairs with loads of `next`. Relaxed: what a failure read is unused.
                && last.next.compare_exchange(next, node, Release, Relaxed).is_ok()
            {
                self.tail.swing(tail, node);
                return;
            }
            backoff.spin();
        }
    }

    /// Takes the front element, or returns `None` if the queue is empty.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let mut guard = R::enter(&self.heap);
        let mut backoff = Backoff::new();
        loop {
            let (head, first) = self.front(&mut guard)?;
            R::protect_next(&mut guard, first);
            if self.head.swing(head, first) {
                let dummy = R::Root::node(head);
                // SAFETY: the swing gave this thread the old dummy and the value of `first`, which
                // is protected. The tail leaves the dummy before that is retired.
                unsafe {
                    // If `first` has a successor the tail has been there, and the producers' cache
                    // line is left alone.
                    if is_end((*first).next.load(Acquire)) {
                        self.move_tail_off(dummy, first);
                    }
                    let value = (*first).take();
                    R::retire(&self.heap, guard, dummy);
                    return Some(value);
                }
            }
            backoff.spin();
        }
    }

    /// Whether the queue was empty at some instant during the call.
    ///
    /// ```
    /// let queue = latchless::MsQueue::new();
    /// assert!(queue.is_empty());
    /// queue.push(());
    /// assert!(!queue.is_empty());
    /// ```
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.front(&mut R::enter(&self.heap)).is_none()
    }

    /// Returns the head and the node that followed it, or `None` if the queue was empty.
    #[inline]
    fn front(&self, guard: &mut R::Guard) -> Option<(Seen<T, R>, *mut Node<T>)> {
        loop {
            let head = R::protect(guard, &self.head);
            // SAFETY: the node is null or protected.
            let next = unsafe { R::Root::node(head).as_ref() }?.next.load(Acquire);
            // A recycled dummy may end the list anew while the queue was never empty. Acquiring
            // that marker from `mark_end` makes the change of `head` visible here.
            if self.head.is_unchanged(head) {
                return (!is_end(next)).then_some((head, next));
            }
        }
    }

    /// If the swing fails, the tail has left already. Whoever then reads a later use of `dummy` sees that
    /// too, through the `Release` store of its `next` or the scheme's fence.
    #[inline]
    fn move_tail_off(&self, dummy: *mut Node<T>, next: *mut Node<T>) {
        let tail = self.tail.read();
        if R::Root::node(tail) == dummy {
            self.tail.swing(tail, next);
        }
    }

    /// Gives a new queue its dummy, or finishes that for a thread that has started to.
    #[cold]
    fn add_dummy(&self) {
        let head = self.head.read();
        if R::Root::node(head).is_null() {
            let dummy = Node::allocate_dummy();
            if !self.head.swing(head, dummy) {
                // SAFETY: the node was never shared.
                unsafe { Node::free(dummy) };
            }
        }
        // The head cannot move while the tail is null, so this is the dummy if the swing succeeds.
        self.move_tail_off(std::ptr::null_mut(), R::Root::node(self.head.read()));
    }
}

impl<T, R: Reclaim> Default for MsQueue<T, R> {
    fn default() -> Self {
        Self {
            head: CachePadded::default(),
            tail: CachePadded::default(),
            heap: Default::default(),
        }
    }
}

#[doc(hidden)]
impl<T, R: Reclaim> PopExclusive for MsQueue<T, R> {
    type Item = T;

    /// Frees the dummy too once the queue is empty.
    unsafe fn pop_exclusive(&mut self) -> Option<T> {
        let head = self.head.read();
        let dummy = R::Root::node(head);
        // SAFETY: no operation is running, so the swings succeed, the tail is at the last node,
        // and nobody else holds the dummy or the value after it. So `Relaxed` is enough.
        unsafe {
            let next = dummy.as_ref()?.next.load(Relaxed);
            let first = if is_end(next) { std::ptr::null_mut() } else { next };
            self.head.swing(head, first);
            self.move_tail_off(dummy, first);
            Node::free(dummy);
            Some(first.as_ref()?.take())
        }
    }
}

impl<T, R: Reclaim> Drop for MsQueue<T, R> {
    fn drop(&mut self) {
        // SAFETY: nothing uses it after its drop.
        unsafe { drop_elements(self) };
    }
}

// SAFETY: the queue owns its elements, and its nodes are tied to no thread.
unsafe impl<T: Send, R: Reclaim> Send for MsQueue<T, R> {}
// SAFETY: each element moves from one thread to one other, and no `&T` is ever shared.
unsafe impl<T: Send, R: Reclaim> Sync for MsQueue<T, R> {}

collection_traits!(MsQueue<T, R>);
