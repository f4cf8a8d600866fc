//! A variable: its value, its protocol's state, and the threads that wait for it, all under one latch.
//!
//! A *latch* is a mutex that is held for a single access, unlike a lock, which is held until the transaction ends.
//! The arguments against starvation take it that a thread gets a latch in the end.

use super::request::{Mode, Shared};
use super::scheduler::Rules;
use super::{Refusal, Scheduler, Timestamp};
use crate::engine::lock;
use latchless::sync::{Deadline, Mutex, MutexGuard};
use latchless::wait::{Pace, Parker, Wakeups, spin};
use smallvec::{Array, SmallVec};
use std::any::Any;
use std::task::Waker;
use std::{fmt, mem};

/// A variable of [`TwoPhaseLocking`](super::TwoPhaseLocking) or [`TimestampOrdering`](super::TimestampOrdering),
/// which [`Protocol::var`](super::Protocol::var) makes. Share it by reference, or in an `Arc`.
///
/// **Memory:** it holds its value in place, and drops it when it is dropped. A replaced value is dropped before its
/// transaction returns, with no lock held. The value's `Clone` runs under the variable's own mutex.
///
/// ```
/// use latchless_stm::protocol::{Protocol, TwoPhaseLocking, Var};
///
/// let bank = TwoPhaseLocking::new();
/// let name: Var<String, TwoPhaseLocking> = bank.var(String::new());
/// bank.atomically(|tx| bank.modify(tx, &name, |name| name + "Ada"));
/// assert_eq!(bank.atomically(|tx| bank.read(tx, &name)), "Ada");
/// ```
pub struct Var<T, S: Scheduler> {
    /// The `id` of its protocol value's clock.
    pub(super) owner: u64,
    item: Mutex<Item<T, S::State>>,
}

pub(super) struct Item<T, State> {
    pub(super) value: T,
    pub(super) state: State,
    waiters: Vec<Waiter>,
}

/// A parked thread. It is listed only while it is in `wait_out`.
struct Waiter {
    tx: Timestamp,
    /// The transaction for the end of whose attempt it waits.
    rival: Timestamp,
    /// What it wanted, if it has died.
    died_for: Option<Mode>,
    waker: Waker,
}

impl<T, State> Item<T, State> {
    /// Those who have died line up by age, each behind the next older one that it conflicts with. If all waited for
    /// the holder, each commit would wake them all, for one to go on.
    fn add_waiter(&mut self, tx: Timestamp, mode: Mode, refusal: Refusal, waker: Waker) {
        let died_for = matches!(refusal, Refusal::Die(_)).then_some(mode);
        let is_ahead = |other: &&Waiter| {
            other.tx < tx && died_for.zip(other.died_for).is_some_and(|(a, b)| a.conflicts_with(b))
        };
        let ahead = self.waiters.iter().filter(is_ahead).map(|other| other.tx);
        let rival = ahead.fold(refusal.rival(), Timestamp::max);
        self.waiters.push(Waiter { tx, rival, died_for, waker });
    }

    /// Takes those who wait for `rival` off the list.
    #[cold]
    fn wake_waiters(&mut self, rival: Timestamp, woken: &mut Wakeups) {
        self.waiters
            .extract_if(.., |it| it.rival == rival)
            .for_each(|it| woken.push(Some(it.waker)));
        if self.waiters.is_empty() {
            self.waiters = Vec::new();
        }
    }
}

impl<T, S: Scheduler> Var<T, S> {
    pub(super) fn new(scheduler: &S, value: T) -> Self {
        let item = Item { value, state: scheduler.initial_state(), waiters: Vec::new() };
        Self { owner: scheduler.clock().id, item: Mutex::new(item) }
    }

    #[inline]
    pub(super) fn latch(&self) -> MutexGuard<'_, Item<T, S::State>> {
        lock(&self.item)
    }

    /// A copy of its [`Lock`](super::Lock) or [`Stamps`](super::Stamps), as they are now.
    pub fn state(&self) -> S::State {
        self.latch().state.clone()
    }
}

impl<T: 'static, S: Scheduler> Shared for Var<T, S> {
    fn release(
        &self,
        tx: Timestamp,
        commits: bool,
        logged: Option<&mut (dyn Any + 'static)>,
        woken: &mut Wakeups,
    ) {
        let item = &mut *self.latch();
        if item.state.release(tx, commits)
            && let Some(logged) = logged
        {
            mem::swap(
                &mut item.value,
                logged.downcast_mut().expect("the entry is for this variable"),
            );
        }
        if !item.waiters.is_empty() {
            item.wake_waiters(tx, woken);
        }
    }

    #[cold]
    fn wait_out(&self, tx: Timestamp, mode: Mode, refusal: Refusal) {
        let is_alike = |now: &Refusal| mem::discriminant(now) == mem::discriminant(&refusal);
        let refusal_now =
            |item: &mut Item<T, S::State>| item.state.decide(tx, mode).err().filter(is_alike);
        let never = &mut Deadline::after(None);
        if spin(Pace::Queue, never, || refusal_now(&mut self.latch()).is_none()) {
            return;
        }
        let parker = Parker::default();
        loop {
            let mut item = self.latch();
            let Some(now) = refusal_now(&mut item) else { return };
            // The rival's `release` takes the latch too, so it cannot miss this.
            item.add_waiter(tx, mode, now, parker.waker());
            drop(item);
            parker.park(never);
        }
    }
}

/// Frees the room that a crowd has needed, once it has gone.
#[inline]
pub(super) fn trim<A: Array>(list: &mut SmallVec<A>) {
    if list.is_empty() && list.capacity() > 4 {
        *list = SmallVec::new();
    }
}

/// It shows no value, which may be uncommitted.
impl<T, S: Scheduler> fmt::Debug for Var<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Var").field("state", &self.state()).finish_non_exhaustive()
    }
}
