//! Strict two-phase locking, for an attempt that must not conflict.
//!
//! Such a *pessimistic* attempt sets `HELD` on each variable before it reads or writes it, and clears all
//! of them at its end. Its writes wait in its log like anyone's, so readers ignore the flag. Only other
//! commits and other pessimistic attempts wait for it, in one table. The locks are exclusive: shared ones would make
//! every two read-modify-writes of one variable deadlock.
//!
//! **Deadlock.** Only a waiting holder can be part of a cycle, so each lends the table its set of locks, and
//! follows the chain of waiters before it parks. If that leads back to itself, the holder in the cycle with the
//! lowest [`Rank`], and then the fewest locks, gives up. Each of the two highest ranks has one attempt at a time,
//! which takes that rank's *turn* first. So the highest never gives up, and the next only for that one.
//!
//! **Fairness.** A release wakes the first holder in the queue, and lets it race with threads that are running. That
//! keeps a hot variable from being passed only between sleeping threads. The winner's release wakes the next. But
//! one that has lost `MOST_LOSSES` races is handed the lock.
//!
//! **Tasks.** An async task cannot be suspended in the middle of its closure. It waits there for no longer than
//! the closure has run, which is enough for two that meet to settle a deadlock, where both giving up would be a
//! livelock. Then it gives up its attempt, and queues like an optimistic one. If it keeps losing, the next
//! irrevocable attempt gives it a head start.

use super::signal::{Reason, Signal, Wakes};
use crate::engine::variables::stamp::{HELD, QUEUED};
use crate::engine::variables::{Kind, Value, Var, VarPtr};
use crate::engine::{KEPT_CAPACITY, lock};
use latchless::sync::{Deadline, Mutex, array_of, global, tuned};
use latchless::wait::{Pace, poll_for, spin};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

const MOST_LOSSES: usize = tuned(2, 0);
const SHORT_ATTEMPT: Duration = Duration::from_micros(3);

/// A variable's address, and a ticket.
type Key = (usize, u64);

fn keys(address: usize) -> RangeInclusive<Key> {
    (address, 0)..=(address, u64::MAX)
}

enum Role {
    /// It has ended its attempt, and holds nothing.
    Bystander { head_start: Option<Duration> },
    /// It is parked in the middle of its attempt.
    Holder { held: Arc<FxHashSet<usize>>, rank: Rank, is_starving: bool },
}

struct Waiter {
    signal: Arc<Signal>,
    role: Role,
}

/// `QUEUED` is set and cleared under its lock. While that is set, `HELD` is cleared only under it too.
struct Table {
    waiters: BTreeMap<Key, Waiter>,
    tickets: u64,
    /// Woken tasks that are owed a head start. Each drops its signal once it has made its attempt.
    owed: Vec<(Weak<Signal>, Deadline)>,
}

global! {
    fn table() -> &Mutex<Table> = Mutex::new(Table { waiters: BTreeMap::new(), tickets: 0, owed: Vec::new() });
}

global! {
    /// For `Senior` and `Irrevocable`. An attempt takes its turn while it holds nothing, so that is in no cycle.
    fn turns() -> &[Var; 2] = array_of![Var::new(Value { bits: 0, kind: Kind::WORD }); 2];
}

impl Table {
    /// Returns `None` if `var` is not held any more.
    fn enter(&mut self, var: &Var, role: Role) -> Option<(Key, Arc<Signal>)> {
        if !var.update(|stamp| if stamp.has(HELD) { stamp.with(QUEUED) } else { stamp }).has(HELD) {
            return None;
        }
        self.tickets += 1;
        let (key, signal) = ((VarPtr::to(var).address(), self.tickets), Signal::new());
        self.waiters.insert(key, Waiter { signal: signal.clone(), role });
        Some((key, signal))
    }

    /// If the holder at `start` has closed a cycle, tells one of its members to give up.
    fn break_cycle(&mut self, start: Key, wakes: &mut Wakes) {
        let (mut at, mut cheapest) = (start, None);
        // Every earlier cycle has been broken, so the chain ends or comes back to `start`.
        loop {
            let holder = self.waiters.iter().find_map(|(&key, waiter)| match &waiter.role {
                Role::Holder { held, rank, .. } if held.contains(&at.0) => {
                    Some(((*rank, held.len()), key))
                }
                _ => None,
            });
            let Some((cost, key)) = holder else { return };
            if cheapest.is_none_or(|(least, _)| cost <= least) {
                cheapest = Some((cost, key));
            }
            at = key;
            if at == start {
                break;
            }
        }
        if let Some(victim) = cheapest.and_then(|(_, key)| self.waiters.remove(&key)) {
            wakes.raise(victim.signal, Reason::Deadlock);
        }
    }

    /// Releases a `QUEUED` variable.
    fn release(&mut self, var: &Var, by: Rank, wakes: &mut Wakes) {
        let keys = keys(VarPtr::to(var).address());
        let is_starving = |_: &Key, waiter: &mut Waiter| {
            matches!(waiter.role, Role::Holder { is_starving: true, .. })
        };
        if let Some((_, heir)) = self.waiters.extract_if(keys.clone(), is_starving).next() {
            wakes.raise(heir.signal, Reason::Granted);
            return;
        }
        let mut has_woken_holder = false;
        let is_woken = |_: &Key, waiter: &mut Waiter| {
            matches!(waiter.role, Role::Bystander { .. })
                || !std::mem::replace(&mut has_woken_holder, true)
        };
        let woken = Vec::from_iter(self.waiters.extract_if(keys.clone(), is_woken));
        let flags = if self.waiters.range(keys).next().is_some() { HELD } else { HELD | QUEUED };
        var.update(|stamp| stamp.without(flags));
        for (_, waiter) in woken {
            if let (Role::Bystander { head_start: time @ Some(_) }, Rank::Irrevocable) =
                (waiter.role, by)
            {
                self.owed.push((Arc::downgrade(&waiter.signal), Deadline::after(time)));
            }
            wakes.raise(waiter.signal, Reason::Changed);
        }
    }
}

/// Why an attempt cannot commit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Conflict {
    /// Something that it read or wrote was changed, or locked by a commit.
    Data,
    /// A pessimistic attempt holds this variable.
    Held(VarPtr),
    /// Its deadline passed while it waited for such a variable.
    TimedOut,
}

/// Who gives way in a deadlock.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    Ordinary,
    /// It has lost two deadlocks. It has a turn of its own, so that it does not queue behind `atomically_once`.
    Senior,
    Irrevocable,
}

/// One attempt's locks.
pub(crate) struct Locks {
    rank: Rank,
    /// For a task, the start of the attempt, moved on by twice the time that it has waited.
    credit_from: Option<Instant>,
    /// Invariant: as for `ReadLog`.
    held: Vec<VarPtr>,
    /// The addresses of the first of `held`. It is brought up to date only when it is needed.
    index: Option<Arc<FxHashSet<usize>>>,
    pub(crate) deadline: Deadline,
}

impl Default for Locks {
    fn default() -> Self {
        Self {
            rank: Rank::Ordinary,
            credit_from: None,
            held: Vec::new(),
            index: None,
            deadline: Deadline::after(None),
        }
    }
}

impl Locks {
    pub(crate) fn rank(&self) -> Rank {
        self.rank
    }

    pub(crate) fn begin(&mut self, rank: Rank, is_task: bool) -> Result<(), Conflict> {
        (self.rank, self.credit_from) = (rank, is_task.then(Instant::now));
        if rank == Rank::Senior {
            self.acquire(&turns()[0])?;
        } else if rank == Rank::Irrevocable {
            self.acquire(&turns()[1])?;
            let owed = std::mem::take(&mut lock(table()).owed);
            for (task, head_start) in owed {
                let is_over = || {
                    task.strong_count() == 0
                        || head_start.has_passed()
                        || self.deadline.has_passed()
                };
                if !is_over() {
                    poll_for(None, || is_over().then_some(()));
                }
            }
        }
        Ok(())
    }

    /// Takes `var`'s lock, unless this attempt has it already.
    pub(crate) fn acquire(&mut self, var: &Var) -> Result<(), Conflict> {
        let (ptr, mut losses) = (VarPtr::to(var), 0);
        while var.update(|stamp| stamp.with(HELD)).has(HELD) {
            if self.index().contains(&ptr.address()) {
                return Ok(());
            }
            if self.credit_from.is_some_and(|from| self.held.is_empty() || from.elapsed().is_zero())
            {
                return Err(Conflict::Held(ptr));
            }
            let is_starving = !(0..MOST_LOSSES).contains(&losses);
            losses += 1;
            if !is_starving && is_released_soon(var) {
                continue;
            }
            match self.wait_for(var, is_starving) {
                Some(Reason::Changed) => {}
                Some(Reason::Granted) => break,
                Some(Reason::Deadlock) => return Err(Conflict::Held(ptr)),
                None if self.credit_from.is_some() => return Err(Conflict::Held(ptr)),
                None => return Err(Conflict::TimedOut),
            }
        }
        self.held.push(ptr);
        Ok(())
    }

    fn index(&mut self) -> &Arc<FxHashSet<usize>> {
        let index = self.index.get_or_insert_default();
        if index.len() < self.held.len() {
            let known = index.len();
            Arc::make_mut(index).extend(self.held[known..].iter().map(|var| var.address()));
        }
        index
    }

    /// Returns `None` if the deadline has passed first.
    #[cold]
    fn wait_for(&mut self, var: &Var, is_starving: bool) -> Option<Reason> {
        let role = Role::Holder { held: self.index().clone(), rank: self.rank, is_starving };
        let (mut locked, mut wakes) = (lock(table()), Wakes::default());
        let Some((key, signal)) = locked.enter(var, role) else { return Some(Reason::Changed) };
        if !self.held.is_empty() {
            locked.break_cycle(key, &mut wakes);
        }
        drop(locked);
        // A victim is a thread, so this runs no executor's code.
        wakes.deliver();
        if !self.park(&signal) {
            // From here on, nobody can raise it. If someone has, those behind rely on this one to try.
            lock(table()).waiters.remove(&key);
        }
        signal.reason()
    }

    /// Says whether time is left.
    fn park(&mut self, signal: &Signal) -> bool {
        let Some(from) = &mut self.credit_from else { return signal.wait(&mut self.deadline) };
        let start = Instant::now();
        let has_time = signal.wait(&mut Deadline::after(Some(start - *from)));
        *from += 2 * start.elapsed();
        has_time
    }

    /// The turn goes last, so that the next irrevocable attempt finds who is owed a head start.
    pub(crate) fn release_all(&mut self, wakes: &mut Wakes) {
        while let Some(var) = self.held.pop() {
            // SAFETY: by the invariant, the pointer is valid.
            let var = unsafe { var.get() };
            if var
                .update(|stamp| if stamp.has(QUEUED) { stamp } else { stamp.without(HELD) })
                .has(QUEUED)
            {
                lock(table()).release(var, self.rank, wakes);
            }
        }
        self.held.shrink_to(KEPT_CAPACITY);
        self.index = None;
    }
}

/// A task spins here too, so it is only for as long as a short attempt takes.
fn is_released_soon(var: &Var) -> bool {
    spin(Pace::Flag, &Deadline::after(Some(SHORT_ATTEMPT)), || !var.stamp().has(HELD))
}

/// The entry of one that waits for a lock between two attempts. Dropping it removes that.
pub(crate) struct LockWait {
    pub(crate) signal: Arc<Signal>,
    key: Key,
}

impl LockWait {
    /// Returns `None` if `var` is released at once.
    #[cold]
    pub(crate) fn register(var: &Var, head_start: Option<Duration>) -> Option<Self> {
        if is_released_soon(var) {
            return None;
        }
        let (key, signal) = lock(table()).enter(var, Role::Bystander { head_start })?;
        Some(Self { signal, key })
    }
}

impl Drop for LockWait {
    fn drop(&mut self) {
        if self.signal.reason().is_none() {
            lock(table()).waiters.remove(&self.key);
        }
        self.signal.withdraw();
    }
}
