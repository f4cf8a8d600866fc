//! The protocol of Dijkstra's counting semaphore ("Cooperating Sequential Processes", 1965): one
//! atomic word for the fast paths, and a locked FIFO queue of parked waiters.
//!
//! ```text
//! no flag:           nobody waits      a release only adds its permits
//! QUEUED:            waiters sleep     a release also wakes the front one
//! QUEUED | NUDGED:   that one is up    a release only adds, while overtaking is still allowed
//! ```
//!
//! An acquire takes its permits by one CAS, perhaps after a short spin. Or it joins the queue, which sets
//! `QUEUED`, and parks. A release adds its permits, sees the flag, and *nudges* the front waiter: it
//! wakes it, but leaves the permits free for any running thread. The waiter then calls `grant`, which
//! hands out permits from the front of the queue, and parks again if they have gone meanwhile.
//!
//! Waiters never take permits except through `grant`, and any thread may call it. A thread outside the
//! queue may overtake it until `max_overtakes` acquisitions have passed since the last grant, or the
//! front waiter's `PATIENCE` has run out. From then on, and always in a fair semaphore, a release calls
//! `grant` itself.
//!
//! Invariants, whenever the queue is unlocked:
//! - `QUEUED` is set exactly if the queue is not empty.
//! - If the front waiter's request fits, some running thread is going to call `grant`: a releaser,
//!   or the front waiter itself after a nudge. `grant` ends with a CAS on a word in which the front
//!   request does not fit, so a later release sees `QUEUED` without `NUDGED`.
//!
//! Ordering: permits are added with `Release` and taken with `Acquire`, each the other's partner.
//! Every write of the word is a read-modify-write, so the `Relaxed` ones do not break that chain.
//!
//! Progress: blocking, and free of starvation as long as the queue's own lock is.

use crate::atomic::Backoff;
use crate::sync::Ordering::{self, Acquire, Relaxed, Release};
use crate::sync::{self, AtomicU64, Deadline, Mutex, MutexGuard, Thread, const_fn, tuned};
use std::collections::VecDeque;
use std::sync::PoisonError;
use std::time::Duration;

/// Rounds of backoff before a thread queues, and again before it parks.
const SPINS: usize = tuned(3, 0);
/// Spin hints, each followed by a look, that a waiter spends on an expected grant before it parks.
const GRANT_POLLS: usize = tuned(256, 0);
/// How long the front waiter puts up with being overtaken. Under long critical sections the count
/// alone would keep it waiting for seconds.
const PATIENCE: Duration = Duration::from_millis(1);

/// | bits | meaning |
/// |---|---|
/// | 0 | `QUEUED`: there are waiters |
/// | 1 | `NUDGED`: the front waiter has been woken to compete, so releases need not wake it |
/// | 2..16 | acquisitions that have overtaken the queue since the last grant |
/// | 16..64 | free permits |
#[derive(Clone, Copy)]
struct State(u64);

const QUEUED: u64 = 1;
const NUDGED: u64 = 2;
const OVERTAKE: u64 = 1 << 2;
const PERMIT: u64 = 1 << 16;
/// The overtake count at its highest, which is past every limit.
const NO_MORE_OVERTAKES: u64 = PERMIT - OVERTAKE;

/// What 48 bits hold, or half of a narrower `usize`.
pub(super) const MAX_PERMITS: usize =
    if usize::BITS > 48 { (u64::MAX / PERMIT) as usize } else { usize::MAX / 2 };

impl State {
    fn permits(self) -> usize {
        (self.0 / PERMIT) as usize
    }

    fn overtakes(self) -> usize {
        (self.0 % PERMIT / OVERTAKE) as usize
    }

    fn has(self, flag: u64) -> bool {
        self.0 & flag != 0
    }

    /// A word with `permits` and nothing else.
    const fn with_permits(permits: usize) -> u64 {
        permits as u64 * PERMIT
    }
}

struct Waiter {
    ticket: u64,
    wanted: usize,
    thread: Thread,
}

/// The room that stays when the last waiter has left.
const KEPT_WAITERS: usize = 32;

struct Queue {
    /// In order of ticket.
    waiters: VecDeque<Waiter>,
    next_ticket: u64,
}

/// A semaphore without permit guards or checks of its arguments.
pub(super) struct Core {
    state: AtomicU64,
    max_overtakes: usize,
    max_permits: usize,
    /// One past the last ticket granted. Grants are in order, and only a waiter itself leaves the
    /// queue otherwise, so a waiter has its permits exactly if its ticket is lower.
    served: AtomicU64,
    queue: Mutex<Queue>,
}

impl Core {
    const_fn! {
        pub(super) const fn new(permits: usize, max_permits: usize, max_overtakes: usize) -> Self {
            assert!(max_overtakes < (PERMIT / OVERTAKE) as usize);
            Self {
                state: AtomicU64::new(State::with_permits(permits)),
                max_overtakes,
                max_permits,
                served: AtomicU64::new(0),
                queue: Mutex::new(Queue { waiters: VecDeque::new(), next_ticket: 0 }),
            }
        }
    }

    pub(super) fn permits(&self) -> usize {
        self.state().permits()
    }

    pub(super) fn waiters(&self) -> usize {
        self.lock().waiters.len()
    }

    pub(super) fn is_fair(&self) -> bool {
        self.max_overtakes == 0
    }

    /// Takes `wanted` permits if they are free and the queue may be overtaken.
    #[inline]
    pub(super) fn try_take(&self, wanted: usize) -> bool {
        let taken = self.update(Acquire, |word| {
            let state = State(word);
            if state.permits() < wanted {
                return None;
            }
            let rest = word - State::with_permits(wanted);
            if state.has(QUEUED) {
                self.may_overtake(state).then_some(rest + OVERTAKE)
            } else {
                Some(rest)
            }
        });
        taken.is_ok()
    }

    /// Adds `count` permits, unless that would pass the maximum.
    #[inline]
    pub(super) fn try_add(&self, count: usize) -> bool {
        let added = self.update(Release, |word| {
            (count <= self.max_permits - State(word).permits())
                .then(|| word + State::with_permits(count))
        });
        let before = match added {
            Ok(word) => State(word),
            Err(word) => return self.add_after_granting(count, State(word)),
        };
        if before.has(QUEUED) && !(before.has(NUDGED) && self.may_overtake(before)) {
            self.wake(before);
        }
        true
    }

    /// `fetch_update`, but its lost races can be counted.
    #[inline]
    fn update(&self, order: Ordering, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64> {
        let mut seen = self.state.load(Relaxed);
        while let Some(new) = change(seen) {
            match self.state.compare_exchange_weak(seen, new, order, Relaxed) {
                Ok(before) => return Ok(before),
                Err(now) => seen = now,
            }
            sync::count_retry();
        }
        Err(seen)
    }

    /// A semaphore can be full while it has waiters, if another release has yet to hand its permits
    /// over. That is no reason to refuse this one.
    #[cold]
    fn add_after_granting(&self, count: usize, full: State) -> bool {
        if !full.has(QUEUED) || full.permits() != self.max_permits {
            return false;
        }
        self.grant(self.lock());
        self.try_add(count)
    }

    /// Waits for `wanted` permits after `try_take` has failed. Returns `false` on a timeout.
    #[cold]
    pub(super) fn wait(&self, wanted: usize, timeout: Option<Duration>) -> bool {
        let mut deadline = Deadline::after(timeout);
        if deadline.has_passed() {
            return false;
        }
        // A fair semaphore queues at once, since a spinning thread holds no place in line.
        if !self.is_fair() && spin_until(|| self.try_take(wanted)) {
            return true;
        }
        let ticket = self.enqueue(wanted);
        if self.is_fair() {
            self.poll_for_grant(ticket);
        }
        let patience = Deadline::after(Some(PATIENCE));
        while !self.is_served(ticket) {
            if deadline.has_passed() {
                return self.cancel(ticket);
            }
            sync::count_retry();
            deadline.park();
            // A nudge leaves the permits free for anyone. Watch for them while `NUDGED` keeps
            // releases on their fast path.
            let may_be_granted = || self.is_served(ticket) || self.state().permits() >= wanted;
            if !may_be_granted() && self.state().has(NUDGED) {
                spin_until(may_be_granted);
            }
            if !self.is_served(ticket) {
                let queue = self.lock();
                let is_front = queue.waiters.front().is_some_and(|front| front.ticket == ticket);
                if is_front && patience.has_passed() {
                    self.state.fetch_or(NO_MORE_OVERTAKES, Relaxed);
                }
                self.grant(queue);
            }
        }
        true
    }

    fn enqueue(&self, wanted: usize) -> u64 {
        let thread = sync::current_thread();
        let mut queue = self.lock();
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiters.push_back(Waiter { ticket, wanted, thread });
        // This sets `QUEUED`, and finds permits that were released before it was set.
        self.grant(queue);
        ticket
    }

    /// Spins briefly, so that a hand-over between running threads needs no system call.
    #[allow(clippy::reversed_empty_ranges, reason = "the models do not poll")]
    fn poll_for_grant(&self, ticket: u64) {
        for _ in 0..GRANT_POLLS {
            if self.is_served(ticket) {
                return;
            }
            sync::pause(1);
        }
    }

    /// Leaves the queue after a timeout, unless the permits were granted first.
    fn cancel(&self, ticket: u64) -> bool {
        let mut queue = self.lock();
        let Ok(index) = queue.waiters.binary_search_by_key(&ticket, |waiter| waiter.ticket) else {
            return true;
        };
        queue.waiters.remove(index);
        // The next request may be smaller, and a nudge may have been meant for this thread.
        self.grant(queue);
        false
    }

    /// Follows a release that found waiters.
    #[cold]
    fn wake(&self, before: State) {
        let queue = self.lock();
        if !self.may_overtake(before) {
            return self.grant(queue);
        }
        // Handing permits to a parked thread would idle them until it runs, so only nudge it.
        let Some(front) = queue.waiters.front() else { return };
        if !State(self.state.fetch_or(NUDGED, Relaxed)).has(NUDGED) {
            let thread = front.thread.clone();
            drop(queue);
            thread.unpark();
        }
    }

    /// Gives permits to waiters from the front while their requests fit, and sets the flags.
    fn grant(&self, mut queue: MutexGuard<'_, Queue>) {
        // Usually there is one thread to wake, which then needs no allocation.
        let (mut first, mut others) = (None, Vec::new());
        while self.take_for_front(&queue) {
            let Some(waiter) = queue.waiters.pop_front() else { break };
            // Release: pairs with `is_served`, and passes on what `take_for_front` acquired.
            self.served.store(waiter.ticket + 1, Release);
            others.extend(first.replace(waiter.thread));
            if queue.waiters.is_empty() {
                break;
            }
        }
        if queue.waiters.is_empty() {
            queue.waiters.shrink_to(KEPT_WAITERS);
        }
        drop(queue);
        for thread in others.into_iter().chain(first) {
            thread.unpark();
        }
    }

    /// Takes the front waiter's permits if they are free, and writes the flags that then hold.
    fn take_for_front(&self, queue: &Queue) -> bool {
        let wanted = queue.waiters.front().map(|front| front.wanted);
        let mut fits = false;
        let _ = self.state.fetch_update(Acquire, Relaxed, |word| {
            let free = State(word).permits();
            let left = wanted.and_then(|wanted| free.checked_sub(wanted));
            fits = left.is_some();
            Some(match left {
                Some(left) if queue.waiters.len() > 1 => State::with_permits(left) | QUEUED,
                Some(left) => State::with_permits(left),
                None if wanted.is_some() => word & !NUDGED | QUEUED,
                None => State::with_permits(free),
            })
        });
        fits
    }

    #[inline]
    fn may_overtake(&self, state: State) -> bool {
        state.overtakes() < self.max_overtakes
    }

    fn is_served(&self, ticket: u64) -> bool {
        // Acquire: pairs with the store in `grant`.
        self.served.load(Acquire) > ticket
    }

    fn state(&self) -> State {
        // Relaxed: only a hint; decisions are made by read-modify-writes.
        State(self.state.load(Relaxed))
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        // Nothing panics under the lock, so poison tells nothing.
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Backs off and tries `ready` a few times, and says whether it held.
fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
    let mut backoff = Backoff::new();
    (0..SPINS).any(|_| {
        sync::count_retry();
        backoff.spin();
        ready()
    })
}
