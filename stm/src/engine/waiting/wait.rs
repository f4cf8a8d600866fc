//! Waiting in `retry`.
//!
//! A waiter enters a table under the address of each variable that it read, and then sets `WATCHED`
//! in that variable's stamp. That CAS and a commit's CAS are on one word, so either the waiter
//! sees the commit and does not wait, or the commit sees the flag and finds the entry.
//!
//! A commit wakes all who watch a variable, but only the first who waits at a [`Gate`] on it. That one makes
//! its attempt, or gives up, and then wakes the next if the gate is still open. So while a gate is open and
//! anyone sleeps at it, some waiter has been woken and has yet to look. That may be a task that nobody polls any
//! more, so a background thread passes on a turn that has not been used in `TURN_PATIENCE`.
//!
//! The table never follows an address, so a waiter holds no garbage back. If an address is reused, the
//! worst is a needless wake-up.

use super::gate::Gate;
use super::signal::{Reason, Signal, Wakes};
use crate::engine::background::{Duty, Round};
use crate::engine::lock;
use crate::engine::reclaim::VarRef;
use crate::engine::variables::stamp::WATCHED;
use crate::engine::variables::{Read, Var, VarPtr};
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{AtomicU64, Deadline, Mutex, MutexGuard, array_of, global, tuned};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

/// A prime, since addresses are multiples of powers of two.
const SHARDS: usize = tuned(61, 1);

const TURN_PATIENCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Interest {
    AnyChange,
    OpenGate,
}

/// A variable's address, and last a ticket, so that the first to wait is the first woken.
type Key = (usize, Interest, u64);

struct Shard {
    waiters: BTreeMap<Key, Arc<Signal>>,
    /// The turns that `TURNS` watches, under the keys that their waiters had.
    turns: BTreeMap<Key, Deadline>,
}

static TURNS: Duty = Duty::new(pass_overdue_turns);

fn keys(address: usize, interest: Interest) -> RangeInclusive<Key> {
    (address, interest, 0)..=(address, interest, u64::MAX)
}

global! {
    fn tickets() -> &AtomicU64 = AtomicU64::new(0);
}

global! {
    fn table() -> &[Mutex<Shard>; SHARDS] = array_of![Mutex::new(Shard { waiters: BTreeMap::new(), turns: BTreeMap::new() }); SHARDS];
}

#[allow(clippy::modulo_one, reason = "under the checkers, addresses must not steer the code")]
fn shard(address: usize) -> MutexGuard<'static, Shard> {
    lock(&table()[address % SHARDS])
}

/// One waiter's entries in the table. Dropping it removes them, and passes on its turns at gates.
pub(crate) struct Wait {
    pub(crate) signal: Arc<Signal>,
    ticket: u64,
    addresses: Vec<usize>,
    gates: Vec<Gate<VarRef>>,
    /// Whether the attempt read anything.
    pub(crate) can_be_woken: bool,
}

impl Wait {
    /// Waits for a change to one of `reads`, or at one of `gates`. Its signal is raised already if there has been one.
    ///
    /// # Safety
    /// They are of an attempt that has not ended.
    #[cold]
    pub(crate) unsafe fn for_change(
        mut reads: impl Iterator<Item = Read>,
        gates: &[(Gate<VarPtr>, Read)],
    ) -> Self {
        let mut wait = Self {
            signal: Signal::new(),
            // Relaxed: it only has to be unique.
            ticket: tickets().fetch_add(1, Relaxed),
            addresses: Vec::new(),
            gates: Vec::new(),
            can_be_woken: !gates.is_empty(),
        };
        let is_current = reads.all(|read| wait.watch(read))
            && gates.iter().all(|&(gate, read)| wait.queue_at(gate, read));
        if !is_current {
            wait.signal.raise(Reason::Changed);
        }
        wait
    }

    /// Says whether the variable is unchanged.
    fn watch(&mut self, read: Read) -> bool {
        if self.enter(read.var, Interest::AnyChange) {
            self.addresses.push(read.var.address());
        }
        flag(read)
    }

    /// Says whether the gate's supply, of which `read` is the read, is unchanged.
    fn queue_at(&mut self, gate: Gate<VarPtr>, read: Read) -> bool {
        // SAFETY: the attempt is still running.
        if let Some(gate) = unsafe { gate.keep() }
            && self.enter(read.var, Interest::OpenGate)
        {
            self.gates.push(gate);
        }
        flag(read)
    }

    /// Says whether the entry is new.
    fn enter(&mut self, var: VarPtr, interest: Interest) -> bool {
        self.can_be_woken = true;
        let key = (var.address(), interest, self.ticket);
        shard(var.address()).waiters.insert(key, self.signal.clone()).is_none()
    }
}

/// Asks the next commit to look in the table, and says whether none has come since `read`.
fn flag(read: Read) -> bool {
    // SAFETY: the attempt is still running.
    unsafe { read.var.get() }.update(|stamp| stamp.with(WATCHED)).matches(read.stamp)
}

impl Drop for Wait {
    fn drop(&mut self) {
        for &address in &self.addresses {
            shard(address).waiters.remove(&(address, Interest::AnyChange, self.ticket));
        }
        let mut wakes = Wakes::default();
        for gate in &self.gates {
            let address = gate.supply.ptr().address();
            let had_turn = shard(address).leave_gate((address, Interest::OpenGate, self.ticket));
            if had_turn && gate.may_be_open() {
                shard(address).wake_first_at_gate(address, &mut wakes);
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
    for (_, signal) in shard.waiters.extract_if(keys(address, Interest::AnyChange), |_, _| true) {
        wakes.raise(signal, Reason::Changed);
    }
    shard.wake_first_at_gate(address, wakes);
    if !shard.has_queue(address) {
        // Under the lock, so a later waiter sets it again. If this fails, the next commit tries.
        var.try_update(|stamp| stamp.without(WATCHED));
    }
}

/// Wakes the next at each gate whose turn is overdue.
fn pass_overdue_turns() -> Round {
    let (mut wakes, mut has_turns) = (Wakes::default(), false);
    for shard in table() {
        let mut shard = lock(shard);
        let overdue =
            Vec::from_iter(shard.turns.extract_if(.., |_, deadline| deadline.has_passed()));
        for ((address, ..), _) in overdue {
            shard.wake_first_at_gate(address, &mut wakes);
        }
        has_turns |= !shard.turns.is_empty();
    }
    wakes.deliver();
    Round { has_done_any: false, has_left_any: has_turns }
}

impl Shard {
    fn has_queue(&self, address: usize) -> bool {
        self.waiters.range(keys(address, Interest::OpenGate)).next().is_some()
    }

    /// Passes over those who are awake for another reason, and may be busy with that.
    fn wake_first_at_gate(&mut self, address: usize, wakes: &mut Wakes) {
        let unattended = self
            .waiters
            .extract_if(keys(address, Interest::OpenGate), |_, _| true)
            .find_map(|(key, signal)| {
                let unattended = (!signal.is_awaited()).then_some(key);
                wakes.raise(signal, Reason::Changed).then_some(unattended)
            });
        if let Some(key) = unattended.flatten().filter(|_| self.has_queue(address)) {
            self.turns.insert(key, Deadline::after(Some(TURN_PATIENCE)));
            TURNS.call();
        }
    }

    /// Says whether the waiter has had a turn.
    fn leave_gate(&mut self, key: Key) -> bool {
        self.turns.remove(&key);
        self.waiters.remove(&key).is_none()
    }
}
