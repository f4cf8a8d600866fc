//! A variable: its value, its protocol's state, and the threads that wait for it, all under one latch.
//!
//! A *latch* is a mutex that is held for a single access, unlike a lock, which is held until the transaction ends.
//! The arguments against starvation take it that a thread gets a latch in the end.

use super::scheduler::{Mode, Rules};
use super::{Refusal, Scheduler, Timestamp};
use crate::engine::lock;
use latchless::sync::{self, Deadline, Mutex, MutexGuard, Thread, tuned};
use smallvec::{Array, SmallVec};
use std::any::Any;
use std::{fmt, mem};

/// How often a waiter looks again before it parks.
const POLLS: usize = tuned(32, 0);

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
    sleepers: Vec<Sleeper>,
}

/// A parked thread. It is listed only while it is in `wait_out`.
struct Sleeper {
    tx: Timestamp,
    /// The transaction for the end of whose attempt it waits.
    rival: Timestamp,
    /// What it wanted, if it has died.
    died_for: Option<Mode>,
    thread: Thread,
}

impl<T, State> Item<T, State> {
    /// Those who have died line up by age, each behind the next older one that it conflicts with. If all waited for
    /// the holder, each commit would wake them all, for one to go on.
    fn add_sleeper(&mut self, tx: Timestamp, mode: Mode, refusal: Refusal) {
        let died_for = matches!(refusal, Refusal::Die(_)).then_some(mode);
        let is_ahead = |other: &&Sleeper| {
            other.tx < tx && died_for.zip(other.died_for).is_some_and(|(a, b)| a.conflicts_with(b))
        };
        let ahead = self.sleepers.iter().filter(is_ahead).map(|other| other.tx);
        let rival = ahead.fold(refusal.rival(), Timestamp::max);
        self.sleepers.push(Sleeper { tx, rival, died_for, thread: sync::current_thread() });
    }

    /// Takes the sleepers that `is_meant` picks off the list.
    #[cold]
    fn remove_sleepers(&mut self, is_meant: impl Fn(&Sleeper) -> bool, into: &mut Vec<Thread>) {
        into.extend(self.sleepers.extract_if(.., |it| is_meant(it)).map(|it| it.thread));
        if self.sleepers.is_empty() {
            self.sleepers = Vec::new();
        }
    }
}

/// A variable of any type.
pub trait Shared {
    /// Ends `tx`'s part in it. `logged` is exchanged with its value if the rules say so.
    fn release(
        &self,
        tx: Timestamp,
        commits: bool,
        logged: Option<&mut (dyn Any + 'static)>,
        woken: &mut Vec<Thread>,
    );

    /// Returns once a request would no longer get a refusal of this kind. After `Die`, a `release` must follow the
    /// next attempt.
    fn wait_out(&self, tx: Timestamp, mode: Mode, refusal: Refusal);
}

impl<T, S: Scheduler> Var<T, S> {
    pub(super) fn new(scheduler: &S, value: T) -> Self {
        let item = Item { value, state: scheduler.initial_state(), sleepers: Vec::new() };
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
        woken: &mut Vec<Thread>,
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
        if !item.sleepers.is_empty() {
            item.remove_sleepers(|sleeper| sleeper.rival == tx, woken);
        }
    }

    #[cold]
    fn wait_out(&self, tx: Timestamp, mode: Mode, refusal: Refusal) {
        let is_alike = |now: &Refusal| mem::discriminant(now) == mem::discriminant(&refusal);
        for polls in 0usize.. {
            let mut item = self.latch();
            if polls > POLLS {
                // A park may end with no wake-up.
                item.remove_sleepers(|sleeper| sleeper.tx == tx, &mut Vec::new());
            }
            let Some(now) = item.state.decide(tx, mode).err().filter(is_alike) else { return };
            if (0..POLLS).contains(&polls) {
                drop(item);
                sync::pause(polls as u32 + 1);
            } else {
                // The rival's `release` takes the latch too, so it cannot miss this.
                item.add_sleeper(tx, mode, now);
                drop(item);
                Deadline::after(None).park();
            }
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
