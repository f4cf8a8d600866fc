//! A transaction's course over its attempts: when it takes locks, and how it waits.
//!
//! | conflicts so far | the next attempt | it can fail because |
//! |---|---|---|
//! | 0 to 5 | is optimistic | of any commit or lock in its way |
//! | 6, and it has never written | reads a snapshot; at a first write it locks all that it has read | of a change before that write, or a deadlock |
//! | 6 and 7 | locks what it touches | it is in a deadlock |
//! | 8 | does that as the one senior | it is in a deadlock with the irrevocable one |
//! | 9, in a thread | does that irrevocably | - |
//!
//! A thread that has had to queue for a lock skips its other optimistic attempts. In a crowd they would only
//! take the holder's processor. A task keeps them, so that a convoy of tasks can dissolve.
//!
//! A task is never irrevocable, and stays senior from eight conflicts on. It cannot wait long for a lock, so tasks that
//! all locked at once would only make each other give up. A task that is given a head start skips the seniors' queue.

use crate::engine::attempt::{Mode, Transaction};
use crate::engine::reclaim::{Dropping, Local};
use crate::engine::snapshots::Snapshot;
use crate::engine::variables::Var;
use crate::engine::waiting::{Conflict, Rank, Signal, Wait, is_owed, is_released_soon};
use crate::stats;
use latchless::atomic::Backoff;
use latchless::sync::{Deadline, tuned};
use std::task::Waker;
use std::time::Duration;

const OPTIMISTIC_ATTEMPTS: usize = tuned(6, 1);
const ORDINARY_ATTEMPTS: usize = tuned(8, 2);
const REVOCABLE_ATTEMPTS: usize = ORDINARY_ATTEMPTS + 1;

/// How long a destructor may wait if the engine chose the moment to run it.
const DESTRUCTOR_PATIENCE: Duration = Duration::from_secs(2);

/// The head start of a task that queues for a lock for the second time. It then doubles so many times.
const HEAD_START: Duration = Duration::from_micros(200);
const HEAD_START_DOUBLINGS: usize = 10;

/// How a closure has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Commit,
    Abort,
    Retry,
    /// It returned `StmError::Failure`.
    Failure,
}

/// What a closure returns.
pub(crate) trait Step {
    fn ending(&self) -> Ending;
}

/// Whoever asks for a transaction, and decides how it waits.
pub(crate) trait Driver {
    /// Whether the first attempt needs a `Run`.
    fn starts_with_run(&self) -> bool {
        false
    }

    fn run(&mut self) -> Run;

    /// Follows an attempt that was not `Done`, and says whether to make another.
    fn goes_on(&mut self, run: &mut Run, outcome: Outcome) -> bool;

    /// Follows a no from `goes_on`.
    fn keep(&mut self, _run: Run) {}
}

/// How an attempt has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    /// It committed, or the closure aborted.
    Done,
    /// Another transaction got in the way. The next attempt may start at once.
    Conflict,
    /// The closure returned `StmError::Failure` of its own accord.
    Failed,
    /// The closure called `retry`. The next attempt has to wait.
    Retry,
    /// A pessimistic attempt holds a variable that it needs. The next attempt has to wait.
    Held,
    /// The deadline passed while it waited for a lock.
    TimedOut,
}

#[derive(Clone, Copy, PartialEq)]
enum Caller {
    Thread,
    ThreadWithTimeout,
    Task,
}

pub(crate) struct Run {
    caller: Caller,
    keeps_discarded: bool,
    has_written: bool,
    /// Since the last `retry`.
    conflicts: usize,
    /// Those of `conflicts` after which it has queued for a lock.
    lock_waits: usize,
    deadline: Deadline,
    /// What it waits for, and whether that is after a `retry`.
    pause: Option<(Wait, bool)>,
}

impl Run {
    pub(crate) fn new(deadline: Option<Deadline>) -> Self {
        Self {
            caller: if deadline.is_some() { Caller::ThreadWithTimeout } else { Caller::Thread },
            keeps_discarded: false,
            has_written: false,
            conflicts: 0,
            lock_waits: 0,
            deadline: deadline.unwrap_or(Deadline::after(None)),
            pause: None,
        }
    }

    /// One that waits for a lock only briefly, and is never irrevocable.
    pub(crate) fn for_task() -> Self {
        Self { caller: Caller::Task, ..Self::new(None) }
    }

    /// One whose first attempt is irrevocable.
    pub(crate) fn irrevocable() -> Self {
        Self { conflicts: REVOCABLE_ATTEMPTS, ..Self::new(None) }
    }

    /// Parks, after `Retry` or `Held`, and says whether time is left.
    #[cold]
    pub(crate) fn wait(&mut self) -> bool {
        let is_retry = matches!(self.pause, Some((_, true)));
        let is_in_destructor = matches!(
            Local::current().destructors.dropping(),
            Dropping::Replaced | Dropping::Overwritten
        );
        let is_limited = is_retry && is_in_destructor && self.caller == Caller::Thread;
        let mut limit = is_limited.then(|| Deadline::after(Some(DESTRUCTOR_PATIENCE)));
        let signal = begin_pause(self.pause.as_ref(), self.caller);
        let has_time = signal.wait(limit.as_mut().unwrap_or(&mut self.deadline));
        assert!(
            has_time || !is_limited,
            "the destructor of a replaced value has waited {DESTRUCTOR_PATIENCE:?} in `retry`, and may be \
             blocking the very thread that it waits for; use `try_push` or `atomically_timeout` in a destructor"
        );
        has_time
    }

    /// Has `waker` woken when `wait` would return.
    pub(crate) fn notify(&self, waker: &Waker) {
        begin_pause(self.pause.as_ref(), self.caller).notify(waker);
    }

    /// Whether it has had more conflicts than a thread can. A task lets others run between such attempts.
    pub(crate) fn is_starving(&self) -> bool {
        self.conflicts > REVOCABLE_ATTEMPTS
    }

    pub(crate) fn has_time(&self) -> bool {
        self.caller != Caller::ThreadWithTimeout || !self.deadline.has_passed()
    }

    /// Sets `tx` up for the next attempt, and says whether that can start.
    pub(super) fn prepare(&mut self, tx: &mut Transaction) -> bool {
        if self.keeps_discarded {
            tx.keep_discarded();
        }
        let is_task = self.caller == Caller::Task;
        let rank = match self.conflicts {
            ..OPTIMISTIC_ATTEMPTS => return true,
            OPTIMISTIC_ATTEMPTS..ORDINARY_ATTEMPTS => Rank::Ordinary,
            _ if self.pause.as_ref().is_some_and(|(wait, _)| is_owed(&wait.signal)) => {
                Rank::Ordinary
            }
            _ if is_task => Rank::Senior,
            ORDINARY_ATTEMPTS => Rank::Senior,
            REVOCABLE_ATTEMPTS.. => Rank::Irrevocable,
        };
        let is_reader = self.conflicts == OPTIMISTIC_ATTEMPTS && !self.has_written;
        tx.switch_to(if is_reader { Mode::Snapshot(Snapshot::begin()) } else { Mode::Locking });
        let mut locks = tx.rare.locks.borrow_mut();
        std::mem::swap(&mut locks.deadline, &mut self.deadline);
        tx.rare.doomed.set(locks.begin(rank, is_task).err());
        tx.rare.doomed.get().is_none()
    }

    /// Undoes `prepare`, and keeps what the next attempt has to know.
    pub(super) fn take_back(&mut self, tx: &mut Transaction) {
        self.keeps_discarded = tx.rare.keeps_discarded;
        self.has_written |= tx.has_writes();
        if tx.rare.mode != Mode::Optimistic {
            std::mem::swap(&mut tx.rare.locks.borrow_mut().deadline, &mut self.deadline);
        }
        if tx.rare.mode == Mode::Locking {
            stats::count(|stats| &mut stats.pessimistic_runs);
        }
    }

    /// Follows a `retry`.
    pub(super) fn wait_for_change(&self, tx: &mut Transaction) -> (Wait, bool) {
        let mut wait = Wait::new(Signal::new(self.caller == Caller::Task, None));
        tx.watch_reads(&mut wait);
        (wait, true)
    }

    /// Returns `None` if `var` is released at once.
    pub(super) fn wait_for_release(&mut self, var: &Var) -> Option<(Wait, bool)> {
        if is_released_soon(var) {
            return None;
        }
        let is_task = self.caller == Caller::Task;
        let losses = self.lock_waits.checked_sub(1).filter(|_| is_task);
        self.lock_waits += 1;
        let head_start = losses.map(|losses| HEAD_START * (1 << losses.min(HEAD_START_DOUBLINGS)));
        let mut wait = Wait::new(Signal::new(is_task, head_start));
        wait.for_release(var, self.pause.as_mut().map(|(last, _)| last));
        Some((wait, false))
    }

    /// Ends the last one, which may wake others.
    pub(super) fn set_pause(&mut self, pause: Option<(Wait, bool)>) {
        self.pause = pause;
    }

    pub(super) fn after_conflict(&mut self, conflict: Conflict) -> Outcome {
        stats::count(|stats| &mut stats.conflicts);
        self.conflicts += 1;
        match conflict {
            Conflict::TimedOut => Outcome::TimedOut,
            Conflict::Held(_) if self.pause.is_some() => {
                if self.caller != Caller::Task {
                    self.conflicts = self.conflicts.max(OPTIMISTIC_ATTEMPTS);
                }
                Outcome::Held
            }
            Conflict::Held(_) => Outcome::Conflict,
            Conflict::Data => {
                back_off(self.conflicts);
                Outcome::Conflict
            }
        }
    }

    pub(super) fn after(&mut self, ending: Ending) -> Outcome {
        (self.conflicts, self.lock_waits) = (0, 0);
        match ending {
            Ending::Commit => stats::count(|stats| &mut stats.commits),
            Ending::Abort => stats::count(|stats| &mut stats.aborts),
            Ending::Retry => return Outcome::Retry,
            Ending::Failure => return Outcome::Failed,
        }
        Outcome::Done
    }
}

/// Waits for longer after each of the first few conflicts.
fn back_off(conflicts: usize) {
    let mut backoff = Backoff::new();
    for _ in 0..conflicts.min(3) {
        backoff.spin();
    }
}

fn begin_pause(pause: Option<&(Wait, bool)>, caller: Caller) -> &Signal {
    let (wait, is_retry) = pause.expect("the last attempt has to wait");
    assert!(
        wait.can_be_woken || caller == Caller::ThreadWithTimeout,
        "`retry` was called with no variable read, so nothing could ever wake the transaction"
    );
    if *is_retry {
        stats::count(|stats| &mut stats.waits);
    }
    &wait.signal
}
