//! A striped statistical counter (McKenney, "Is Parallel Programming Hard, And, If So, What Can
//! You Do About It?", chapter "Counting").
//!
//! ```text
//!            stripe 0   stripe 1   ...   stripe 63     a cache line each
//! owned          7          2                0         written by the thread that owns that slot
//! shared         0          1                0         added to by threads that own none
//! ```
//!
//! To add, the owner of slot 1 loads its `owned` word and stores a larger number. Nobody else writes
//! that word, so nothing can come between. `get` adds up every word: 10 here.
//!
//! Invariant: the count is the wrapping sum of all words, and a stripe's `owned` word is written
//! only by the owner of that thread slot. An addition takes effect at its one write.
//!
//! Progress: wait-free; there is no retry loop. Every access is `Relaxed`, since the counter
//! publishes no other memory. The hand-over of a slot orders one owner's writes before the next's.

use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU64, array_of, const_fn};
use crate::util::crate_copy::Binding;
use crate::util::thread_slot::{self, SLOTS, Slot};
use crossbeam_utils::CachePadded;
use std::fmt;

/// A counter that threads add to without contending.
///
/// **Progress:** wait-free. Up to 64 live threads each write a word of their own with a plain
/// store. A thread that first comes when all 64 are taken shares a word for the rest of its life,
/// by `fetch_add`, which is wait-free where the processor has that instruction (x86-64, and AArch64
/// from v8.1) and lock-free elsewhere. A thread's first use registers a thread-local destructor,
/// for which the C library may allocate or take a lock.
///
/// **Memory:** 64 padded stripes inline, 8 KiB on x86-64 and AArch64, and no allocation. For a
/// count in each of many small objects, an `AtomicU64` is the better choice.
///
/// It wraps on overflow and orders no other memory. An addition made by a signal handler can be
/// lost if it interrupts another.
///
/// ```
/// use latchless::Counter;
///
/// static HITS: Counter = Counter::new();
///
/// std::thread::scope(|s| {
///     s.spawn(|| HITS.increment());
///     s.spawn(|| HITS.add(41));
/// });
/// assert_eq!(HITS.get(), 42);
/// ```
pub struct Counter {
    stripes: [CachePadded<Stripe>; SLOTS],
}

struct Stripe {
    owned: AtomicU64,
    shared: AtomicU64,
    /// Whose thread slot `owned` belongs to.
    binding: Binding,
}

impl Counter {
    const_fn! {
        /// Makes a counter at zero.
        #[must_use]
        pub const fn new() -> Self {
            Self {
                stripes: array_of![
                    CachePadded::new(Stripe {
                        owned: AtomicU64::new(0),
                        shared: AtomicU64::new(0),
                        binding: Binding::new(),
                    });
                    SLOTS
                ],
            }
        }
    }

    /// Adds one.
    #[inline]
    pub fn increment(&self) {
        self.add(1);
    }

    /// Adds `amount`.
    #[inline]
    pub fn add(&self, amount: u64) {
        match thread_slot::current() {
            Slot::Owned(index) if self.stripes[index].binding.is_ours() => {
                let word = &self.stripes[index].owned;
                word.store(word.load(Relaxed).wrapping_add(amount), Relaxed);
            }
            Slot::Owned(index) | Slot::Shared(index) => {
                self.stripes[index].shared.fetch_add(amount, Relaxed);
            }
        }
    }

    /// Returns the count, which is exact once the writers are done (joined, say).
    ///
    /// While they run it is not a snapshot. It includes every addition that happened before the
    /// call, and each concurrent one either whole or not at all. Short of overflow, the values
    /// that one thread gets never decrease. It reads all 64 stripes.
    #[must_use]
    pub fn get(&self) -> u64 {
        let words = self.stripes.iter().flat_map(|stripe| [&stripe.owned, &stripe.shared]);
        words.fold(0, |sum, word| sum.wrapping_add(word.load(Relaxed)))
    }
}

impl Default for Counter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Counter").field(&self.get()).finish()
    }
}
