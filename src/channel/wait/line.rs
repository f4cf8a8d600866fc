//! The senders, or the receivers, that sleep on one channel, oldest first.
//!
//! No wake-up is lost, since each side writes, fences and then reads:
//!
//! ```text
//! receiver:   join the line  --  SeqCst fence  --  is there a message? If not, sleep
//! sender:     push a message --  SeqCst fence  --  is anyone in line?  If so, wake the first
//! ```
//!
//! Whichever fence is second sees what the other side wrote before its own.
//!
//! The line is a `Queue`, so a waiter that gives up cannot take itself out. It marks itself, and wake-ups
//! pass over it. Once about half of the line has given up, the last to do so sweeps it.
//!
//! A task may never act on its wake-up: its future may have been forgotten, or be left unpolled for long. So
//! the task behind it is *nudged*: it is polled too, and keeps its place. For a stream, lying idle is
//! ordinary, so if either of the two is one, all are nudged.
//!
//! Progress: lock-free, apart from the allocator. A thread that stalls here holds up only the waiters that it
//! has in hand, which are at most two unless it is nudging or waking all.

use super::place::Place;
use super::waiter::{Token, Waiter};
use crate::Queue;
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicBool, AtomicUsize, fence, tuned};
use crate::util::wakeup::Wakeup;
use std::sync::Arc;

/// A waiter can be overdue once it has joined the line so often for one operation.
const OVERDUE_JOINS: u32 = tuned(4, 2) as u32;
/// So many waiters may always give up between two sweeps.
const SWEEP_SLACK: usize = tuned(8, 1);

pub(crate) struct Line {
    waiters: Queue<Arc<Waiter>>,
    /// Two places that come before `waiters`, in this order.
    overdue: Place,
    nudged: Place,
    /// At least the entries in those three. Relaxed: the fences order it.
    listed: AtomicUsize,
    /// How many have given up since the last sweep. Relaxed: it only paces the sweeps.
    given_up: AtomicUsize,
    /// Whether the overdue waiter has yet to have its turn. Relaxed: it is only a plea to the others.
    has_overdue: AtomicBool,
    /// How often operations that are now over have given way to it. Relaxed, as that is.
    ways_given: AtomicUsize,
}

/// The first waiter's wake-up, and if that is a task, the nudges. They happen when this is dropped.
#[must_use]
pub(crate) struct Call {
    pub(crate) first: Arc<Waiter>,
    _wakeups: (Wakeup, Option<Wakeup>, Vec<Wakeup>),
}

impl Line {
    pub(crate) fn new() -> Self {
        Self {
            waiters: Queue::new(),
            overdue: Place::new(),
            nudged: Place::new(),
            listed: AtomicUsize::new(0),
            given_up: AtomicUsize::new(0),
            has_overdue: AtomicBool::new(false),
            ways_given: AtomicUsize::new(0),
        }
    }

    /// What a waiter that this line has woken finds.
    pub(crate) fn token(&self) -> Token {
        Token::of(self)
    }

    /// The caller must then look once more for what it waits for. `joins` counts this operation's calls. If this
    /// returns true, the waiter is overdue, and must `forget_overdue` after its next try.
    pub(crate) fn join(&self, waiter: &Arc<Waiter>, joins: u32) -> bool {
        self.listed.fetch_add(1, Relaxed);
        let is_overdue = joins >= OVERDUE_JOINS && !self.has_overdue() && self.overdue.put(waiter);
        if is_overdue {
            self.ways_given.store(0, Relaxed);
            self.has_overdue.store(true, Relaxed);
        } else {
            self.waiters.push(waiter.clone());
        }
        // Pairs with the fence before each call of `wake_one`.
        fence(SeqCst);
        is_overdue
    }

    /// Wakes the first waiter, if there is one. A `SeqCst` fence must come between the news and this.
    #[inline]
    pub(crate) fn wake_one(&self) {
        if self.may_have_waiters() {
            self.wake_first();
        }
    }

    #[inline]
    pub(crate) fn may_have_waiters(&self) -> bool {
        self.listed.load(Relaxed) != 0
    }

    #[cold]
    fn wake_first(&self) {
        drop(self.call_first());
    }

    /// Ends the first waiter's wait.
    pub(crate) fn call_first(&self) -> Option<Call> {
        let (wakeup, first) = loop {
            let first = self.pop()?;
            if let Some(wakeup) = first.wake(self.token()) {
                break (wakeup, first);
            }
        };
        let (mut nudge, mut rest) = (None, Vec::new());
        if first.is_task()
            && let Some(second) = self.nudge_first(&mut nudge)
            && second.is_task()
            && (first.is_stream() || second.is_stream())
        {
            rest = self.nudge_all();
        }
        Some(Call { first, _wakeups: (wakeup, nudge, rest) })
    }

    /// Returns the waiter that will look. One that cannot keep its place is woken.
    fn nudge_first(&self, wakeup: &mut Option<Wakeup>) -> Option<Arc<Waiter>> {
        loop {
            let first = self.pop()?;
            if first.is_task() && first.is_waiting() {
                self.listed.fetch_add(1, Relaxed);
                if self.nudged.put(&first) {
                    *wakeup = first.nudge();
                    return Some(first);
                }
                self.listed.fetch_sub(1, Relaxed);
            }
            *wakeup = first.wake(self.token().without_turn());
            if wakeup.is_some() {
                return Some(first);
            }
        }
    }

    /// Makes sure that one in the queue looks, if any will: a thread, or else every task. They keep their order.
    fn nudge_all(&self) -> Vec<Wakeup> {
        let mut waiters = Vec::new();
        self.sweep_with(|waiter| waiters.push(waiter.clone()));
        // Pairs with the fence before `wake_one`. So the thread finds what a wake-up that missed the queue was
        // for, and passes it on.
        fence(SeqCst);
        let mut threads = waiters.iter().filter(|waiter| !waiter.is_task());
        match threads.find_map(|thread| thread.wake(self.token().without_turn())) {
            Some(wakeup) => vec![wakeup],
            None => waiters.iter().filter_map(|waiter| waiter.nudge()).collect(),
        }
    }

    fn pop(&self) -> Option<Arc<Waiter>> {
        let first =
            self.overdue.take().or_else(|| self.nudged.take()).or_else(|| self.waiters.pop())?;
        self.listed.fetch_sub(1, Relaxed);
        Some(first)
    }

    /// Wakes every waiter, even if a waker panics. It needs a fence as `wake_one` does.
    pub(crate) fn wake_all(&self) {
        let waiters = std::iter::from_fn(|| self.pop());
        drop(Vec::from_iter(waiters.filter_map(|waiter| waiter.wake(self.token()))));
    }

    /// Counts a waiter that has left without this line's wake-up, and says whether the caller is to `sweep`.
    pub(crate) fn count_given_up(&self) -> bool {
        let due = SWEEP_SLACK + self.listed.load(Relaxed) / 2;
        self.given_up.fetch_add(1, Relaxed) + 1 >= due && self.given_up.swap(0, Relaxed) >= due
    }

    /// Takes each entry out, and puts it back if it still waits. A wake-up may miss that one meanwhile, so
    /// the caller must then pass one on.
    pub(crate) fn sweep(&self) {
        self.sweep_with(|_| ());
    }

    fn sweep_with(&self, mut kept: impl FnMut(&Arc<Waiter>)) {
        for _ in 0..self.waiters.len() {
            match self.waiters.pop() {
                Some(waiter) if waiter.is_waiting() => {
                    kept(&waiter);
                    self.waiters.push(waiter);
                }
                Some(_) => _ = self.listed.fetch_sub(1, Relaxed),
                None => break,
            }
        }
    }

    #[inline]
    pub(crate) fn has_overdue(&self) -> bool {
        self.has_overdue.load(Relaxed)
    }

    /// Adds to what short waits have given, and forgets the overdue once that has reached `patience`.
    pub(crate) fn count_ways_given(&self, ways: usize, patience: usize) {
        if self.ways_given.fetch_add(ways, Relaxed).saturating_add(ways) >= patience {
            self.forget_overdue();
        }
    }

    /// Also for one who has given way in vain. If the waiter is still there, it will ask again.
    pub(crate) fn forget_overdue(&self) {
        self.has_overdue.store(false, Relaxed);
    }
}
