//! How a sender or a receiver waits. The two differ only in their `Side`.
//!
//! ```text
//! try --> join the wait list --> look again --> sleep --> leave the list --> try --> wake the next, if there is more
//!               ^-------------------------------------------------------------' failed
//! ```
//!
//! **Fairness** is *eventual*, as in Go's mutex and `parking_lot`'s. Waiters are woken oldest first. A running operation
//! may *barge*, and take what one of them was woken for, which is what makes a busy channel fast. The loser keeps its
//! ticket, and so its place. If `MOST_PASSES` messages have gone through since it first lost, it is *starving*,
//! and gets a hand-off: see `reservation`.
//!
//! Invariants:
//! - A task's wake-up carries no message and no room. So it can give up at any point, and lose nothing.
//! - Whoever has waited and is finished wakes the next, if there is still something to have.
//! - Nobody tries while it is listed. So on a rendezvous, a receiver that a sender has chosen is still free.

mod list;
mod reservation;
mod waiter;

pub(super) use list::WaitList;
pub(super) use waiter::{Kind, Waiter};

use crate::sync::Ordering::SeqCst;
use crate::sync::{self, Deadline, fence, tuned};
use crate::wait::{Pace, Parker, spin, throttle};
use reservation::{FIRST_LEASE, LONGEST_LEASE, NO_TICKET};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

const MOST_PASSES: u64 = tuned(16, 0) as u64;
/// Spin hints in each poll of a task that holds back. They keep a millisecond to a few thousand polls.
const PAUSES_IN_A_POLL: u32 = 16;

/// The sending or the receiving side of a channel.
pub(super) trait Side {
    fn list(&self) -> &WaitList;

    /// Whether an operation would end now, be it with a hang-up.
    fn is_ready(&self) -> bool;

    /// Like `is_ready`, for a waiter that has just been listed. A select must not take itself for a partner.
    fn is_ready_for(&self, _waiter: &Waiter) -> bool {
        self.is_ready()
    }

    /// When a timer becomes ready. Nobody tells a thread of that.
    fn due(&self) -> Option<Instant> {
        None
    }

    /// Has a timer's list woken when that is due, for a task that has just joined it.
    fn set_alarm(&self) {}

    /// Follows a wait that has left the list empty.
    fn clear_alarm(&self) {}

    fn is_closed(&self) -> bool;

    /// How many messages have gone through the channel. It may wrap.
    fn delivered(&self) -> u64;

    /// Whether the other side can do nothing until this one is listed, as on a rendezvous.
    fn must_be_listed(&self) -> bool {
        false
    }

    /// Wakes the oldest waiter, if there is something for it.
    fn notify_if_ready(&self) {
        if self.is_ready() {
            self.list().notify();
        }
    }
}

/// One operation's state on one side, from its first failure to its `finish`.
pub(super) struct Wait {
    ticket: u64,
    /// `Side::delivered`, when it first lost.
    first_loss: Option<u64>,
    /// The lease that it has earned, and whether it has used that since it last could try. Any more are the shortest.
    lease: u8,
    has_had_lease: bool,
    /// From a `join` to its `leave`. A future that never waited then has nothing to drop.
    waiter: ManuallyDrop<Option<Arc<Waiter>>>,
}

impl Wait {
    pub(super) const NEW: Self = Self {
        ticket: NO_TICKET,
        first_loss: None,
        lease: FIRST_LEASE,
        has_had_lease: false,
        waiter: ManuallyDrop::new(None),
    };

    /// Whether it has yet to wait, so that the operation can take its fast path.
    #[inline]
    pub(super) fn is_new(&self) -> bool {
        self.ticket == NO_TICKET
    }

    /// Calls `attempt` until that succeeds, or `waker` is sure to be woken when it might.
    pub(super) fn poll(
        &mut self,
        side: &dyn Side,
        kind: Kind,
        waker: &Waker,
        attempt: &mut dyn FnMut() -> bool,
    ) -> Poll<()> {
        if self.waiter.as_ref().is_some_and(|it| it.will_wake(waker)) && !side.is_ready() {
            return Poll::Pending;
        }
        loop {
            self.leave(side);
            if self.may_try(side) && attempt() {
                self.finish(side);
                return Poll::Ready(());
            }
            if !self.may_try(side) && side.is_ready() && self.lease_left(side).is_some() {
                // A task has no timer to tell it of the end of the lease.
                self.note_failed_try(side);
                sync::pause(PAUSES_IN_A_POLL);
                waker.wake_by_ref();
                return Poll::Pending;
            }
            let waiter = Waiter::new(kind, waker.clone());
            self.join(side, &waiter);
            if !side.is_ready_for(&waiter) {
                side.set_alarm();
                return Poll::Pending;
            }
        }
    }

    /// Ends the wait, whether or not the operation has succeeded. It can then be used for another.
    pub(super) fn finish(&mut self, side: &dyn Side) {
        if self.is_new() {
            return;
        }
        // The waker is dropped last, since that may panic.
        let _waker = self.leave(side);
        side.list().reservation.release(std::mem::replace(self, Self::NEW).ticket);
        pass_on(side);
        if !side.list().has_sleepers() {
            side.clear_alarm();
        }
    }

    fn may_try(&self, side: &dyn Side) -> bool {
        !side.list().reservation.is_held_against(self.ticket) || side.is_closed()
    }

    /// For a side that is ready: how long that is still reserved for an older waiter.
    fn lease_left(&self, side: &dyn Side) -> Option<Duration> {
        side.list().reservation.time_left(self.ticket).filter(|_| !side.is_closed())
    }

    /// The first failure takes a ticket. A later one is a loss, and asks for a hand-off if this is starving.
    ///
    /// A poll with no tokio budget counts too, since another future of the task may take all of that every time.
    #[cold]
    pub(super) fn note_failure(&mut self, side: &dyn Side) {
        if self.is_new() {
            self.ticket = side.list().take_ticket();
            return;
        }
        let delivered = side.delivered();
        let passes = delivered.wrapping_sub(*self.first_loss.get_or_insert(delivered));
        if !(0..MOST_PASSES).contains(&passes) {
            let lease = if self.has_had_lease { FIRST_LEASE } else { self.lease };
            self.has_had_lease |= side.list().reservation.claim(self.ticket, lease);
        }
    }

    /// A failure of a waiter that was able to run. Only such a waiter can gain from a longer lease.
    fn note_failed_try(&mut self, side: &dyn Side) {
        self.note_failure(side);
        if std::mem::take(&mut self.has_had_lease) {
            self.lease = LONGEST_LEASE.min(2 * self.lease);
        }
    }

    fn join(&mut self, side: &dyn Side, waiter: &Arc<Waiter>) {
        self.note_failed_try(side);
        side.list().join(self.ticket, self.waiter.insert(waiter.clone()));
    }

    /// Returns the waker, if nobody has woken it.
    fn leave(&mut self, side: &dyn Side) -> Option<Waker> {
        let waiter = self.waiter.take()?;
        let waker = waiter.end();
        // A list has let go of whom it has woken, but a thread may be in several.
        if waker.is_some() || waiter.kind == Kind::Thread {
            side.list().leave(self.ticket);
        }
        waker
    }
}

/// Wakes the next waiter if there is something to have, since the caller may have been woken for that.
fn pass_on(side: &dyn Side) {
    // Pairs with the fence in `WaitList::join`.
    fence(SeqCst);
    if side.list().has_sleepers() {
        side.notify_if_ready();
    }
}

/// Whether an arm of a select that has yet to wait may try.
#[inline]
pub(super) fn has_turn(side: &impl Side) -> bool {
    !side.list().reservation.is_held() || is_lease_over(side)
}

/// It runs the lease's clock, since a select may then take another arm, and never sleep.
#[cold]
fn is_lease_over(side: &dyn Side) -> bool {
    side.is_ready() && Wait::NEW.lease_left(side).is_none()
}

/// A side on which a thread waits. Dropping it finishes that wait.
pub(super) struct Blocked<'a> {
    side: &'a dyn Side,
    wait: Wait,
    /// Whether it takes no notice of a reservation.
    barges: bool,
}

impl<'a> Blocked<'a> {
    pub(super) fn on(side: &'a dyn Side) -> Self {
        Self::new(side, false)
    }

    pub(super) fn new(side: &'a dyn Side, barges: bool) -> Self {
        Self { side, wait: Wait::NEW, barges }
    }

    /// For a thread that is about to be kept waiting inside an attempt.
    pub(super) fn pass_on(all: &[Self]) {
        all.iter().for_each(|it| pass_on(it.side));
    }

    fn may_try(&self) -> bool {
        self.barges || self.wait.may_try(self.side)
    }

    /// How long a listed thread may sleep with no wake-up: until a lease or a timer runs out, or not at all.
    fn longest_sleep(&self, waiter: &Waiter) -> Option<Duration> {
        if self.side.is_ready_for(waiter) {
            let lease = if self.barges { None } else { self.wait.lease_left(self.side) };
            return Some(lease.unwrap_or_default());
        }
        self.side.due().map(|time| time.saturating_duration_since(Instant::now()))
    }
}

impl Drop for Blocked<'_> {
    fn drop(&mut self) {
        self.wait.finish(self.side);
    }
}

/// What a thread does on one of the sides that it waits on. It comes with all of those, for `Blocked::pass_on`.
#[derive(Clone, Copy)]
pub(super) enum Attempt<'a> {
    Try(&'a [Blocked<'a>]),
    /// Takes what a rendezvous has handed to this waiter, if it has: a message, or a receiver for one.
    Collect(&'a [Blocked<'a>], &'a Arc<Waiter>),
}

/// Calls `attempt` until that succeeds on one of `sides`, and returns which. At the timeout it barges, once.
pub(super) fn block(
    sides: &mut [Blocked],
    timeout: Option<Duration>,
    attempt: &mut dyn FnMut(usize, Attempt) -> bool,
) -> Option<usize> {
    let (mut deadline, mut parker, mut is_woken) = (Deadline::after(timeout), None, false);
    let must_be_listed = sides.iter().any(|it| it.side.must_be_listed());
    while !deadline.has_passed() {
        let mut done = None;
        let mut try_all = || {
            let may_try = |&index: &usize| sides[index].may_try();
            done =
                (0..sides.len()).filter(may_try).find(|&index| attempt(index, Attempt::Try(sides)));
            done.is_some()
        };
        if try_all() || !must_be_listed && spin(Pace::Queue, &deadline, try_all) {
            return done;
        }

        if std::mem::take(&mut is_woken) && throttle(&mut deadline) {
            continue;
        }

        let parker = parker.get_or_insert_with(Parker::default);
        let waiter = Waiter::new(Kind::Thread, parker.waker());
        sides.iter_mut().for_each(|it| it.wait.join(it.side, &waiter));
        let longest_sleep = sides.iter().filter_map(|it| it.longest_sleep(&waiter)).min();
        if longest_sleep != Some(Duration::ZERO) {
            let shorter =
                longest_sleep.filter(|&time| deadline.time_left().is_none_or(|left| time < left));
            let mut sooner = shorter.map(|time| Deadline::after(Some(time)));
            let until = sooner.as_mut().unwrap_or(&mut deadline);
            if must_be_listed {
                sleep(&waiter, parker, until);
            } else {
                parker.park_until(until, || waiter.is_over());
            }
        }
        is_woken = waiter.end().is_none();
        sides.iter_mut().for_each(|it| _ = it.wait.leave(it.side));
        let collect = |&index: &usize| is_woken && attempt(index, Attempt::Collect(sides, &waiter));
        if let done @ Some(_) = (0..sides.len()).find(collect) {
            return done;
        }
    }
    (0..sides.len()).find(|&index| attempt(index, Attempt::Try(sides)))
}

/// Waits for a partner at a rendezvous, who can come only now that `waiter` is there to be found.
pub(super) fn sleep(waiter: &Waiter, parker: &Parker, deadline: &mut Deadline) {
    if !spin(Pace::Flag, deadline, || waiter.is_over()) {
        parker.park_until(deadline, || waiter.is_over());
    }
}
