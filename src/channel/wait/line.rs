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
//! the task behind it is *nudged*: it is polled too, and keeps its place.
//!
//! Progress: lock-free, apart from the allocator. A thread that stalls here holds up only the waiters that it
//! has in hand, which are at most two unless it is waking all.

use super::waiter::{Token, Waiter, Wakeup};
use crate::Queue;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicPtr, AtomicUsize, fence, tuned};
use std::ptr;
use std::sync::Arc;

/// So many waiters may always give up between two sweeps.
const SWEEP_SLACK: usize = tuned(8, 1);

pub(crate) struct Line {
    waiters: Queue<Arc<Waiter>>,
    /// A nudged waiter, which comes before `waiters`; or null. It holds one count of the `Arc`, which goes in
    /// with `Release` and out with `Acquire`.
    front: AtomicPtr<Waiter>,
    /// At least the entries in those two. Relaxed: the fences order it.
    listed: AtomicUsize,
    /// How many have given up since the last sweep. Relaxed: it only paces the sweeps.
    given_up: AtomicUsize,
    /// How many have often been woken in vain. Relaxed: it is only a plea to the others.
    overdue: AtomicUsize,
}

/// The first waiter's wake-up, and perhaps a nudge for the second. They happen when this is dropped.
#[must_use]
pub(crate) struct Call {
    pub(crate) is_task: bool,
    _wakeups: (Wakeup, Option<Wakeup>),
}

impl Line {
    pub(crate) fn new() -> Self {
        Self {
            waiters: Queue::new(),
            front: AtomicPtr::new(ptr::null_mut()),
            listed: AtomicUsize::new(0),
            given_up: AtomicUsize::new(0),
            overdue: AtomicUsize::new(0),
        }
    }

    /// What a waiter that this line has woken finds.
    pub(crate) fn token(&self) -> Token {
        Token::of(self)
    }

    /// The caller must then look once more for what it waits for.
    pub(crate) fn join(&self, waiter: &Arc<Waiter>) {
        self.listed.fetch_add(1, Relaxed);
        self.waiters.push(waiter.clone());
        // Pairs with the fence before each call of `wake_one`.
        fence(SeqCst);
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
        loop {
            let first = self.pop()?;
            if let Some(wakeup) = first.wake(self.token()) {
                let is_task = first.is_task();
                let nudge = if is_task { self.nudge_first() } else { None };
                return Some(Call { is_task, _wakeups: (wakeup, nudge) });
            }
        }
    }

    /// A waiter that cannot be nudged is woken, since a wake-up may have missed it while it was out of line.
    fn nudge_first(&self) -> Option<Wakeup> {
        loop {
            let first = self.pop()?;
            let keep_place = || {
                if !self.put_in_front(&first) {
                    // The nudge does the waking.
                    drop(first.wake(self.token()));
                }
            };
            let nudge = if first.is_task() { first.nudge(keep_place) } else { None };
            if let wakeup @ Some(_) = nudge.or_else(|| first.wake(self.token())) {
                return wakeup;
            }
        }
    }

    fn put_in_front(&self, waiter: &Arc<Waiter>) -> bool {
        self.listed.fetch_add(1, Relaxed);
        let raw = Arc::into_raw(waiter.clone()).cast_mut();
        let is_put = self.front.compare_exchange(ptr::null_mut(), raw, Release, Relaxed).is_ok();
        if !is_put {
            self.listed.fetch_sub(1, Relaxed);
            // SAFETY: the count that was made above has gone nowhere.
            drop(unsafe { Arc::from_raw(raw) });
        }
        is_put
    }

    fn pop(&self) -> Option<Arc<Waiter>> {
        let first = self.take_front().or_else(|| self.waiters.pop())?;
        self.listed.fetch_sub(1, Relaxed);
        Some(first)
    }

    fn take_front(&self) -> Option<Arc<Waiter>> {
        // The load only saves a write.
        if self.front.load(Relaxed).is_null() {
            return None;
        }
        let raw = self.front.swap(ptr::null_mut(), Acquire);
        // SAFETY: `put_in_front` left a count there, and the swap gave it to this thread.
        (!raw.is_null()).then(|| unsafe { Arc::from_raw(raw) })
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
        for _ in 0..self.waiters.len() {
            match self.waiters.pop() {
                Some(waiter) if waiter.is_waiting() => self.waiters.push(waiter),
                Some(_) => _ = self.listed.fetch_sub(1, Relaxed),
                None => break,
            }
        }
    }

    #[inline]
    pub(crate) fn has_overdue(&self) -> bool {
        self.overdue.load(Relaxed) != 0
    }

    pub(crate) fn add_overdue(&self) {
        self.overdue.fetch_add(1, Relaxed);
    }

    pub(crate) fn remove_overdue(&self) {
        // `forget_overdue` may have been first.
        let _ = self.overdue.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
    }

    /// For one who has given way in vain. Those who are still there will count themselves again.
    pub(crate) fn forget_overdue(&self) {
        self.overdue.store(0, Relaxed);
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.take_front();
    }
}
