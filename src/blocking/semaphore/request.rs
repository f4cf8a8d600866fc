//! One wait for permits, by a thread or by a task. Both take the same steps, and differ only in how they sleep.

use super::Semaphore;
use super::protocol::Core;
use super::state::Mode;
use crate::sync::{self, Deadline};
use crate::wait::{Pace, Parker, back_off, spin};
use std::ops::Deref;
use std::task::{Poll, Waker, ready};

/// Dropping it leaves the queue, and gives back permits that were granted but not collected.
pub(in crate::blocking) struct Request<S: Deref<Target = Semaphore>> {
    /// `None` once the wait is over.
    semaphore: Option<S>,
    pub(super) wanted: usize,
    ticket: Option<u64>,
}

impl<S: Deref<Target = Semaphore>> Request<S> {
    #[inline]
    pub(in crate::blocking) fn new(semaphore: S, wanted: usize) -> Self {
        Self { semaphore: Some(semaphore), wanted, ticket: None }
    }

    /// Gives the semaphore if the permits have been taken from it, and `None` if it is closed.
    #[inline]
    pub(in crate::blocking) fn poll(&mut self, waker: &Waker) -> Poll<Option<S>> {
        let semaphore = self.semaphore.as_ref().expect("this future has finished already");
        let is_there = match self.ticket {
            None => semaphore.try_take(self.wanted),
            Some(ticket) => semaphore.0.is_served(ticket),
        };
        let has_permits = is_there || {
            ready!(semaphore.0.line_up(&mut self.ticket, self.wanted, waker.clone(), false))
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
    // A fair semaphore queues at once, since a spinning thread holds no place in the queue.
    if !core.is_fair() && spin(Pace::Lock, deadline, counted(|| core.try_take(wanted))) {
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
    let parker = Parker::default();
    loop {
        if let Poll::Ready(has_permits) = core.line_up(ticket, wanted, parker.waker(), true) {
            return has_permits;
        }
        if deadline.has_passed() {
            core.cancel(ticket);
            return ticket.is_some();
        }
        let is_served = || ticket.is_some_and(|ticket| core.is_served(ticket));
        if core.is_fair() && spin(Pace::Flag, deadline, is_served) {
            return true;
        }
        sync::count_retry();
        parker.park(deadline);
        // A wake-up leaves the permit free for anyone. Watch for it while the mode keeps releases on their
        // fast path.
        let may_be_granted = || is_served() || core.state().permits() >= wanted;
        if !may_be_granted() && core.state().is(Mode::ThreadWoken) {
            back_off(counted(may_be_granted));
        }
        if is_served() {
            return true;
        }
    }
}

/// Each look counts as a retry.
fn counted(look: impl Fn() -> bool) -> impl Fn() -> bool {
    move || (sync::count_retry(), look()).1
}
