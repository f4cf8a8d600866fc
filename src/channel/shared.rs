//! What a channel's handles share: the messages, the two wait lists, and the hang-up.
//!
//! ```text
//! try_send:   is it open? --> push --> fence --> wake a receiver --> still open? If not, drop what is inside
//! try_recv:   pop --> fence --> wake a sender              empty, and closed? Then pop once more
//! ```
//!
//! The last receiver closes the channel and drops the messages, which may hold what others are waiting for.
//! A send that overlaps that counts as coming just before it, and its message is dropped by one of the two.
//!
//! A message is passed as `&mut Option<T>`, which says who has it afterwards. It also keeps a debug build
//! from copying a large one at every call. The fast paths are forced inline, except in such a build, where
//! their copies would all be on the stack at once.
//!
//! Progress: with a buffer, nothing here waits for another thread.

use super::rendezvous::Rendezvous;
use super::wait::{Attempt, WaitList};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicBool, AtomicUsize, fence, fence_after_rmw};
use crate::wait::FirstPanic;
use crate::{BoundedQueue, Queue};
use crossbeam_utils::CachePadded;
use latchless_core::internal::{bounded, unbounded};

#[allow(clippy::large_enum_variant, reason = "a box would cost every operation a load")]
pub(super) enum Flavor<T> {
    Unbounded(Queue<T>),
    Bounded(BoundedQueue<T>),
    Rendezvous(Rendezvous<T>),
}

pub(super) struct Shared<T> {
    pub(super) flavor: Flavor<T>,
    /// Those who wait for room. On a rendezvous they wait in their offers instead.
    pub(super) senders: WaitList,
    pub(super) receivers: WaitList,
    /// Set with `Release` by the last handle of either kind, and read with `Acquire`. So a receiver that
    /// sees it finds every message.
    is_closed: AtomicBool,
    /// On a cache line of their own, since some programs clone a sender for each message.
    handles: CachePadded<Handles>,
}

/// They rise with `Relaxed`, through a handle that is counted. They fall with `AcqRel`, each the partner of
/// the next, so that the last has seen what all the others did.
struct Handles {
    senders: AtomicUsize,
    receivers: AtomicUsize,
}

impl<T> Shared<T> {
    /// With one handle of each kind.
    pub(super) fn new(flavor: Flavor<T>) -> Self {
        let handles = Handles { senders: AtomicUsize::new(1), receivers: AtomicUsize::new(1) };
        Self {
            flavor,
            senders: WaitList::new(),
            receivers: WaitList::new(),
            is_closed: AtomicBool::new(false),
            handles: CachePadded::new(handles),
        }
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.is_closed.load(Acquire)
    }

    /// Takes the message, unless the channel is full or closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_send(&self, message: &mut Option<T>) {
        match &self.flavor {
            Flavor::Unbounded(queue) if !self.is_closed() => unbounded::push_from(queue, message),
            Flavor::Unbounded(_) => return,
            // Asked once there is room, since the last receiver makes room by dropping the messages.
            Flavor::Bounded(queue) => bounded::push_from(queue, message, || !self.is_closed()),
            Flavor::Rendezvous(meeting) => return meeting.try_send(message, &self.receivers),
        }
        if message.is_none() {
            // Pairs with the fences in `WaitList::join` and `close`.
            fence_after_rmw();
            if self.is_closed() {
                self.drop_messages();
            }
            self.receivers.notify();
        }
    }

    /// Puts the oldest message in `into`, which is empty. Says whether the receive is over, which it also
    /// is after a hang-up.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_recv(&self, into: &mut Option<T>) -> bool {
        self.pop(into);
        into.is_some() || self.is_closed() && self.pop_after_hang_up(into)
    }

    /// Like `try_recv`, for a thread that waits.
    pub(super) fn attempt_recv(&self, attempt: Attempt, into: &mut Option<T>) -> bool {
        match (attempt, &self.flavor) {
            (Attempt::Try, _) => return self.try_recv(into),
            (Attempt::Collect(woken), Flavor::Rendezvous(meeting)) => {
                fill(into, || meeting.collect(woken).map(|message| *message));
            }
            (Attempt::Collect(_), _) => {}
        }
        into.is_some()
    }

    /// The last sender may have sent between the pop and the look.
    #[cold]
    fn pop_after_hang_up(&self, into: &mut Option<T>) -> bool {
        self.pop(into);
        true
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pop(&self, into: &mut Option<T>) {
        match &self.flavor {
            Flavor::Unbounded(queue) => fill(into, || unbounded::pop_patiently(queue)),
            Flavor::Bounded(queue) => {
                fill(into, || queue.pop());
                if into.is_some() {
                    // Pairs with the fence in `WaitList::join`.
                    fence_after_rmw();
                    self.senders.notify();
                }
            }
            Flavor::Rendezvous(meeting) => {
                fill(into, || meeting.try_recv().map(|message| *message))
            }
        }
    }

    pub(super) fn has_message(&self) -> bool {
        match &self.flavor {
            Flavor::Rendezvous(meeting) => meeting.has_message(),
            _ => !self.is_empty(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        match &self.flavor {
            Flavor::Unbounded(queue) => queue.is_empty(),
            Flavor::Bounded(queue) => queue.is_empty(),
            Flavor::Rendezvous(_) => true,
        }
    }

    pub(super) fn is_full(&self) -> bool {
        match &self.flavor {
            Flavor::Unbounded(_) => false,
            Flavor::Bounded(queue) => queue.is_full(),
            Flavor::Rendezvous(_) => true,
        }
    }

    pub(super) fn len(&self) -> usize {
        match &self.flavor {
            Flavor::Unbounded(queue) => queue.len(),
            Flavor::Bounded(queue) => queue.len(),
            Flavor::Rendezvous(_) => 0,
        }
    }

    pub(super) fn delivered(&self) -> u64 {
        match &self.flavor {
            Flavor::Unbounded(queue) => unbounded::pops(queue),
            Flavor::Bounded(queue) => bounded::pops(queue),
            Flavor::Rendezvous(meeting) => meeting.delivered(),
        }
    }

    pub(super) fn capacity(&self) -> Option<usize> {
        match &self.flavor {
            Flavor::Unbounded(_) => None,
            Flavor::Bounded(queue) => Some(queue.capacity()),
            Flavor::Rendezvous(_) => Some(0),
        }
    }

    /// The handle's `Arc` is cloned first, which aborts before either count can wrap.
    pub(super) fn add_sender(&self) {
        self.handles.senders.fetch_add(1, Relaxed);
    }

    pub(super) fn add_receiver(&self) {
        self.handles.receivers.fetch_add(1, Relaxed);
    }

    pub(super) fn remove_sender(&self) {
        if self.handles.senders.fetch_sub(1, AcqRel) == 1 {
            self.close();
            self.receivers.notify_all();
        }
    }

    pub(super) fn remove_receiver(&self) {
        if self.handles.receivers.fetch_sub(1, AcqRel) == 1 {
            self.close();
            let mut panic = FirstPanic::default();
            panic.contain(|| match &self.flavor {
                Flavor::Rendezvous(meeting) => meeting.lose_receivers(),
                _ => self.senders.notify_all(),
            });
            panic.contain(|| self.drop_messages());
            panic.resume();
        }
    }

    fn close(&self) {
        self.is_closed.store(true, Release);
        // Pairs with the fences in `WaitList::join` and `try_send`.
        fence(SeqCst);
    }

    /// However many of their destructors panic, all are dropped.
    #[cold]
    fn drop_messages(&self) {
        let mut panic = FirstPanic::default();
        while self.drop_message(&mut panic).is_some() {}
        panic.resume();
    }

    /// Drops the oldest message, if there is one.
    fn drop_message(&self, panic: &mut FirstPanic) -> Option<()> {
        let mut message = None;
        match &self.flavor {
            Flavor::Unbounded(queue) => fill(&mut message, || queue.pop()),
            Flavor::Bounded(queue) => fill(&mut message, || queue.pop()),
            Flavor::Rendezvous(meeting) => {
                fill(&mut message, || meeting.take_handed().map(|it| *it))
            }
        }
        message.is_some().then(|| panic.contain(|| message = None))
    }
}

/// A function of its own, so that a debug build keeps only one flavor's copies of a message on the stack.
#[cfg_attr(not(debug_assertions), inline(always))]
fn fill<T>(slot: &mut Option<T>, message: impl FnOnce() -> Option<T>) {
    *slot = message();
}
