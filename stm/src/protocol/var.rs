//! A variable: its value, its protocol's state, and the threads that wait for it, all under one latch.
//!
//! A *latch* is a mutex that is held for a single access, unlike a lock, which is held until the transaction ends.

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
    /// Parked threads, each with the transaction whose end it waits for.
    sleepers: Vec<(Timestamp, Thread)>,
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

    /// Returns once a request would no longer get a refusal of this kind.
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
            wake(&mut item.sleepers, tx, woken);
        }
    }

    #[cold]
    fn wait_out(&self, tx: Timestamp, mode: Mode, refusal: Refusal) {
        let is_alike = |now: &Refusal| mem::discriminant(now) == mem::discriminant(&refusal);
        let mut polls = 0;
        loop {
            let mut item = self.latch();
            let Some(now) = item.state.decide(tx, mode).err().filter(is_alike) else { return };
            if (0..POLLS).contains(&polls) {
                drop(item);
                polls += 1;
                sync::pause(polls as u32);
            } else {
                // The rival's `release` takes the latch too, so it cannot miss this.
                item.sleepers.push((now.rival(), sync::current_thread()));
                drop(item);
                Deadline::after(None).park();
            }
        }
    }
}

#[cold]
fn wake(sleepers: &mut Vec<(Timestamp, Thread)>, ended: Timestamp, woken: &mut Vec<Thread>) {
    woken.extend(sleepers.extract_if(.., |(rival, _)| *rival == ended).map(|(_, thread)| thread));
    if sleepers.is_empty() {
        *sleepers = Vec::new();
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
