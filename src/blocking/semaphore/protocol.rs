//! The protocol of Dijkstra's counting semaphore ("Cooperating Sequential Processes", 1965): one
//! atomic word for the fast paths, and one locked FIFO queue of sleeping threads and tasks.
//!
//! ```text
//! Idle:          nobody waits             a release only adds its permits
//! Queued:        the waiters sleep        a release also wakes the front one
//! ThreadWoken:   that one is up           a release only adds, while one permit is free and may be overtaken
//! TaskWoken:     that one is scheduled    the same, but now and then it reads the clock
//! Closed:        nobody will ever wait    a release only adds
//! ```
//!
//! An acquire takes its permits by one CAS. Or it joins the queue, which sets `Queued`, and sleeps. A
//! release adds its permits, sees that mode, and wakes the front waiter, but leaves the permit free for
//! anyone who is running. The waiter then calls `grant`, which hands out permits from the front of the
//! queue, and sleeps again if they have gone meanwhile.
//!
//! Waiters never take permits except through `grant`, and anyone may call it. An acquire from outside the
//! queue may overtake it until `max_overtakes` have passed since the last grant, or the front waiter has
//! waited for `MOST_WAIT`. From then on, and always in a fair semaphore, a release calls `grant` itself.
//!
//! A woken waiter may not run for long, and a task may never be polled. So nobody else's wake-up is left to
//! it: a release that finds more than one permit free calls `grant` itself too.
//!
//! Invariants, whenever the queue is unlocked:
//! - The mode is `Idle` or `Closed` exactly if the queue is empty.
//! - If the front waiter's request fits, somebody is going to call `grant`: a releaser, or the front
//!   waiter itself once woken. `grant` ends on a `Queued` word in which the front request does not fit,
//!   so a later release sees that mode.
//! - Wakers are the user's code, and are never cloned, woken or dropped under the lock. `Wakeups` wakes
//!   when it is dropped, so the lock is always dropped by hand before it.
//!
//! Ordering: permits are added with `Release` and taken with `Acquire`, each the other's partner.
//! Every write of the word is a read-modify-write, so the `Relaxed` ones do not break that chain.
//!
//! Progress: blocking, and free of starvation as long as the queue's own lock is.

use super::queue::Queue;
use super::state::{Mode, NO_MORE_OVERTAKES, State};
use crate::atomic::Backoff;
use crate::sync::Ordering::{self, Acquire, Relaxed, Release};
use crate::sync::{self, AtomicU64, Deadline, Mutex, MutexGuard, const_fn, tuned};
use crate::wait::Wakeups;
use std::sync::PoisonError;
use std::task::{Poll, Waker};
use std::time::Duration;

/// How long the front waiter puts up with being overtaken. Under long critical sections the count
/// alone would keep it waiting for seconds.
const MOST_WAIT: Duration = Duration::from_millis(1);

/// Tries of the queue's lock, each followed by backoff, before a thread blocks on it.
const LOCK_TRIES: usize = tuned(2, 0);

/// A semaphore without permit guards.
pub(super) struct Core {
    state: AtomicU64,
    max_overtakes: usize,
    max_permits: usize,
    /// One past the last ticket granted. Grants are in order, and end with a close, so a waiter that has
    /// not cancelled has its permits exactly if its ticket is lower.
    served: AtomicU64,
    queue: Mutex<Queue>,
}

impl Core {
    const_fn! {
        pub(super) const fn new(permits: usize, max_permits: usize, max_overtakes: usize) -> Self {
            assert!(max_overtakes <= NO_MORE_OVERTAKES);
            Self {
                state: AtomicU64::new(State::idle(permits).0),
                max_overtakes,
                max_permits,
                served: AtomicU64::new(0),
                queue: Mutex::new(Queue::new()),
            }
        }
    }

    #[inline]
    pub(super) fn state(&self) -> State {
        // Relaxed: only a hint; decisions are made by read-modify-writes.
        State(self.state.load(Relaxed))
    }

    pub(super) fn waiters(&self) -> usize {
        self.lock().len()
    }

    pub(super) fn is_fair(&self) -> bool {
        self.max_overtakes == 0
    }

    pub(super) fn is_closed(&self) -> bool {
        // Acquire: pairs with `close`.
        State(self.state.load(Acquire)).is(Mode::Closed)
    }

    #[inline]
    pub(super) fn is_served(&self, ticket: u64) -> bool {
        // Acquire: pairs with the store in `grant`.
        self.served.load(Acquire) > ticket
    }

    /// Takes `wanted` permits if they are free and the queue may be overtaken.
    #[inline]
    pub(super) fn try_take(&self, wanted: usize) -> bool {
        let taken = self.update(Acquire, |state| {
            if state.permits() < wanted {
                None
            } else if state.is(Mode::Idle) {
                Some(state.minus(wanted))
            } else {
                self.may_overtake(state).then(|| state.minus(wanted).overtaken())
            }
        });
        taken.is_ok()
    }

    /// Destroys up to `most` of the free permits, and returns how many.
    pub(super) fn remove(&self, most: usize) -> usize {
        let before = self.change(Acquire, |state| state.minus(state.permits().min(most)));
        before.permits().min(most)
    }

    /// Adds `count` permits, unless that would pass the maximum.
    #[inline]
    pub(super) fn try_add(&self, count: usize) -> bool {
        let added = self.update(Release, |state| {
            (count <= self.max_permits - state.permits()).then(|| state.plus(count))
        });
        let state = match added {
            Ok(before) => before.plus(count),
            Err(full) => return self.add_after_granting(count, full),
        };
        if !(state.is(Mode::Idle) || state.is(Mode::ThreadWoken) && self.is_left_open(state)) {
            self.after_release(state);
        }
        true
    }

    /// A semaphore can be full while it has waiters, if another release has yet to hand its permits
    /// over. That is no reason to refuse this one.
    #[cold]
    fn add_after_granting(&self, count: usize, full: State) -> bool {
        if !full.has_waiters() || full.permits() != self.max_permits {
            return false;
        }
        self.grant_and_unlock(self.lock());
        self.try_add(count)
    }

    /// Follows a release that left `state` behind, and may have to wake somebody.
    #[inline(never)]
    fn after_release(&self, state: State) {
        // An overtaker that never yields may be what keeps the task from running. So now and then a
        // release goes on to see how long the task has waited.
        let is_left_to_task =
            state.is(Mode::TaskWoken) && self.is_left_open(state) && !is_time_to_read_clock(state);
        if !is_left_to_task && !state.is(Mode::Closed) {
            self.wake_front(state);
        }
    }

    #[cold]
    fn wake_front(&self, released: State) {
        let mut queue = self.lock();
        let Some(front) = queue.front() else { return };
        if !self.may_overtake(released) {
            return self.grant_and_unlock(queue);
        }
        let is_thread = front.is_thread;
        let may_starve = released.overtakes() > 0 && (is_thread || is_time_to_read_clock(released));
        if may_starve && front.starves_at.has_passed() {
            self.change(Relaxed, State::without_overtaking);
            return self.grant_and_unlock(queue);
        }
        // Handing the only permit to a sleeper would idle it until that runs, so just wake it.
        let woken = if is_thread { Mode::ThreadWoken } else { Mode::TaskWoken };
        if self.change(Relaxed, |state| state.with(woken)).permits() > 1 {
            return self.grant_and_unlock(queue);
        }
        let mut wakeups = Wakeups::default();
        wakeups.push(front.waker.take());
        drop(queue);
    }

    /// Puts a request in the queue, or with a `ticket` looks at it again. It is ready with whether the
    /// permits are the caller's: if not, the semaphore is closed. Otherwise `waker` is going to be woken.
    ///
    /// Another waiter's waker may panic in here, so the ticket is written first.
    pub(super) fn line_up(
        &self,
        ticket: &mut Option<u64>,
        wanted: usize,
        waker: Waker,
        is_thread: bool,
    ) -> Poll<bool> {
        assert!(wanted <= self.max_permits, "a binary semaphore never has `permits` permits");
        // Before the lock, since it reads the clock.
        let starves_at =
            Deadline::after((ticket.is_none() && !self.is_fair()).then_some(MOST_WAIT));
        let mut queue = self.lock();
        let ticket = match *ticket {
            Some(ticket) => ticket,
            None if self.state().is(Mode::Closed) => return Poll::Ready(false),
            None => *ticket.insert(queue.push(wanted, is_thread, starves_at)),
        };
        // The caller is awake, so a grant to it must not wake it.
        let _old = queue.find(ticket).and_then(|waiter| waiter.waker.take());
        // This sets `Queued`, and finds permits that were released before it was set.
        let mut wakeups = Wakeups::default();
        self.grant(&mut queue, &mut wakeups);
        if let Some(waiter) = queue.find(ticket) {
            waiter.waker = Some(waker);
            drop(queue);
            return Poll::Pending;
        }
        drop(queue);
        Poll::Ready(self.is_served(ticket))
    }

    /// Leaves the queue. If the permits were granted first, it keeps `ticket`, and they are the caller's.
    pub(super) fn cancel(&self, ticket: &mut Option<u64>) {
        let mut queue = self.lock();
        let Some(ticket) = ticket.take_if(|ticket| !self.is_served(*ticket)) else { return };
        let waker = queue.remove(ticket);
        // The next request may be smaller, and a wake-up may have been meant for this one.
        self.grant_and_unlock(queue);
        drop(waker);
    }

    #[track_caller]
    pub(super) fn close(&self) {
        assert!(self.max_permits > 1, "a binary semaphore cannot be closed");
        let mut queue = self.lock();
        // What was released before goes to the waiters, as it has already in a fair semaphore.
        let mut wakeups = Wakeups::default();
        self.grant(&mut queue, &mut wakeups);
        // Release: pairs with `is_closed`. With no overtaking, `try_take` needs no further check.
        self.change(Release, |state| state.with(Mode::Closed).without_overtaking());
        while queue.pop(&mut wakeups).is_some() {}
        drop(queue);
    }

    #[inline]
    fn grant_and_unlock(&self, mut queue: MutexGuard<'_, Queue>) {
        let mut wakeups = Wakeups::default();
        self.grant(&mut queue, &mut wakeups);
        drop(queue);
    }

    /// Gives permits to waiters from the front while their requests fit, and sets the mode.
    #[inline]
    fn grant(&self, queue: &mut Queue, wakeups: &mut Wakeups) {
        while self.take_for_front(queue) {
            let Some(ticket) = queue.pop(wakeups) else { break };
            // Release: pairs with `is_served`, and passes on what `take_for_front` acquired.
            self.served.store(ticket + 1, Release);
            if queue.len() == 0 {
                break;
            }
        }
    }

    /// Takes the front waiter's permits if they are free, and writes the mode that then holds.
    #[inline]
    fn take_for_front(&self, queue: &mut Queue) -> bool {
        let mode_after = if queue.len() > 1 { Mode::Queued } else { Mode::Idle };
        let wanted = queue.front().map(|front| front.wanted);
        let changed = self.update(Acquire, |state| match wanted {
            Some(wanted) if wanted <= state.permits() => {
                Some(State::idle(state.permits() - wanted).with(mode_after))
            }
            // If the word says so already, any release that this has not seen will find that out.
            Some(_) => (!state.is(Mode::Queued)).then(|| state.with(Mode::Queued)),
            None => state.has_waiters().then(|| State::idle(state.permits())),
        });
        changed.is_ok_and(|before| wanted.is_some_and(|wanted| wanted <= before.permits()))
    }

    /// `fetch_update`, but its lost races can be counted.
    #[inline]
    fn update(
        &self,
        order: Ordering,
        change: impl Fn(State) -> Option<State>,
    ) -> Result<State, State> {
        let mut seen = self.state.load(Relaxed);
        while let Some(new) = change(State(seen)) {
            match self.state.compare_exchange_weak(seen, new.0, order, Relaxed) {
                Ok(before) => return Ok(State(before)),
                Err(now) => seen = now,
            }
            sync::count_retry();
        }
        Err(State(seen))
    }

    /// An `update` that never gives up.
    fn change(&self, order: Ordering, change: impl Fn(State) -> State) -> State {
        let (Ok(before) | Err(before)) = self.update(order, |state| Some(change(state)));
        before
    }

    #[inline]
    fn may_overtake(&self, state: State) -> bool {
        state.overtakes() < self.max_overtakes
    }

    /// Whether the free permits may stay open to all while the front waiter wakes up.
    #[inline]
    fn is_left_open(&self, state: State) -> bool {
        state.permits() <= 1 && self.may_overtake(state)
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, Queue> {
        // Backing off lets the holder do several operations while it has the queue in its cache. The
        // mutex's own spinning would pass that to and fro for each. In a fair semaphore the holder soon has
        // to wait its turn, so there it gains nothing.
        let mut backoff = Backoff::new();
        for _ in 0..if self.is_fair() { 0 } else { LOCK_TRIES } {
            match self.queue.try_lock() {
                Ok(queue) => return queue,
                Err(_) => backoff.spin(),
            }
        }
        // Nothing panics under the lock, so poison tells nothing.
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether to see how long a task has waited, after so many overtakes: often at first, and then at every 16th.
/// Reading the clock is little beside waking a thread, but not beside waking a task. With several permits
/// free, the count can step over those numbers, so then it is always time.
fn is_time_to_read_clock(state: State) -> bool {
    state.permits() > 1
        || state.overtakes().is_power_of_two()
        || state.overtakes().is_multiple_of(16)
}
