//! How a waiting thread or task is woken.

use super::wait::watch_batons;
use crate::engine::lock;
use latchless::sync::Ordering::{Acquire, Relaxed, Release};
use latchless::sync::{AtomicU8, Deadline, Mutex};
use latchless::wait::{Pace, Parker, Wakeups, contain, spin};
use std::sync::Arc;
// Not from the shim: it only tells whether to call a background thread, which no model has.
use std::sync::atomic::AtomicBool;
use std::task::Waker;
use std::time::Duration;

/// Why a wait has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reason {
    /// The waiter is to look again.
    Changed = 1,
    /// It now holds the lock that it wanted.
    Granted,
    /// It is to give up its locks, to end a deadlock.
    Deadlock,
}

/// Good for one wait. It is raised under a table's lock, and its sleeper is woken later, under none.
pub(crate) struct Signal {
    /// Zero or a `Reason`. Release and Acquire: the waiter sees what the raiser did.
    reason: AtomicU8,
    /// A sleeper enters here and then reads `reason`, while a raiser writes that and then looks here.
    sleeper: Mutex<Option<Waker>>,
    /// Whether a thread is in `wait`, and so will surely act on the signal. Relaxed: a stale no only costs time.
    is_awaited: AtomicBool,
    pub(super) is_for_task: bool,
    /// How long the next irrevocable attempt lets this task go first, if the last one wakes it.
    pub(super) head_start: Option<Duration>,
}

impl Signal {
    pub(crate) fn new(is_for_task: bool, head_start: Option<Duration>) -> Arc<Self> {
        Arc::new(Self {
            reason: AtomicU8::new(0),
            sleeper: Mutex::new(None),
            is_awaited: AtomicBool::new(false),
            is_for_task,
            head_start,
        })
    }

    pub(crate) fn reason(&self) -> Option<Reason> {
        let reason = self.reason.load(Acquire);
        [Reason::Changed, Reason::Granted, Reason::Deadlock]
            .into_iter()
            .find(|it| *it as u8 == reason)
    }

    /// Says whether this is the first to raise it.
    pub(crate) fn raise(&self, reason: Reason) -> bool {
        self.reason.compare_exchange(0, reason as u8, Release, Relaxed).is_ok()
    }

    pub(crate) fn is_awaited(&self) -> bool {
        self.is_awaited.load(Relaxed)
    }

    fn take_sleeper(&self) -> Option<Waker> {
        lock(&self.sleeper).take()
    }

    /// Has `waker` woken once the signal is raised.
    pub(crate) fn notify(&self, waker: &Waker) {
        let waker = waker.clone();
        *lock(&self.sleeper) = Some(waker);
        if self.reason().is_some() {
            Wakeups::from_iter(self.take_sleeper()).wake_after_commit();
        }
    }

    /// Takes back the waker, so that no other thread is left to drop it.
    pub(crate) fn withdraw(&self) {
        let sleeper = self.take_sleeper();
        // The caller may have a committed result to return.
        contain(|| drop(sleeper));
    }

    /// Parks until the signal is raised or the deadline passes, and says whether time is left.
    pub(crate) fn wait(&self, deadline: &mut Deadline) -> bool {
        self.is_awaited.store(true, Relaxed);
        let is_raised = || self.reason().is_some();
        if !is_raised() && !spin(Pace::Flag, deadline, is_raised) {
            let parker = Parker::default();
            *lock(&self.sleeper) = Some(parker.waker());
            parker.park_until(deadline, is_raised);
        }
        !deadline.has_passed()
    }
}

/// Signals that have been raised, and whose sleepers are yet to be woken.
#[derive(Default)]
pub(crate) struct Wakes {
    pub(super) signals: Vec<Arc<Signal>>,
    /// Whether one of them has a baton that needs watching.
    pub(super) has_baton: bool,
}

impl Wakes {
    /// Says whether this is the first to raise `signal`.
    pub(crate) fn raise(&mut self, signal: Arc<Signal>, reason: Reason) -> bool {
        let is_first = signal.raise(reason);
        self.signals.push(signal);
        is_first
    }

    pub(crate) fn deliver(self) {
        let sleepers = self.signals.iter().filter_map(|signal| signal.take_sleeper());
        Wakeups::from_iter(sleepers).wake_after_commit();
        if self.has_baton {
            watch_batons();
        }
    }
}

#[cfg(all(test, latchless_check))]
mod models {
    use super::*;
    use latchless_check::{Scenario, Search};

    #[test]
    fn whoever_finds_it_raised_sees_what_the_raiser_did() {
        Scenario::new(|| (Signal::new(false, None), AtomicU8::new(0)))
            .thread("raiser", |(signal, data)| {
                _ = (data.store(1, Relaxed), signal.raise(Reason::Changed))
            })
            .thread("waiter", |(signal, data)| {
                assert!(signal.reason().is_none() || data.load(Relaxed) == 1)
            })
            .weak_memory()
            .check(Search::complete())
            .unwrap();
    }
}
