//! The senders, or the receivers, that sleep on one channel, oldest first.
//!
//! No wake-up is lost, since each side writes, fences and then reads:
//!
//! ```text
//! receiver:   join the list  --  SeqCst fence  --  is there a message? If not, sleep
//! sender:     push a message --  SeqCst fence  --  is anyone listed?   If so, wake the oldest
//! ```
//!
//! Whichever fence is second sees what the other side wrote before its own.
//!
//! The list is an immutable tree, sorted by ticket, and each change replaces it with one CAS. So a waiter can leave from
//! the middle, or come back to its old place, with no lock that a `try_send` would have to wait for.
//!
//! Progress: lock-free, apart from the allocator. A thread that stalls here holds up only those that it is waking.

use super::reservation::Reservation;
use super::waiter::{Kind, Waiter};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU64, fence_after_rmw, tuned};
use crate::util::atomic_arc::AtomicArc;
use crate::util::patricia::Tree;
use crate::wait::Wakeups;
use std::sync::Arc;

/// The most waiters that one CAS takes out. A longer walk would keep losing its CAS to those who join.
const BATCH: usize = tuned(32, 2);

pub(crate) struct WaitList {
    sleepers: AtomicArc<Tree<Arc<Waiter>>>,
    /// Relaxed: a ticket only has to be unique.
    next_ticket: AtomicU64,
    pub(crate) reservation: Reservation,
}

impl WaitList {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            sleepers: AtomicArc::new(),
            next_ticket: AtomicU64::new(0),
            reservation: Reservation::new(),
        }
    }

    pub(crate) fn take_ticket(&self) -> u64 {
        self.next_ticket.fetch_add(1, Relaxed)
    }

    /// The caller must then look once more for what it waits for.
    pub(super) fn join(&self, ticket: u64, waiter: &Arc<Waiter>) {
        let leaf = Tree::leaf(ticket, waiter.clone());
        self.sleepers.update(|tree| match tree {
            Some(tree) => Some(Some(Tree::with(tree, leaf.clone()))),
            None => Some(Some(leaf.clone())),
        });
        // Pairs with the fence before each wake-up.
        fence_after_rmw();
    }

    pub(super) fn leave(&self, ticket: u64) {
        self.sleepers.update(|tree| tree?.without(ticket));
    }

    #[inline]
    pub(crate) fn has_sleepers(&self) -> bool {
        self.sleepers.is_some()
    }

    /// Tells of one message or one free slot. A `SeqCst` fence must come between that and this, unless
    /// waiters look for it under a lock.
    #[inline]
    pub(crate) fn notify(&self) {
        if self.has_sleepers() {
            self.notify_sleepers();
        }
    }

    #[cold]
    fn notify_sleepers(&self) {
        self.notify_later(&mut Wakeups::default(), |_| ());
    }

    /// Like `notify`, but leaves the waking to `wakeups`, and shows each waiter to `woken`.
    ///
    /// A task that is never polled again looks like one that is slow. So it goes on until it has a thread or two
    /// futures, and streams count for nothing.
    pub(crate) fn notify_later(&self, wakeups: &mut Wakeups, woken: impl FnMut(&Arc<Waiter>)) {
        self.wake(2, wakeups, woken);
    }

    /// Wakes everyone. It needs a fence as `notify` does.
    #[inline]
    pub(crate) fn notify_all(&self) {
        self.notify_all_later(&mut Wakeups::default());
    }

    #[inline]
    pub(crate) fn notify_all_later(&self, wakeups: &mut Wakeups) {
        if self.has_sleepers() {
            self.wake(usize::MAX, wakeups, |_| ());
        }
    }

    /// The ticket of the oldest waiter that still sleeps, apart from `own`.
    pub(crate) fn oldest(&self, own: Option<&Waiter>) -> Option<u64> {
        let mut oldest = None;
        self.sleepers.load()?.visit(&mut |ticket, waiter| {
            let is_own = own.is_some_and(|own| std::ptr::eq(own, &**waiter));
            oldest = (!is_own && !waiter.is_over()).then_some(ticket);
            oldest.is_none()
        });
        oldest
    }

    /// Wakes the oldest until their `worth` adds up to `wanted`.
    fn wake(&self, mut wanted: usize, wakeups: &mut Wakeups, mut woken: impl FnMut(&Arc<Waiter>)) {
        let mut last = 0;
        while wanted > 0
            && let Some(before) = self.sleepers.update(|tree| {
                let (mut count, mut sum) = (0, 0);
                tree?.visit(&mut |ticket, waiter| {
                    (last, count, sum) = (ticket, count + 1, sum + worth(waiter));
                    sum < wanted && count < BATCH
                });
                Some(tree?.above(last))
            })
        {
            before.visit(&mut |ticket, waiter| {
                // Its sleep may be over, as a `Select`'s is once another channel has woken it.
                if let waker @ Some(_) = waiter.end() {
                    wakeups.push(waker);
                    woken(waiter);
                    wanted = wanted.saturating_sub(worth(waiter));
                }
                ticket < last
            });
        }
    }
}

fn worth(waiter: &Waiter) -> usize {
    match waiter.kind {
        Kind::Thread => 2,
        Kind::Future => 1,
        Kind::Stream => 0,
    }
}
