//! Strict two-phase locking, for an attempt that must not conflict.
//!
//! Such a *pessimistic* attempt sets `HELD` on each variable before it reads or writes it, and clears all
//! of them at its end. Its writes wait in its log like anyone's, so readers ignore the flag. Other
//! pessimistic attempts wait for it in this file's table, and commits in that of `wait`. The locks are exclusive: shared ones would make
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
//! livelock. Then it gives up its attempt, and queues like an optimistic one. It queues so for its turn too. If it keeps
//! losing to irrevocable attempts, the next of those gives it a head start.

use super::signal::{Reason, Signal, Wakes};
use super::wait::wake_after_release;
use crate::engine::variables::stamp::{HELD, QUEUED, WATCHED};
use crate::engine::variables::{Kind, Stamp, Value, Var, VarPtr};
use crate::engine::{KEPT_CAPACITY, lock};
use latchless::sync::process::ForkHandler;
use latchless::sync::{self, Deadline, Mutex, array_of, global, tuned};
use latchless::wait::{Pace, poll_for, spin};
use rustc_hash::FxHashSet;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, Weak};
use std::time::Duration;

const MOST_LOSSES: usize = tuned(2, 0);
const SHORT_ATTEMPT: Duration = Duration::from_micros(3);

/// A variable's address, and a ticket.
type Key = (usize, u64);

fn keys(address: usize) -> RangeInclusive<Key> {
    (address, 0)..=(address, u64::MAX)
}

/// It is parked in the middle of its attempt.
struct Waiter {
    signal: Arc<Signal>,
    held: Arc<FxHashSet<usize>>,
    rank: Rank,
    is_starving: bool,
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

thread_local! {
    /// The address of the turn that this thread has, or zero.
    static OWN_TURN: Cell<usize> = const { Cell::new(0) };
}

/// The child has none of the threads that were waiting, or that had a turn. No waker may run here, so a task that
/// waits for such a turn is woken by its next release.
static FORK: ForkHandler = ForkHandler::new(|| {
    let mut table = lock(table());
    Box::new(move || {
        (table.waiters, table.owed) = Default::default();
        for turn in turns() {
            let is_own = VarPtr::to(turn).address() == OWN_TURN.get();
            turn.unlock(Stamp(if is_own { WATCHED | HELD } else { WATCHED }));
        }
    })
});

impl Table {
    /// Returns `None` if `var` is not held any more.
    fn enter(&mut self, var: &Var, waiter: Waiter) -> Option<Key> {
        if !var.update(|stamp| if stamp.has(HELD) { stamp.with(QUEUED) } else { stamp }).has(HELD) {
            return None;
        }
        self.tickets += 1;
        let key = (VarPtr::to(var).address(), self.tickets);
        self.waiters.insert(key, waiter);
        Some(key)
    }

    /// If the holder at `start` has closed a cycle, tells one of its members to give up.
    fn break_cycle(&mut self, start: Key, wakes: &mut Wakes) {
        let (mut at, mut cheapest) = (start, None);
        // Every earlier cycle has been broken, so the chain ends or comes back to `start`.
        loop {
            let holder = self.waiters.iter().find(|(_, waiter)| waiter.held.contains(&at.0));
            let Some((&key, holder)) = holder else { return };
            let cost = (holder.rank, holder.held.len());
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

    /// Releases a `QUEUED` variable, and returns its stamp from before, unless it hands the lock on.
    fn release(&mut self, var: &Var, wakes: &mut Wakes) -> Option<Stamp> {
        let keys = keys(VarPtr::to(var).address());
        if let Some((_, heir)) =
            self.waiters.extract_if(keys.clone(), |_, it| it.is_starving).next()
        {
            wakes.raise(heir.signal, Reason::Granted);
            return None;
        }
        let first = self.waiters.extract_if(keys.clone(), |_, _| true).next();
        let flags = if self.waiters.range(keys).next().is_some() { HELD } else { HELD | QUEUED };
        let before = var.update(|stamp| stamp.without(flags));
        if let Some((_, first)) = first {
            wakes.raise(first.signal, Reason::Changed);
        }
        Some(before)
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
    /// It has failed twice as `Ordinary`. It has a turn of its own, so that it does not queue behind `atomically_once`.
    Senior,
    Irrevocable,
}

/// One attempt's locks.
pub(crate) struct Locks {
    rank: Rank,
    /// For a task, the start of the attempt, moved on by twice the time that it has waited.
    credit_from: Option<Duration>,
    /// Being held keeps them from being freed.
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
        (self.rank, self.credit_from) = (rank, is_task.then(sync::now));
        FORK.register();
        if rank > Rank::Ordinary {
            let turn = &turns()[usize::from(rank == Rank::Irrevocable)];
            self.acquire(turn)?;
            OWN_TURN.set(VarPtr::to(turn).address());
        }
        if rank == Rank::Irrevocable {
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
            // A write mostly follows its read, and then needs no index.
            if self.held.last() == Some(&ptr) || self.index().contains(&ptr.address()) {
                return Ok(());
            }
            if self.credit_from.is_some_and(|from| self.held.is_empty() || sync::now() <= from) {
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
        let (signal, held) = (Signal::new(false, None), self.index().clone());
        let waiter = Waiter { signal: signal.clone(), held, rank: self.rank, is_starving };
        let (mut locked, mut wakes) = (lock(table()), Wakes::default());
        let Some(key) = locked.enter(var, waiter) else { return Some(Reason::Changed) };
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
        let start = sync::now();
        let has_time = signal.wait(&mut Deadline::after(Some(start.saturating_sub(*from))));
        *from += 2 * (sync::now() - start);
        has_time
    }

    /// The variables may be freed from here on. The turn goes last, so that the next irrevocable attempt finds who is
    /// owed a head start.
    pub(crate) fn release_all(&mut self, wakes: &mut Wakes) {
        while let Some(ptr) = self.held.pop() {
            if self.held.is_empty() && self.rank == Rank::Irrevocable {
                for signal in wakes.signals.iter().filter(|signal| signal.head_start.is_some()) {
                    lock(table())
                        .owed
                        .push((Arc::downgrade(signal), Deadline::after(signal.head_start)));
                }
            }
            // SAFETY: it is held, and clearing that flag is its last use.
            let var = unsafe { ptr.get() };
            let before =
                var.update(|stamp| if stamp.has(QUEUED) { stamp } else { stamp.without(HELD) });
            let before =
                if before.has(QUEUED) { lock(table()).release(var, wakes) } else { Some(before) };
            if before.is_some_and(|stamp| stamp.has(WATCHED)) {
                wake_after_release(ptr.address(), wakes);
            }
        }
        OWN_TURN.set(0);
        self.held.shrink_to(KEPT_CAPACITY);
        self.index = None;
    }
}

/// Whether the next irrevocable attempt lets the task that has waited on `signal` go first.
pub(crate) fn is_owed(signal: &Arc<Signal>) -> bool {
    // Only `Table::owed` makes weak pointers.
    Arc::weak_count(signal) > 0
}

/// A task spins here too, so it is only for as long as a short attempt takes.
pub(crate) fn is_released_soon(var: &Var) -> bool {
    spin(Pace::Flag, &Deadline::after(Some(SHORT_ATTEMPT)), || !var.stamp().has(HELD))
}
