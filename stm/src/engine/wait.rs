//! Waiting in `retry`.
//!
//! A waiter enters a table under the address of each variable that it read, and then sets `WATCHED`
//! in that variable's lock word. That CAS and a commit's CAS are on one word, so either the waiter
//! sees the commit and does not wait, or the commit sees the flag and finds the entry.
//!
//! The table never follows an address, so a waiter keeps no variable alive and stays unpinned. If
//! an address is reused, the worst is a needless wake-up.

use super::panics::contain;
use super::{Local, Transaction};
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{
    self, AtomicBool, AtomicU64, Deadline, Mutex, MutexGuard, Thread, array_of, global, tuned,
};
use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};
use std::task::{Wake, Waker};

/// A prime, since addresses are multiples of powers of two.
const SHARDS: usize = tuned(61, 1);

/// Wakers by their variable's address and then their ticket, so that the first to wait is the first
/// woken. They are in `Arc`s so that no executor's code runs under the lock.
type Shard = BTreeMap<(usize, u64), Arc<Waker>>;

global! {
    fn tickets() -> &AtomicU64 = AtomicU64::new(0);
}

global! {
    fn table() -> &[Mutex<Shard>; SHARDS] = array_of![Mutex::new(Shard::new()); SHARDS];
}

#[allow(clippy::modulo_one, reason = "under the checkers, addresses must not steer the code")]
fn shard(address: usize) -> MutexGuard<'static, Shard> {
    table()[address % SHARDS].lock().unwrap_or_else(PoisonError::into_inner)
}

/// One waiter's entries in the table. Dropping it removes them.
pub(crate) struct Wait {
    waker: Arc<Waker>,
    ticket: u64,
    addresses: Vec<usize>,
    /// Something has changed already.
    is_stale: bool,
}

impl Wait {
    #[cold]
    pub(super) fn register(tx: &Transaction, waker: Waker) -> Self {
        // Relaxed: it only has to be unique.
        let ticket = tickets().fetch_add(1, Relaxed);
        let mut wait =
            Self { waker: Arc::new(waker), ticket, addresses: Vec::new(), is_stale: false };
        wait.is_stale = !tx.reads.borrow().iter().all(|&var| {
            let address = var.address();
            if shard(address).insert((address, ticket), wait.waker.clone()).is_none() {
                wait.addresses.push(address);
            }
            // SAFETY: by the invariant of `Transaction`, the pointer is valid.
            unsafe { var.get() }.watch(tx.snapshot.get())
        });
        wait
    }

    /// To be called once the caller has decided to wait.
    pub(crate) fn begin(&self) {
        assert!(
            !self.addresses.is_empty(),
            "`retry` was called with no variable read, so nothing could ever wake the transaction"
        );
        let local = Local::current();
        local.count(|stats| &mut stats.waits);
        local.bin.abandon();
        if self.is_stale {
            self.waker.wake_by_ref();
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        for &address in &self.addresses {
            shard(address).remove(&(address, self.ticket));
        }
    }
}

/// Wakes everyone who waits on the variables at `addresses`.
#[cold]
pub(super) fn wake(addresses: &[usize]) {
    let mut wakers = Vec::new();
    for &address in addresses {
        let mut shard = shard(address);
        let entries = shard.extract_if((address, 0)..=(address, u64::MAX), |_, _| true);
        wakers.extend(entries.map(|(_, waker)| waker));
    }
    for waker in wakers {
        // One executor's panic must not cost the others their wake-up, or the caller its result.
        contain(move || waker.wake_by_ref());
    }
}

/// A waker for a thread, good for one wait.
pub(crate) struct Signal {
    /// Relaxed: dropping the `Wait` takes the lock under which the commit found it, so the next attempt
    /// sees that commit.
    raised: AtomicBool,
    thread: Thread,
}

impl Signal {
    /// Spin hints before parking, which spare a quick hand-over two system calls.
    const POLLS: usize = tuned(128, 0);

    #[cold]
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self { raised: AtomicBool::new(false), thread: sync::current_thread() })
    }

    /// Parks until the signal is raised or the deadline passes, and says whether time is left.
    pub(crate) fn wait(&self, deadline: &mut Deadline) -> bool {
        let mut polls = 0..Self::POLLS;
        while !deadline.has_passed() {
            if self.raised.load(Relaxed) {
                return true;
            }
            if polls.next().is_some() { sync::pause(1) } else { deadline.park() }
        }
        false
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.raised.store(true, Relaxed);
        self.thread.unpark();
    }
}
