//! How a sender or a receiver waits. The two differ only in their `Side`.
//!
//! ```text
//! try --> spin briefly --> join the line --> sleep --> leave the line --> try --> pass the wake-up on
//!                               ^----------------------------------------' failed
//! ```
//!
//! Invariants:
//! - A task's wake-up carries no message and no room. So it can give up at any point, and lose nothing.
//! - A thread always tries once when it is called, since a rendezvous may have reserved a message for it.
//! - One who has been in line and is finished wakes the next, if there is still something to have.
//! - Nobody tries while in line. So on a rendezvous, a receiver that a sender has chosen is still free.
//!
//! A running thread may take what a sleeper was woken for, which is what makes a busy channel fast. But a
//! waiter that keeps losing becomes *overdue*: it goes to the head of the line, and all who are not just woken give
//! way to it. That costs a thread switch, so a line has one at a time. They give way only for a bounded time, since
//! it may be a future that is never polled again.

mod line;
mod place;
mod waiter;

pub(super) use crate::util::wakeup::Sleeper;
pub(super) use line::{Call, Line};
pub(super) use waiter::{Seat, Token, Waiter};

use crate::sync::Ordering::SeqCst;
use crate::sync::{self, Deadline, fence, tuned};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

/// A task gives way for so many polls. A thread sleeps instead, and each sleep counts as several.
const PATIENCE: u32 = tuned(1024, 1) as u32;
const GIVE_WAY_SLEEP: Duration = Duration::from_micros(50);
const POLLS_FOR_A_SLEEP: u32 = 10;
/// Before it sleeps, a thread looks so often with a doubling pause, and then so often with a yield.
const SPINS: usize = 7;
const YIELDS: usize = 4;

/// The sending or the receiving side of a channel.
pub(super) trait Side {
    fn line(&self) -> &Line;

    /// Whether an operation would end now, be it with a hang-up.
    fn is_ready(&self) -> bool;

    fn is_closed(&self) -> bool;

    /// Whether the other side can do nothing until this one is in line, as on a rendezvous.
    fn must_be_seen(&self) -> bool {
        false
    }

    /// Wakes the first waiter, if there is something for it.
    fn wake_if_ready(&self);

    fn sweep(&self) {
        self.line().sweep();
    }
}

/// Wakes the next waiter if there is something for it.
pub(super) fn pass_on(side: &dyn Side) {
    // Pairs with the fence in `Line::join`, and after a sweep with those before `Line::wake_one`.
    fence(SeqCst);
    if side.is_closed() {
        side.line().wake_all();
    } else if side.line().may_have_waiters() {
        side.wake_if_ready();
    }
}

/// Follows a `Seat::leave` for which this side's line did no waking.
pub(super) fn give_up(side: &dyn Side) {
    if side.line().count_given_up() {
        side.sweep();
        pass_on(side);
    }
}

/// Looks for a few microseconds, and says whether `is_over` became true.
#[inline]
pub(super) fn spin(deadline: &Deadline, mut is_over: impl FnMut() -> bool) -> bool {
    for step in 0..tuned(SPINS + YIELDS, 0) {
        if (step == 0 || step >= SPINS) && deadline.has_passed() {
            break;
        }
        if step < SPINS {
            sync::pause(1 << step)
        } else {
            sync::yield_now()
        }
        if is_over() {
            return true;
        }
    }
    false
}

/// One operation's state, from its first failure to its `finish`.
#[derive(Default)]
pub(super) struct Wait {
    /// While it is in line. `finish` drops it, so that a future which never waited has nothing to drop.
    seat: ManuallyDrop<Option<Seat>>,
    /// Whether it has been woken for its turn since it last joined.
    is_woken: bool,
    is_overdue: bool,
    is_stream: bool,
    joins: u32,
    /// The patience that it has spent since it last joined.
    ways_given: u32,
}

impl Wait {
    /// For a stream, which stays in line when its `next()` is cancelled.
    #[cfg(feature = "stream")]
    pub(super) fn of_stream() -> Self {
        Self { is_stream: true, ..Self::default() }
    }

    /// Calls `attempt` until that succeeds or `timeout` is over, and says whether it succeeded. The first call
    /// in its turn is given the waiter that was woken.
    pub(super) fn block(
        side: &dyn Side,
        timeout: Option<Duration>,
        attempt: &mut dyn FnMut(Option<&Arc<Waiter>>) -> bool,
    ) -> bool {
        let (mut wait, mut deadline) = (Self::default(), Deadline::after(timeout));
        let has_succeeded = loop {
            if deadline.has_passed() {
                break attempt(None);
            }
            if wait.may_try(side) {
                let try_again = &mut || wait.may_try(side) && attempt(None);
                if try_again() || !side.must_be_seen() && spin(&deadline, try_again) {
                    break true;
                }
            } else if wait.gives_way(side, POLLS_FOR_A_SLEEP) {
                if !spin(&deadline, || !side.line().has_overdue() || !side.is_ready()) {
                    sync::sleep(GIVE_WAY_SLEEP);
                }
                continue;
            }
            let seat = wait.join(side, Sleeper::this_thread());
            if !side.is_ready() {
                if side.must_be_seen() {
                    spin(&deadline, || !seat.waiter().is_waiting());
                }
                seat.park(&mut deadline);
            }
            let waiter = seat.waiter().clone();
            wait.leave(side);
            if wait.is_woken && attempt(Some(&waiter)) {
                break true;
            }
        };
        wait.finish(side);
        has_succeeded
    }

    /// Whether it has yet to wait, so that the operation can take its fast path.
    #[inline]
    pub(super) fn is_new(&self) -> bool {
        self.joins == 0 && self.ways_given == 0
    }

    /// Calls `attempt` until that succeeds, or `waker` is sure to be woken when it might.
    pub(super) fn poll(
        &mut self,
        side: &dyn Side,
        waker: &Waker,
        attempt: &mut dyn FnMut() -> bool,
    ) -> Poll<()> {
        if let Some(seat) = &mut *self.seat
            && seat.rearm(waker)
        {
            // As in `Line::join`: a nudge may have had this waiter out of line.
            fence(SeqCst);
            if !side.is_ready() {
                return Poll::Pending;
            }
        }
        loop {
            if self.is_woken_in_line() {
                self.leave(side);
            }
            if self.may_try(side) {
                self.leave(side);
                if attempt() {
                    self.finish(side);
                    return Poll::Ready(());
                }
            } else if self.gives_way(side, 1) {
                waker.wake_by_ref();
                return Poll::Pending;
            }
            self.leave(side);
            self.join(side, Sleeper::Task(waker.clone()));
            if !side.is_ready() {
                return Poll::Pending;
            }
        }
    }

    /// Ends the wait, whether or not the operation has succeeded. It can then be used for another.
    pub(super) fn finish(&mut self, side: &dyn Side) {
        self.leave(side);
        let new = Self { is_stream: self.is_stream, ..Self::default() };
        let Self { is_overdue, joins, ways_given, .. } = std::mem::replace(self, new);
        if is_overdue {
            side.line().forget_overdue();
        }
        // Or a row of short waits would each give way afresh, and none would run out of patience.
        if ways_given > 0 {
            side.line().count_ways_given(ways_given as usize, PATIENCE as usize);
        }
        if joins > 0 {
            pass_on(side);
        }
    }

    fn is_woken_in_line(&self) -> bool {
        self.seat.as_ref().is_some_and(|seat| !seat.waiter().is_waiting())
    }

    fn may_try(&self, side: &dyn Side) -> bool {
        self.is_woken || self.is_overdue || !side.line().has_overdue() || side.is_closed()
    }

    /// For one who may not try: whether to hold back for a moment, rather than join the line.
    fn gives_way(&mut self, side: &dyn Side, polls: u32) -> bool {
        if !side.is_ready() {
            return false;
        }
        self.ways_given = self.ways_given.saturating_add(polls);
        if self.ways_given >= PATIENCE {
            side.line().forget_overdue();
        }
        true
    }

    fn join(&mut self, side: &dyn Side, sleeper: Sleeper) -> &Seat {
        let line = side.line();
        (self.is_woken, self.ways_given) = (false, 0);
        self.joins = self.joins.saturating_add(1);
        if self.is_overdue {
            line.forget_overdue();
        }
        let seat = self.seat.insert(Seat::new(sleeper, self.is_stream));
        self.is_overdue = line.join(seat.waiter(), self.joins);
        seat
    }

    fn leave(&mut self, side: &dyn Side) {
        match self.seat.take().map(Seat::leave) {
            Some(Some(token)) => self.is_woken = token.gives_turn(),
            Some(None) => give_up(side),
            None => {}
        }
    }
}
