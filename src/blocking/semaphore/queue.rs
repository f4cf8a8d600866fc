//! The semaphore's waiters, in order of arrival.
//!
//! A waiter that leaves from the middle only becomes a gap, and the gaps are closed once they are the
//! majority. So cancelling all of a million tasks, in any order, does not take a million moves for each.

use crate::sync::Deadline;
use crate::wait::Wakeups;
use std::collections::VecDeque;
use std::task::Waker;

/// The room that stays when the last waiter has left.
const KEPT_WAITERS: usize = 15;

pub(super) struct Waiter {
    ticket: u64,
    /// Zero in a gap.
    pub(super) wanted: usize,
    pub(super) is_thread: bool,
    /// From when nobody may overtake it.
    pub(super) starves_at: Deadline,
    /// `None` while it is awake, and so is going to look at the queue again.
    pub(super) waker: Option<Waker>,
}

impl Waiter {
    fn is_gap(&self) -> bool {
        self.wanted == 0
    }
}

pub(super) struct Queue {
    /// In order of ticket. The first is never a gap.
    waiters: VecDeque<Waiter>,
    gaps: usize,
    next_ticket: u64,
}

impl Queue {
    pub(super) const fn new() -> Self {
        Self { waiters: VecDeque::new(), gaps: 0, next_ticket: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.waiters.len() - self.gaps
    }

    pub(super) fn front(&mut self) -> Option<&mut Waiter> {
        self.waiters.front_mut()
    }

    /// Adds a waiter that is awake, and returns its ticket.
    #[inline]
    pub(super) fn push(&mut self, wanted: usize, is_thread: bool, starves_at: Deadline) -> u64 {
        let ticket = self.next_ticket;
        self.next_ticket += 1;
        self.waiters.push_back(Waiter { ticket, wanted, is_thread, starves_at, waker: None });
        ticket
    }

    /// Takes out the first waiter, adds it to `wakeups`, and returns its ticket.
    #[inline]
    pub(super) fn pop(&mut self, wakeups: &mut Wakeups) -> Option<u64> {
        wakeups.push(self.front()?.waker.take());
        let ticket = self.waiters.pop_front()?.ticket;
        self.tidy();
        Some(ticket)
    }

    #[inline]
    pub(super) fn find(&mut self, ticket: u64) -> Option<&mut Waiter> {
        // Nearly always it has just come, or has been woken.
        let index = match (self.waiters.front()?.ticket, self.waiters.back()?.ticket) {
            (first, _) if first == ticket => 0,
            (_, last) if last == ticket => self.waiters.len() - 1,
            _ => self.waiters.binary_search_by_key(&ticket, |waiter| waiter.ticket).ok()?,
        };
        Some(&mut self.waiters[index])
    }

    /// Takes a waiter out, if it is still here. Its waker is the caller's to drop, outside the lock.
    pub(super) fn remove(&mut self, ticket: u64) -> Option<Waker> {
        let waiter = self.find(ticket)?;
        waiter.wanted = 0;
        let waker = waiter.waker.take();
        self.gaps += 1;
        self.tidy();
        waker
    }

    #[inline]
    fn tidy(&mut self) {
        if self.gaps > 0 {
            self.close_gaps();
        }
        let room = self.waiters.capacity();
        if room > KEPT_WAITERS && self.waiters.len() <= room / 4 {
            self.waiters.shrink_to(KEPT_WAITERS.max(2 * self.waiters.len()));
        }
    }

    #[cold]
    fn close_gaps(&mut self) {
        while self.waiters.pop_front_if(|front| front.is_gap()).is_some() {
            self.gaps -= 1;
        }
        if self.gaps > self.len() {
            self.waiters.retain(|waiter| !waiter.is_gap());
            self.gaps = 0;
        }
    }
}
