//! One wait for permits, by a thread or by a task. Both take the same steps, and differ only in how they sleep.

use super::Semaphore;
use super::protocol::Core;
use super::state::Mode;
use crate::atomic::Backoff;
use crate::sync::{self, Deadline, tuned};
use crate::util::wakeup::Sleeper;
use std::ops::Deref;
use std::task::{Poll, Waker, ready};

/// Rounds of backoff before a thread queues, and again before it parks.
const SPINS: usize = tuned(3, 0);
/// Spin hints, each followed by a look, that a thread spends on an expected grant before it parks.
const GRANT_POLLS: usize = tuned(256, 0);

/// Dropping it leaves the queue, and gives back permits that were granted but not collected.
pub(super) struct Request<S: Deref<Target = Semaphore>> {
    /// `None` once the wait is over.
    semaphore: Option<S>,
    pub(super) wanted: usize,
    ticket: Option<u64>,
}

impl<S: Deref<Target = Semaphore>> Request<S> {
    #[inline]
    pub(super) fn new(semaphore: S, wanted: usize) -> Self {
        Self { semaphore: Some(semaphore), wanted, ticket: None }
    }

    /// Gives the semaphore if the permits have been taken from it, and `None` if it is closed.
    #[inline]
    pub(super) fn poll(&mut self, waker: &Waker) -> Poll<Option<S>> {
        let semaphore = self.semaphore.as_ref().expect("this future has finished already");
        let is_there = match self.ticket {
            None => semaphore.try_take(self.wanted),
            Some(ticket) => semaphore.0.is_served(ticket),
        };
        let has_permits = is_there || {
            let task = Sleeper::Task(waker.clone());
            ready!(semaphore.0.line_up(&mut self.ticket, self.wanted, task))
        };
        Poll::Ready(self.semaphore.take().filter(|_| has_permits))
    }
}

impl<S: Deref<Target = Semaphore>> Drop for Request<S> {
    #[inline]
    fn drop(&mut self) {
        if let (Some(semaphore), Some(_)) = (&self.semaphore, self.ticket) {
            semaphore.0.cancel(&mut self.ticket);
            if self.ticket.is_some() {
                semaphore.give_back(self.wanted);
            }
        }
    }
}

/// Waits for `wanted` permits after `try_take` has failed. Returns `false` on a timeout or a close.
#[cold]
pub(super) fn block(semaphore: &Semaphore, wanted: usize, deadline: &mut Deadline) -> bool {
    let core = &semaphore.0;
    if deadline.has_passed() {
        return false;
    }
    // A fair semaphore queues at once, since a spinning thread holds no place in line.
    if !core.is_fair() && spin_until(|| core.try_take(wanted)) {
        return true;
    }
    let mut request = Request::new(semaphore, wanted);
    let has_permits = sleep_in_line(core, &mut request.ticket, wanted, deadline);
    request.semaphore = None;
    has_permits
}

fn sleep_in_line(
    core: &Core,
    ticket: &mut Option<u64>,
    wanted: usize,
    deadline: &mut Deadline,
) -> bool {
    loop {
        if let Poll::Ready(has_permits) = core.line_up(ticket, wanted, Sleeper::this_thread()) {
            return has_permits;
        }
        if deadline.has_passed() {
            core.cancel(ticket);
            return ticket.is_some();
        }
        let is_served = || ticket.is_some_and(|ticket| core.is_served(ticket));
        if core.is_fair() && poll_briefly(is_served) {
            return true;
        }
        sync::count_retry();
        deadline.park();
        // A nudge leaves the permits free for anyone. Watch for them while it keeps releases on their
        // fast path.
        let may_be_granted = || is_served() || core.state().permits() >= wanted;
        if !may_be_granted() && core.state().is(Mode::ThreadNudged) {
            spin_until(may_be_granted);
        }
        if is_served() {
            return true;
        }
    }
}

/// Spins briefly, so that a hand-over between running threads needs no system call.
#[allow(clippy::reversed_empty_ranges, reason = "the models do not poll")]
fn poll_briefly(is_served: impl Fn() -> bool) -> bool {
    for _ in 0..GRANT_POLLS {
        if is_served() {
            return true;
        }
        sync::pause(1);
    }
    false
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
