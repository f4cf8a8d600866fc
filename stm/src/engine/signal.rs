//! How a waiting thread or task is woken.

use super::panics::contain;
use super::reclaim::janitor;
use super::{lock, spin};
use latchless::sync::Ordering::{Acquire, Relaxed, Release};
use latchless::sync::{self, AtomicU8, Deadline, Mutex, Thread};
use std::sync::Arc;
// Not from the shim: it only tells whether to call the janitor, which no model has.
use std::sync::atomic::AtomicBool;
use std::task::Waker;

/// Why a wait has ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    /// The waiter is to look again.
    Changed = 1,
    /// It now holds the lock that it wanted.
    Granted,
    /// It is to give up its locks, to end a deadlock.
    Deadlock,
}

enum Sleeper {
    Thread(Thread),
    Task(Waker),
}

/// Good for one wait. It is raised under a table's lock, and its sleeper is woken later, under none.
pub(super) struct Signal {
    /// Zero or a `Reason`. Release and Acquire: the waiter sees what the raiser did.
    reason: AtomicU8,
    /// A sleeper enters here and then reads `reason`, while a raiser writes that and then looks here.
    sleeper: Mutex<Option<Sleeper>>,
    /// Whether a thread is in `wait`, and so will surely act on the signal. Relaxed: a stale no only costs time.
    is_awaited: AtomicBool,
}

impl Signal {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self {
            reason: AtomicU8::new(0),
            sleeper: Mutex::new(None),
            is_awaited: AtomicBool::new(false),
        })
    }

    pub(super) fn reason(&self) -> Option<Reason> {
        let reason = self.reason.load(Acquire);
        [Reason::Changed, Reason::Granted, Reason::Deadlock]
            .into_iter()
            .find(|it| *it as u8 == reason)
    }

    /// Says whether this is the first to raise it.
    pub(super) fn raise(&self, reason: Reason) -> bool {
        self.reason.compare_exchange(0, reason as u8, Release, Relaxed).is_ok()
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.is_awaited.load(Relaxed)
    }

    /// Follows `raise`. It may run an executor's code.
    pub(super) fn wake(&self) {
        let sleeper = lock(&self.sleeper).take();
        match sleeper {
            Some(Sleeper::Thread(thread)) => thread.unpark(),
            // One executor's panic must not cost the others their wake-up, or the caller its result.
            Some(Sleeper::Task(waker)) => drop(contain(|| waker.wake())),
            None => {}
        }
    }

    /// Has `waker` woken once the signal is raised.
    pub(super) fn notify(&self, waker: &Waker) {
        let sleeper = Sleeper::Task(waker.clone());
        *lock(&self.sleeper) = Some(sleeper);
        if self.reason().is_some() {
            self.wake();
        }
    }

    /// Takes back the waker, so that no other thread is left to drop it.
    pub(super) fn withdraw(&self) {
        let sleeper = lock(&self.sleeper).take();
        // The caller may have a committed result to return.
        contain(|| drop(sleeper));
    }

    /// Parks until the signal is raised or the deadline passes, and says whether time is left.
    pub(super) fn wait(&self, deadline: &mut Deadline) -> bool {
        self.is_awaited.store(true, Relaxed);
        if !spin::briefly(|| deadline.has_passed() || self.reason().is_some()) {
            *lock(&self.sleeper) = Some(Sleeper::Thread(sync::current_thread()));
            while !deadline.has_passed() && self.reason().is_none() {
                deadline.park();
            }
        }
        !deadline.has_passed()
    }
}

/// Signals that have been raised, and whose sleepers are yet to be woken.
#[derive(Default)]
pub(super) struct Wakes {
    signals: Vec<Arc<Signal>>,
    pub(super) needs_janitor: bool,
}

impl Wakes {
    /// Says whether this is the first to raise `signal`.
    pub(super) fn raise(&mut self, signal: Arc<Signal>, reason: Reason) -> bool {
        let is_first = signal.raise(reason);
        self.signals.push(signal);
        is_first
    }

    pub(super) fn deliver(self) {
        for signal in self.signals {
            signal.wake();
        }
        if self.needs_janitor {
            janitor::watch_turns();
        }
    }
}
