//! Readers-writers locks on semaphores (Courtois, Heymans and Parnas, 1971).
//!
//! The fair one is a fair semaphore, of which a reader takes one permit and a writer all.
//!
//! The two with a priority pass a *baton* (Andrews, "A Method for Solving Synchronization Problems",
//! 1989): the right to touch the counts.
//!
//! ```text
//! take the baton -> admitted? -- yes --> count itself in -> pass the baton on
//!                      | no                   ^
//!                      put it down, and sleep until it is passed to this thread's line
//! ```
//!
//! To pass it on is to give it straight to a waiter that may now proceed, or else to put it down. So no
//! newcomer can slip between a thread that leaves and the one that it admits. The semaphores order the
//! accesses to the counts, which are therefore `Relaxed`.

use super::Semaphore;
use crate::sync::{AtomicUsize, Ordering::Relaxed};
use lock_api::{GuardSend, RawRwLock};
use std::fmt;

/// A readers-writers lock on which a reader waits only for a writer that is inside.
///
/// **Progress:** yes. **Bounded waiting:** for readers; overlapping readers starve writers. **FIFO:**
/// among queued writers. Every operation, `try_read` too, takes a short internal lock.
///
/// ```
/// let lock = latchless::blocking::ReaderPriorityLock::new(1);
/// assert_eq!(*lock.read() + *lock.read(), 2);
/// ```
pub type ReaderPriorityLock<T> = lock_api::RwLock<RawPriorityRwLock<false>, T>;

/// A readers-writers lock on which no reader enters while a writer is queued. A thread that reads twice
/// at once can therefore deadlock.
///
/// **Progress:** yes. **Bounded waiting:** for writers; a stream of them starves readers. **FIFO:**
/// among queued writers. Every operation, `try_read` too, takes a short internal lock.
///
/// ```
/// let lock = latchless::blocking::WriterPriorityLock::new(1);
/// let writer = lock.write();
/// assert!(*writer == 1 && lock.try_read().is_none());
/// ```
pub type WriterPriorityLock<T> = lock_api::RwLock<RawPriorityRwLock<true>, T>;

/// A readers-writers lock that serves everyone in order; readers next to each other go together. A
/// thread that reads twice at once can deadlock.
///
/// **Progress:** yes. **Bounded waiting:** yes. **FIFO:** yes.
///
/// ```
/// let lock = latchless::blocking::FairRwLock::new(1);
/// let reader = lock.read();
/// assert!(*reader == 1 && lock.try_write().is_none());
/// ```
pub type FairRwLock<T> = lock_api::RwLock<RawFairRwLock, T>;

/// Implements `RawRwLock` from `enter`, `leave`, `holders` and `is_in_use`.
macro_rules! raw_rwlock {
    ([$($params:tt)*] $ty:ty = $init:expr) => {
        // SAFETY: `enter` admits one writer or any number of readers, and semaphores order them.
        unsafe impl<$($params)*> RawRwLock for $ty {
            const INIT: Self = $init;
            type SharedGuard = GuardSend;
            type ExclusiveGuard = GuardSend;

            fn lock_shared(&self) -> GuardSend {
                self.enter(READER, true);
                GuardSend::new()
            }

            fn try_lock_shared(&self) -> Option<GuardSend> {
                self.enter(READER, false).then(GuardSend::new)
            }

            unsafe fn unlock_shared(&self, _: GuardSend) {
                self.leave(READER);
            }

            fn lock_exclusive(&self) -> GuardSend {
                self.enter(WRITER, true);
                GuardSend::new()
            }

            fn try_lock_exclusive(&self) -> Option<GuardSend> {
                self.enter(WRITER, false).then(GuardSend::new)
            }

            unsafe fn unlock_exclusive(&self, _: GuardSend) {
                self.leave(WRITER);
            }

            fn is_locked(&self) -> bool {
                self.is_in_use()
            }

            fn is_locked_exclusive(&self) -> bool {
                self.holders() == WRITER
            }
        }

        impl<$($params)*> fmt::Debug for $ty {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct("RawRwLock").field("is_locked", &self.is_locked()).finish_non_exhaustive()
            }
        }
    };
}

/// How much of a lock each kind of holder takes. A writer takes all of it.
const READER: usize = 1;
const WRITER: usize = Semaphore::MAX_PERMITS;

/// The lock inside a [`FairRwLock`].
pub struct RawFairRwLock(Semaphore);

impl RawFairRwLock {
    fn enter(&self, share: usize, waits: bool) -> bool {
        let permit =
            if waits { Some(self.0.acquire_many(share)) } else { self.0.try_acquire_many(share) };
        permit.map(super::Permit::forget).is_some()
    }

    fn leave(&self, share: usize) {
        self.0.release(share);
    }

    fn holders(&self) -> usize {
        WRITER - self.0.available_permits()
    }

    /// Also on its way to a waiter, so that an elided section cannot slip in ahead of that one.
    fn is_in_use(&self) -> bool {
        self.0.free_with_no_waiter() != Some(WRITER)
    }
}

raw_rwlock!([] RawFairRwLock = Self(Semaphore::fair(WRITER)));

/// The lock inside a [`WriterPriorityLock`] if `WRITERS_FIRST`, or else a [`ReaderPriorityLock`].
pub struct RawPriorityRwLock<const WRITERS_FIRST: bool> {
    baton: Semaphore,
    /// The sum of the holders' shares.
    inside: AtomicUsize,
    readers: Line,
    writers: Line,
}

struct Line {
    waiting: AtomicUsize,
    /// A permit here carries the baton.
    turn: Semaphore,
}

impl Line {
    const fn new() -> Self {
        Self { waiting: AtomicUsize::new(0), turn: Semaphore::fair(0) }
    }

    fn has_waiters(&self) -> bool {
        self.waiting.load(Relaxed) > 0
    }
}

impl<const WRITERS_FIRST: bool> RawPriorityRwLock<WRITERS_FIRST> {
    fn enter(&self, share: usize, waits: bool) -> bool {
        self.baton.acquire().forget();
        if !self.admits(share) {
            let line = if share == READER { &self.readers } else { &self.writers };
            line.waiting.store(line.waiting.load(Relaxed) + usize::from(waits), Relaxed);
            self.baton.release(1);
            if !waits {
                return false;
            }
            line.turn.acquire().forget();
            line.waiting.store(line.waiting.load(Relaxed) - 1, Relaxed);
        }
        self.inside.store(self.holders() + share, Relaxed);
        self.pass_baton();
        true
    }

    fn leave(&self, share: usize) {
        self.baton.acquire().forget();
        self.inside.store(self.holders() - share, Relaxed);
        self.pass_baton();
    }

    fn admits(&self, share: usize) -> bool {
        self.holders() + share <= WRITER
            && !(WRITERS_FIRST && share == READER && self.writers.has_waiters())
    }

    /// Readers are asked first. Under writer priority they are not admitted while a writer waits.
    fn pass_baton(&self) {
        let lines = [(&self.readers, READER), (&self.writers, WRITER)];
        let next =
            lines.into_iter().find(|&(line, share)| line.has_waiters() && self.admits(share));
        next.map_or(&self.baton, |(line, _)| &line.turn).release(1);
    }

    fn holders(&self) -> usize {
        self.inside.load(Relaxed)
    }

    fn is_in_use(&self) -> bool {
        self.holders() != 0
    }
}

raw_rwlock!([const WRITERS_FIRST: bool] RawPriorityRwLock<WRITERS_FIRST> = Self {
    baton: Semaphore::new(1),
    inside: AtomicUsize::new(0),
    readers: Line::new(),
    writers: Line::new(),
});
