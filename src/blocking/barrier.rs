//! A reusable barrier on two semaphores.
//!
//! There are as many seats as parties. The last to sit opens the gate for all, and the last to leave
//! frees the seats. So nobody can come round again and take a slow thread's way out.

use super::Semaphore;
use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::sync::{AtomicUsize, const_fn};

/// A meeting point for a fixed number of threads, which can be used again and again.
///
/// **Progress:** yes, once enough threads have come. **Bounded waiting:** yes. **FIFO:** with more
/// threads than parties, groups form in order of arrival. It spins briefly and then parks.
///
/// ```
/// let barrier = latchless::blocking::Barrier::new(2);
/// std::thread::scope(|s| {
///     let other = s.spawn(|| barrier.wait());
///     assert_ne!(barrier.wait(), other.join().unwrap());
/// });
/// ```
pub struct Barrier {
    seats: Semaphore,
    gate: Semaphore,
    /// Threads that have sat down and not left. Each sits with `AcqRel`, so the last has seen them all.
    seated: AtomicUsize,
    parties: usize,
}

impl Barrier {
    const_fn! {
        /// Makes a barrier for `parties` threads.
        ///
        /// # Panics
        /// If `parties` is zero, or exceeds [`Semaphore::MAX_PERMITS`].
        #[must_use]
        #[track_caller]
        pub const fn new(parties: usize) -> Self {
            assert!(
                matches!(parties, 1..=Semaphore::MAX_PERMITS),
                "`parties` must be from 1 to `Semaphore::MAX_PERMITS`"
            );
            Self {
                seats: Semaphore::fair(parties),
                gate: Semaphore::fair(0),
                seated: AtomicUsize::new(0),
                parties,
            }
        }
    }

    /// Waits until all parties are here. What each did before happens before all of them return.
    /// Returns `true` on one of them.
    pub fn wait(&self) -> bool {
        self.seats.acquire().forget();
        let is_last = self.seated.fetch_add(1, AcqRel) + 1 == self.parties;
        if is_last {
            self.gate.release(self.parties - 1);
        } else {
            self.gate.acquire().forget();
        }
        // Relaxed: it only counts. No thread can have taken a later round's permit, since it would have
        // acquired that round's `fetch_add`, which comes after this.
        if self.seated.fetch_sub(1, Relaxed) == 1 {
            self.seats.release(self.parties);
        }
        is_last
    }
}

impl std::fmt::Debug for Barrier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Barrier").field("parties", &self.parties).finish_non_exhaustive()
    }
}
