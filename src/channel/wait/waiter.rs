//! One sleeping thread or task, as those who may wake it see it.
//!
//! ```text
//!             .------ nudge ------> NUDGING
//!             |                        | the nudger has taken the waker
//!          ASLEEP ---- new poll ---> AWAKE
//!             ^------- rearmed --------'
//!
//!   any of those three --> woken (the state is then the waker's `Token`), or LEFT
//! ```
//!
//! The state says who may touch the `sleeper` cell: whoever takes it out of `ASLEEP`, and in `AWAKE` the
//! owner. Nobody waits for the cell. A wake-up that finds it in use only leaves its token, since the task is
//! running or about to, and looks at the state before it sleeps again.
//!
//! Ordering: the cell is given up with `Release` and taken with `Acquire`, each the other's partner. A wake-up
//! also releases what it is for, to the owner's `leave`.

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicUsize, Deadline, UnsafeCell, fence};
use crate::util::wakeup::{Sleeper, Wakeup};
use std::sync::Arc;
use std::task::Waker;

const ASLEEP: usize = 0;
const NUDGING: usize = 1;
const AWAKE: usize = 2;
const LEFT: usize = 3;

/// Tells a waiter who woke it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Token(usize);

impl Token {
    /// The address of something that is aligned to 4 or more, and so is none of the other states.
    pub(crate) fn of<T>(source: &T) -> Self {
        const { assert!(align_of::<T>() > LEFT) };
        Self(std::ptr::from_ref(source).addr())
    }

    /// For a waiter that is woken only in case another is idle, and so must still give way.
    pub(crate) fn without_turn(self) -> Self {
        Self(self.0 | 1)
    }

    pub(crate) fn gives_turn(self) -> bool {
        self != self.without_turn()
    }

    fn in_state(state: usize) -> Option<Self> {
        (state > LEFT).then_some(Self(state))
    }
}

pub(crate) struct Waiter {
    state: AtomicUsize,
    is_task: bool,
    is_stream: bool,
    sleeper: UnsafeCell<Option<Sleeper>>,
}

// SAFETY: the state gives the cell to one thread at a time, and what is in it can be sent.
unsafe impl Sync for Waiter {}

impl Waiter {
    pub(crate) fn is_task(&self) -> bool {
        self.is_task
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.is_stream
    }

    /// Whether it has neither been woken nor left. Relaxed: the owner acquires its wake-up in `Seat::leave`.
    pub(crate) fn is_waiting(&self) -> bool {
        self.state.load(Relaxed) < LEFT
    }

    /// Ends the wait, unless that is over already.
    pub(crate) fn wake(&self, token: Token) -> Option<Wakeup> {
        let end = |state| (state < LEFT).then_some(token.0);
        let before = self.state.fetch_update(AcqRel, Relaxed, end).ok()?;
        // SAFETY: this thread took the state out of `ASLEEP`.
        Some(Wakeup(if before == ASLEEP { unsafe { self.take_sleeper() } } else { None }))
    }

    /// Has a task that is back in line polled, without ending its wait. One that is not asleep will look anyway.
    pub(crate) fn nudge(&self) -> Option<Wakeup> {
        // Pairs with the fences before `Line::wake_one` and after `Seat::rearm`. So if a wake-up has missed the
        // task while it was out of line, its next look finds what that was for.
        fence(SeqCst);
        self.state.compare_exchange(ASLEEP, NUDGING, Acquire, Relaxed).ok()?;
        // SAFETY: this thread took the state out of `ASLEEP`.
        let wakeup = Wakeup(unsafe { self.take_sleeper() });
        // It fails if the wait is over.
        let _ = self.state.compare_exchange(NUDGING, AWAKE, Release, Relaxed);
        Some(wakeup)
    }

    /// # Safety
    /// The state has given the cell to the caller.
    unsafe fn take_sleeper(&self) -> Option<Sleeper> {
        // SAFETY: as the caller says.
        self.sleeper.with_mut(|sleeper| unsafe { (*sleeper).take() })
    }
}

/// The sleeper's own hold on its `Waiter`. There is only one.
pub(crate) struct Seat(Arc<Waiter>);

impl Seat {
    pub(crate) fn new(sleeper: Sleeper, is_stream: bool) -> Self {
        Self(Arc::new(Waiter {
            state: AtomicUsize::new(ASLEEP),
            is_task: matches!(sleeper, Sleeper::Task(_)),
            is_stream,
            sleeper: UnsafeCell::new(Some(sleeper)),
        }))
    }

    pub(crate) fn waiter(&self) -> &Arc<Waiter> {
        &self.0
    }

    /// Parks this thread until it is woken or the deadline passes.
    pub(crate) fn park(&self, deadline: &mut Deadline) {
        while self.0.is_waiting() && !deadline.has_passed() {
            deadline.park();
        }
    }

    /// Goes on waiting with `waker`, and says whether it could. It cannot if the wait is over, or while
    /// a nudge is under way.
    pub(crate) fn rearm(&mut self, waker: &Waker) -> bool {
        let state = &self.0.state;
        if !matches!(state.compare_exchange(ASLEEP, AWAKE, Acquire, Acquire), Ok(_) | Err(AWAKE)) {
            return false;
        }
        // SAFETY: in `AWAKE` the cell is the owner's, and a wake-up in that state leaves it so.
        let mut old = unsafe { self.0.take_sleeper() };
        let is_same = matches!(&old, Some(Sleeper::Task(old)) if old.will_wake(waker));
        let new = if is_same { old.take() } else { Some(Sleeper::Task(waker.clone())) };
        // SAFETY: as above.
        self.0.sleeper.with_mut(|sleeper| unsafe { *sleeper = new });
        let is_asleep = state.compare_exchange(AWAKE, ASLEEP, Release, Relaxed).is_ok();
        // Or whoever has woken it might drop the waker, under a rendezvous's lock.
        // SAFETY: as above.
        let unused = if is_asleep { None } else { unsafe { self.0.take_sleeper() } };
        drop((old, unused));
        is_asleep
    }

    /// Ends the wait, and returns the token of whoever has ended it first.
    pub(crate) fn leave(self) -> Option<Token> {
        let leave = |state| (state < LEFT).then_some(LEFT);
        match self.0.state.fetch_update(Acquire, Acquire, leave) {
            Err(state) => return Token::in_state(state),
            Ok(NUDGING) => {}
            // A line may hold the waiter for a while yet, but should not keep its task alive.
            // SAFETY: the cell was the owner's in `AWAKE`, or the owner took the state out of `ASLEEP`.
            Ok(_) => drop(unsafe { self.0.take_sleeper() }),
        }
        None
    }
}
