//! The protocol of an elided lock.
//!
//! ```text
//! lock:    XBEGIN -> is the real lock free? -> list the lock -> the section -> unlock: XEND
//!             ^              | no                                   | conflict, system call, ...
//!             +--- again <-- abort <--------------------------------+
//!                            | when the policy gives up
//!                            take the real lock -> the section -> release it
//! ```
//!
//! Without RTM, or while the policy skips elision, a thread goes straight to the real lock.
//!
//! A transaction *subscribes* to a lock: it reads the lock's word and aborts if that is held. A later
//! real acquisition writes the word, which aborts the transaction. So an elided section never
//! overlaps a real one, and two elided ones commit only if they do not conflict.
//!
//! That leaves the thread itself, to which an elided lock looks free. Invariant: `ELIDED` lists the
//! locks that this thread holds elided, and it is in a transaction of theirs exactly while the list
//! is not empty. Locking a listed lock aborts, and then happens again on the real lock. Other locks
//! join the transaction, which ends with the last release, in whatever order they come.
//!
//! The list is written only inside the transaction, so an abort empties it. A leaked guard's entry
//! stays, even if its lock moves: the transaction never commits, and at its abort the real lock is taken.

use super::policy::{Adaptive, Policy};
use super::rtm::{Abort, LOCK_BUSY, RELOCKED};
use super::{detect, instructions};
use crate::sync::{Ordering, fence, per_thread};
use std::cell::Cell;

/// A thread that holds more falls back.
const MOST_ELIDED: usize = 8;

struct Elided {
    locks: [Cell<usize>; MOST_ELIDED],
    len: Cell<usize>,
}

per_thread! {
    static ELIDED: Elided =
        const { Elided { locks: [const { Cell::new(0) }; MOST_ELIDED], len: Cell::new(0) } };
}

impl Elided {
    fn find(&self, lock: usize) -> Option<&Cell<usize>> {
        self.locks[..self.len.get()].iter().find(|held| held.get() == lock)
    }
}

/// The part of a lock that elides it. Its address stands for the lock.
pub(super) struct Elider(Adaptive);

impl Elider {
    pub(super) const fn new(policy: &'static Policy) -> Self {
        Self(Adaptive::new(policy))
    }

    /// Says whether the caller now holds the lock elided. If not, it may take the real one.
    #[inline]
    pub(super) fn enter(
        &self,
        is_worth_waiting: impl Fn() -> bool,
        is_busy: impl Fn() -> bool,
    ) -> bool {
        detect::has_rtm() && self.enter_with_rtm(is_worth_waiting, is_busy)
    }

    #[inline(never)]
    fn enter_with_rtm(
        &self,
        is_worth_waiting: impl Fn() -> bool,
        is_busy: impl Fn() -> bool,
    ) -> bool {
        let entered = ELIDED.try_with(|elided| {
            let len = elided.len.get();
            // SAFETY: there is RTM. With locks in the list there is a transaction, so neither abort
            // returns. The off switch must not be looked at then: it would lead to the real lock.
            unsafe {
                if len == 0 {
                    let begin = || {
                        instructions::begin::<LOCK_BUSY>(|| !is_busy()).map_err(Abort::from_bits)
                    };
                    if !(detect::is_enabled() && self.0.elide(is_worth_waiting, begin, &is_busy)) {
                        return false;
                    }
                } else if len == MOST_ELIDED || elided.find(self.address()).is_some() {
                    instructions::abort::<RELOCKED>();
                } else if is_busy() {
                    instructions::abort::<LOCK_BUSY>();
                }
            }
            // Pairs with the last real unlock, which `is_busy` may have read with `Relaxed`.
            fence(Ordering::Acquire);
            elided.locks[len].set(self.address());
            elided.len.set(len + 1);
            true
        });
        entered.unwrap_or(false)
    }

    /// # Safety
    /// It ends one `enter` of this lock on this thread that returned `true`.
    #[inline(never)]
    pub(super) unsafe fn leave(&self) {
        ELIDED.with(|elided| {
            let last = elided.len.get() - 1;
            elided
                .find(self.address())
                .expect("this thread holds the lock")
                .set(elided.locks[last].get());
            elided.len.set(last);
            if last == 0 {
                // SAFETY: the list was not empty, so `enter` started a transaction.
                unsafe { instructions::end() };
            }
        });
        // If other locks keep the transaction open, an abort undoes these too. They cannot wait for its
        // end, since this lock may be gone by then.
        self.0.committed();
        if let Some(stats) = self.0.policy.stats {
            stats.commits.increment();
        }
    }

    /// Notes that the real lock has been taken.
    #[inline]
    pub(super) fn fell_back(&self) {
        if let Some(stats) = self.0.policy.stats {
            stats.fallbacks.increment();
        }
    }

    /// Falls back if this thread holds the lock elided, so that the real lock tells the truth.
    pub(super) fn make_real(&self) {
        if ELIDED.try_with(|elided| elided.find(self.address()).is_some()) == Ok(true) {
            super::rtm::abort_with::<RELOCKED>();
        }
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}
