//! One sleep of a thread or a task. It ends once: by a wake-up, or because the sleeper leaves.

use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, UnsafeCell};
use std::sync::Arc;
use std::task::Waker;

/// What can be expected of a waiter that has been woken.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// It is sure to come.
    Thread,
    /// It comes, or is dropped, unless its owner neglects it.
    Future,
    /// It may well lie idle, since it cannot tell that a `next()` was cancelled. A sink is the same.
    #[cfg_attr(not(feature = "stream"), expect(dead_code))]
    Stream,
}

pub(crate) struct Waiter {
    pub(crate) kind: Kind,
    /// Whoever sets it gets `waker`. Relaxed: that was written before the waiter was shared, and a sleeper learns
    /// everything else from the channel, behind the fences of `WaitList` or the lock of a rendezvous.
    is_over: AtomicBool,
    waker: UnsafeCell<Option<Waker>>,
    /// What `Waker::will_wake` compares, for the sleeper to read while another thread may take the waker.
    waker_id: [usize; 2],
}

// SAFETY: `is_over` gives the cell to one thread, and a waker can be sent.
unsafe impl Sync for Waiter {}

impl Waiter {
    pub(crate) fn new(kind: Kind, waker: Waker) -> Arc<Self> {
        let (is_over, waker_id) = (AtomicBool::new(false), id_of(&waker));
        Arc::new(Self { kind, is_over, waker: UnsafeCell::new(Some(waker)), waker_id })
    }

    /// Whether the sleep goes on, and its end will wake `waker`.
    pub(crate) fn will_wake(&self, waker: &Waker) -> bool {
        self.waker_id == id_of(waker) && !self.is_over()
    }

    pub(crate) fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    /// Ends the sleep, unless that is over already. The waker is the caller's to wake or to drop, under no lock.
    #[must_use]
    pub(crate) fn end(&self) -> Option<Waker> {
        if self.is_over.swap(true, Relaxed) {
            return None;
        }
        // SAFETY: this thread has set `is_over`.
        self.waker.with_mut(|waker| unsafe { (*waker).take() })
    }
}

fn id_of(waker: &Waker) -> [usize; 2] {
    [waker.data().addr(), std::ptr::from_ref(waker.vtable()).addr()]
}
