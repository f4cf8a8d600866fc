//! What a channel's handles share: the messages, the wait lists, and the hang-up.
//!
//! ```text
//! try_send:   is it open? --> push --> fence --> wake a receiver
//! try_recv:   pop --> fence --> wake a sender              empty, and closed? Then pop once more
//! close:      refuse new sends --> stop those under way --> tell the receivers --> fence --> wake everyone
//! ```
//!
//! So every send that succeeds comes before the close. The last receiver closes the channel and then drops the messages,
//! which may hold what others are waiting for.
//!
//! A message is passed as `&mut Option<T>`, which says who has it afterwards. It also keeps a debug build
//! from copying a large one at every call. The fast paths are forced inline, except in such a build, where
//! their copies would all be on the stack at once.
//!
//! Progress: with a buffer, nothing here waits for another thread, except as `gate` says.

use super::gate::Gate;
use super::rendezvous::Rendezvous;
use super::timer::Timer;
use super::wait::{Kind, WaitList};
use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::sync::{AtomicUsize, fence_after_rmw};
use crate::util::aligned_arc::AlignedArc;
use crate::wait::{FirstPanic, Wakeups};
use crate::{BoundedQueue, Queue};
use crossbeam_utils::CachePadded;
use latchless_core::internal::{bounded, unbounded};
use std::time::Instant;

#[allow(clippy::large_enum_variant, reason = "a box would cost every operation a load")]
pub(super) enum Flavor<T> {
    Unbounded(Queue<T>),
    Bounded(BoundedQueue<T>),
    Rendezvous(Rendezvous<T>),
    /// With the proof that `T` is `Instant`, for `alarms`.
    Timer(Timer<T>, fn(&AlignedArc<Shared<T>>) -> &AlignedArc<Shared<Instant>>),
    Never,
}

pub(super) struct Shared<T> {
    pub(super) flavor: Flavor<T>,
    /// Those who wait for room. On a rendezvous only selects do, and the others wait in their offers.
    pub(super) senders: WaitList,
    pub(super) receivers: WaitList,
    pub(super) gate: Gate,
    /// On a cache line of their own, since some programs clone a sender for each message.
    handles: CachePadded<Handles>,
}

/// The counts rise with `Relaxed`, and never from zero. They fall with `AcqRel`, each the partner of
/// the next, so that the last has seen what all the others did.
struct Handles {
    senders: AtomicUsize,
    receivers: AtomicUsize,
    /// Those who wait for the close itself.
    watchers: WaitList,
}

impl<T> Shared<T> {
    /// Counts one handle of each kind, however many pointers it returns.
    #[inline(always)]
    pub(super) fn new<const N: usize>(flavor: impl FnOnce() -> Flavor<T>) -> [AlignedArc<Self>; N] {
        let [senders, receivers] = [1; 2].map(AtomicUsize::new);
        let blank = || Self {
            flavor: Flavor::Never,
            senders: WaitList::new(),
            receivers: WaitList::new(),
            gate: Gate::new(),
            handles: CachePadded::new(Handles { senders, receivers, watchers: WaitList::new() }),
        };
        AlignedArc::new(blank, |shared| {
            std::mem::forget(std::mem::replace(&mut shared.flavor, flavor()))
        })
    }

    /// As in crossbeam, every `never()` is the same channel.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || matches!((&self.flavor, &other.flavor), (Flavor::Never, Flavor::Never))
    }

    pub(super) fn watchers(&self) -> &WaitList {
        &self.handles.watchers
    }

    /// Takes the message, unless the channel is full or closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_send(&self, message: &mut Option<T>) {
        if let Flavor::Rendezvous(meeting) = &self.flavor
            && !self.gate.is_refusing()
        {
            return meeting.try_send(message, &self.receivers);
        }
        self.push(message, || true);
    }

    /// The same for a channel with a buffer. A bounded one first asks `may_try`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn push(&self, message: &mut Option<T>, may_try: impl Fn() -> bool) {
        match &self.flavor {
            Flavor::Unbounded(queue) if !self.gate.is_refusing() => {
                unbounded::push_from(queue, message)
            }
            Flavor::Bounded(queue) if may_try() => self.gate.push(queue, message),
            _ => return,
        }
        if message.is_none() {
            self.tell_of_push();
        }
    }

    #[inline(always)]
    pub(super) fn tell_of_push(&self) {
        // Pairs with the fence in `WaitList::join`.
        fence_after_rmw();
        self.receivers.notify();
    }

    /// Puts the oldest message in `into`, which is empty. Says whether the receive is over, which it also
    /// is after a hang-up.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_recv(&self, kind: Kind, into: &mut Option<T>) -> bool {
        self.pop(kind, into);
        into.is_some() || self.gate.is_closed() && self.pop_after_hang_up(kind, into)
    }

    /// The last sender may have sent between the pop and the look.
    #[cold]
    fn pop_after_hang_up(&self, kind: Kind, into: &mut Option<T>) -> bool {
        self.pop(kind, into);
        true
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pop(&self, kind: Kind, into: &mut Option<T>) {
        match &self.flavor {
            Flavor::Unbounded(queue) => fill(
                into,
                #[cfg_attr(not(debug_assertions), inline(always))]
                || unbounded::pop_patiently(queue),
            ),
            Flavor::Bounded(queue) => {
                fill(
                    into,
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    || queue.pop(),
                );
                if into.is_some() {
                    // Pairs with the fence in `WaitList::join`.
                    fence_after_rmw();
                    self.senders.notify();
                }
            }
            _ => fill(into, || self.pop_unbuffered(kind)),
        }
    }

    /// Out of line, so that these flavors cost the others nothing.
    #[inline(never)]
    fn pop_unbuffered(&self, kind: Kind) -> Option<T> {
        match &self.flavor {
            Flavor::Rendezvous(meeting) => meeting.try_recv(kind, &self.senders, &[]).map(|it| *it),
            Flavor::Timer(timer, _) => timer.take(),
            _ => None,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        match &self.flavor {
            // A send that was under way at the close may yet succeed. Only `len` counts it, and a receive settles it.
            Flavor::Unbounded(queue) if self.gate.is_closed() => matches!(queue.len(), 0),
            Flavor::Unbounded(queue) => queue.is_empty(),
            Flavor::Bounded(queue) => queue.is_empty(),
            Flavor::Timer(timer, _) => !timer.is_due(),
            Flavor::Rendezvous(_) | Flavor::Never => true,
        }
    }

    pub(super) fn is_full(&self) -> bool {
        match &self.flavor {
            Flavor::Unbounded(_) => false,
            Flavor::Bounded(queue) => self.gate.is_full(queue),
            Flavor::Timer(timer, _) => timer.is_due(),
            Flavor::Rendezvous(_) | Flavor::Never => true,
        }
    }

    pub(super) fn len(&self) -> usize {
        match &self.flavor {
            Flavor::Unbounded(queue) => queue.len(),
            Flavor::Bounded(queue) => queue.len(),
            Flavor::Timer(timer, _) => timer.is_due().into(),
            Flavor::Rendezvous(_) | Flavor::Never => 0,
        }
    }

    pub(super) fn delivered(&self) -> u64 {
        match &self.flavor {
            Flavor::Unbounded(queue) => unbounded::pops(queue),
            Flavor::Bounded(queue) => bounded::pops(queue),
            Flavor::Rendezvous(meeting) => meeting.delivered(),
            Flavor::Timer(timer, _) => timer.taken(),
            Flavor::Never => 0,
        }
    }

    pub(super) fn capacity(&self) -> Option<usize> {
        match &self.flavor {
            Flavor::Unbounded(_) => None,
            Flavor::Bounded(queue) => Some(queue.capacity()),
            Flavor::Timer(..) => Some(1),
            Flavor::Rendezvous(_) | Flavor::Never => Some(0),
        }
    }

    /// The handle's `AlignedArc` is cloned first, which aborts before either count can wrap.
    pub(super) fn add_sender(&self) {
        self.handles.senders.fetch_add(1, Relaxed);
    }

    pub(super) fn add_receiver(&self) {
        self.handles.receivers.fetch_add(1, Relaxed);
    }

    /// Like `add_sender`, unless the last one has gone.
    pub(super) fn revive_sender(&self) -> bool {
        self.handles
            .senders
            .fetch_update(Relaxed, Relaxed, |count| (count > 0).then(|| count + 1))
            .is_ok()
    }

    pub(super) fn sender_count(&self) -> usize {
        self.handles.senders.load(Relaxed)
    }

    pub(super) fn receiver_count(&self) -> usize {
        self.handles.receivers.load(Relaxed)
    }

    #[inline]
    pub(super) fn remove_sender(&self) {
        // No send is under way, and no sender waits.
        if self.handles.senders.fetch_sub(1, AcqRel) == 1 && !self.gate.is_closed() {
            self.gate.finish_closing();
            // Pairs with the fence in `WaitList::join`.
            fence_after_rmw();
            self.receivers.notify_all();
        }
    }

    #[inline]
    pub(super) fn remove_receiver(&self) {
        if self.handles.receivers.fetch_sub(1, AcqRel) == 1 {
            let mut panic = FirstPanic::default();
            panic.contain(|| _ = self.close());
            panic.contain(|| self.drop_messages());
            panic.resume();
        }
    }

    /// Says whether this call was the first. Each step bears repeating, so any other call finishes the close too.
    pub(super) fn close(&self) -> bool {
        if self.gate.is_closed() {
            return false;
        }
        let (is_first, mut wakeups) = (self.gate.start_closing(), Wakeups::default());
        match &self.flavor {
            Flavor::Unbounded(queue) => unbounded::seal(queue),
            Flavor::Bounded(queue) => self.gate.stop_pushes(queue),
            Flavor::Rendezvous(meeting) => meeting.close(&mut wakeups),
            Flavor::Timer(timer, _) => timer.stop(),
            Flavor::Never => {}
        }
        self.gate.finish_closing();
        // Pairs with the fence in `WaitList::join`.
        fence_after_rmw();
        for list in [&self.senders, &self.receivers, self.watchers()] {
            list.notify_all_later(&mut wakeups);
        }
        is_first
    }

    /// However many of their destructors panic, all are dropped.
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
            Flavor::Timer(..) | Flavor::Never => {}
        }
        message.is_some().then(|| panic.contain(|| message = None))
    }
}

/// A function of its own, so that a debug build keeps only one flavor's copies of a message on the stack.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn fill<T>(slot: &mut Option<T>, message: impl FnOnce() -> Option<T>) {
    *slot = message();
}
