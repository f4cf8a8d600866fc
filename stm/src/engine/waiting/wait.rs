//! Waiting between two attempts: after `retry`, or for a variable that a locking attempt holds.
//!
//! A waiter enters a table under the address of each variable that it waits for, and then sets `WATCHED` in that
//! variable's stamp. That CAS is on the same word as a commit's or a release's, so either the waiter sees the change
//! and does not wait, or the other sees the flag and finds the entry.
//!
//! Waiters of whom only one can succeed are woken in order, by passing a baton: those at a
//! [`Gate`], and tasks behind a lock. The oldest gets the baton, makes its attempt or gives up, and then wakes the next,
//! unless that is useless. So while anyone sleeps in such a queue for nothing, some waiter has been woken and has yet to
//! look. That may be a task that nobody polls any more, so a background thread passes on a baton that has not been used
//! within `BATON_TIMEOUT`. At a flag, it wakes the whole queue instead.
//!
//! The table never follows an address, so a waiter holds no garbage back. If an address is reused, the
//! worst is a needless wake-up.

use super::gate::Gate;
use super::signal::{Reason, Signal, Wakes};
use crate::engine::background::{Duty, Round};
use crate::engine::lock;
use crate::engine::reclaim::VarRef;
use crate::engine::variables::stamp::{HELD, WATCHED};
use crate::engine::variables::{Read, Stamp, Var, VarPtr};
use latchless::sync::Ordering::Relaxed;
use latchless::sync::process::ForkHandler;
use latchless::sync::{AtomicU64, Deadline, Mutex, MutexGuard, array_of, global, tuned};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

/// A prime, since addresses are multiples of powers of two.
const SHARDS: usize = tuned(61, 1);

const BATON_TIMEOUT: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Interest {
    AnyChange,
    OpenGate,
    /// A gate at which all may succeed, so a slow attempt must not keep its baton.
    RaisedFlag,
    /// Threads are all woken. One with a baton might wait for another lock in its next attempt, and keep the rest waiting.
    ReleaseForThread,
    ReleaseForTask,
}

/// A variable's address, and what is awaited of it.
type Queue = (usize, Interest);
/// Last comes a ticket, so that the first to wait is the first woken.
type Key = (Queue, u64);

struct Shard {
    waiters: BTreeMap<Key, Arc<Signal>>,
    /// Those that `BATONS` watches, under the keys that their waiters had.
    batons: BTreeMap<Key, Deadline>,
}

global! {
    fn tickets() -> &AtomicU64 = AtomicU64::new(0);
}

global! {
    fn table() -> &[Mutex<Shard>; SHARDS] = array_of![Mutex::new(Shard { waiters: BTreeMap::new(), batons: BTreeMap::new() }); SHARDS];
}

static BATONS: Duty = Duty::new(|| pass_batons(Deadline::has_passed, Shard::wake_after_timeout));

/// The child has none of the threads that were waiting, which would take its batons.
static FORK: ForkHandler = ForkHandler::new(|| {
    let shards = Vec::from_iter(table().iter().map(lock));
    Box::new(move || {
        BATONS.forget_thread();
        for mut shard in shards {
            shard.waiters.retain(|_, signal| signal.is_for_task);
        }
    })
});

fn keys(queue: Queue) -> RangeInclusive<Key> {
    (queue, 0)..=(queue, u64::MAX)
}

#[allow(clippy::modulo_one, reason = "under the checkers, addresses must not steer the code")]
fn shard(address: usize) -> MutexGuard<'static, Shard> {
    lock(&table()[address % SHARDS])
}

/// One waiter's entries in the table. It is kept until the next attempt has ended, and its drop passes on its batons.
pub(crate) struct Wait {
    pub(crate) signal: Arc<Signal>,
    ticket: u64,
    entries: Vec<(Queue, Option<Gate<VarRef>>)>,
    /// Whether it has anything to wait for.
    pub(crate) can_be_woken: bool,
}

impl Wait {
    pub(crate) fn new(signal: Arc<Signal>) -> Self {
        FORK.register();
        // Relaxed: it only has to be unique.
        Self {
            signal,
            ticket: tickets().fetch_add(1, Relaxed),
            entries: Vec::new(),
            can_be_woken: false,
        }
    }

    /// Waits for a change to one of `reads`, or at one of `gates`. Raises the signal if there has been one.
    ///
    /// # Safety
    /// They are of an attempt that has not ended.
    #[cold]
    pub(crate) unsafe fn for_change(
        &mut self,
        reads: impl Iterator<Item = Read>,
        gates: &[(Gate<VarPtr>, Read)],
    ) {
        let reads = reads.map(|read| (read, None));
        let gates = gates.iter().map(|&(gate, read)| (read, Some(gate)));
        for (read, gate) in reads.chain(gates) {
            // SAFETY: as the caller says.
            let (var, gate) = unsafe { (read.var.get(), gate.and_then(|gate| gate.keep())) };
            // With no handle, the address may go to another gate, whose baton this waiter could not pass on.
            let interest = match &gate {
                None => Interest::AnyChange,
                Some(Gate { taken: None, .. }) => Interest::RaisedFlag,
                Some(_) => Interest::OpenGate,
            };
            if !self.enter(var, interest, gate).matches(read.stamp) {
                self.signal.raise(Reason::Changed);
                return;
            }
        }
    }

    /// Waits for the release of `var`. Raises the signal if that has come. A waiter that has lost the race after its
    /// `last` wait keeps its place.
    #[cold]
    pub(crate) fn for_release(&mut self, var: &Var, last: Option<&mut Self>) {
        let interest = if self.signal.is_for_task {
            Interest::ReleaseForTask
        } else {
            Interest::ReleaseForThread
        };
        let queue = (VarPtr::to(var).address(), interest);
        if let Some(last) = last {
            self.ticket = last.ticket;
            // If that had the baton, the holder's release now wakes the oldest again.
            last.entries.retain(|entry| entry.0 != queue);
            shard(queue.0).leave((queue, self.ticket));
        }
        if !self.enter(var, interest, None).has(HELD) {
            // So it has the baton.
            shard(queue.0).leave((queue, self.ticket));
            self.signal.raise(Reason::Changed);
        }
    }

    /// Asks the next commit or release to look in the table, and returns the stamp from before.
    fn enter(&mut self, var: &Var, interest: Interest, gate: Option<Gate<VarRef>>) -> Stamp {
        let queue = (VarPtr::to(var).address(), interest);
        if shard(queue.0).waiters.insert((queue, self.ticket), self.signal.clone()).is_none() {
            self.entries.push((queue, gate));
        }
        self.can_be_woken = true;
        var.update(|stamp| stamp.with(WATCHED))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        let mut wakes = Wakes::default();
        for &(queue, ref gate) in &self.entries {
            let was_woken = shard(queue.0).leave((queue, self.ticket));
            let passes = || {
                queue.1 == Interest::ReleaseForTask || gate.as_ref().is_some_and(Gate::may_be_open)
            };
            if was_woken && passes() {
                shard(queue.0).wake_first(queue, &mut wakes);
            }
        }
        wakes.deliver();
        self.signal.withdraw();
    }
}

/// Follows a commit that has written a `WATCHED` variable.
#[cold]
pub(crate) fn wake_watchers(var: &Var, wakes: &mut Wakes) {
    let address = VarPtr::to(var).address();
    let mut shard = shard(address);
    shard.wake_all((address, Interest::AnyChange), wakes);
    shard.wake_first((address, Interest::OpenGate), wakes);
    shard.wake_first((address, Interest::RaisedFlag), wakes);
    if shard
        .waiters
        .range(((address, Interest::AnyChange), 0)..)
        .next()
        .is_none_or(|next| next.0.0.0 != address)
    {
        // Under the lock, so a later waiter sets it again. If this fails, the next commit tries.
        var.try_update(|stamp| stamp.without(WATCHED));
    }
}

/// Follows the release of a `WATCHED` variable, which may have been freed by now.
#[cold]
pub(super) fn wake_after_release(address: usize, wakes: &mut Wakes) {
    let mut shard = shard(address);
    shard.wake_all((address, Interest::ReleaseForThread), wakes);
    // Two, so that one which is slow to be polled does not leave the variable unused.
    (0..2).for_each(|_| shard.wake_first((address, Interest::ReleaseForTask), wakes));
}

/// Follows the giving of a baton that may never be used. With no thread to watch that, it wakes the whole queue.
pub(super) fn watch_batons() {
    if !BATONS.call() {
        pass_batons(|_| true, Shard::wake_all);
    }
}

fn pass_batons(is_due: fn(&Deadline) -> bool, wake: fn(&mut Shard, Queue, &mut Wakes)) -> Round {
    let (mut wakes, mut round) = (Wakes::default(), Round::default());
    for shard in table() {
        let mut shard = lock(shard);
        for ((queue, _), _) in Vec::from_iter(shard.batons.extract_if(.., |_, it| is_due(it))) {
            wake(&mut shard, queue, &mut wakes);
        }
        round.has_left_any |= !shard.batons.is_empty();
    }
    wakes.deliver();
    round
}

impl Shard {
    fn wake_all(&mut self, queue: Queue, wakes: &mut Wakes) {
        for (_, signal) in self.waiters.extract_if(keys(queue), |_, _| true) {
            wakes.raise(signal, Reason::Changed);
        }
    }

    /// Passes over those who are awake for another reason, and may be busy with that.
    fn wake_first(&mut self, queue: Queue, wakes: &mut Wakes) {
        let unattended =
            self.waiters.extract_if(keys(queue), |_, _| true).find_map(|(key, signal)| {
                let may_linger = !signal.is_awaited() || queue.1 == Interest::RaisedFlag;
                let unattended = may_linger.then_some(key);
                wakes.raise(signal, Reason::Changed).then_some(unattended)
            });
        if let Some(key) = unattended.flatten()
            && self.waiters.range(keys(queue)).next().is_some()
        {
            self.batons.insert(key, Deadline::after(Some(BATON_TIMEOUT)));
            wakes.has_baton = true;
        }
    }

    /// At a flag it gives no new baton, which slow waiters would hand round for ever.
    fn wake_after_timeout(&mut self, queue: Queue, wakes: &mut Wakes) {
        match queue.1 {
            Interest::RaisedFlag => self.wake_all(queue, wakes),
            _ => self.wake_first(queue, wakes),
        }
    }

    /// Says whether the waiter had been woken from that queue.
    fn leave(&mut self, key: Key) -> bool {
        self.batons.remove(&key);
        self.waiters.remove(&key).is_none()
    }
}
