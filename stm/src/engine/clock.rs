//! The version clock, and the privilege that ends starvation.
//!
//! Every write of the clock is a read-modify-write. Ticks release, and whoever learns a time acquires,
//! and so sees the locks of all commits up to that time.

use crossbeam_utils::CachePadded;
use latchless::blocking::{Permit, Semaphore};
use latchless::sync::Ordering::{AcqRel, Acquire, Release};
use latchless::sync::{AtomicU64, global};

const PRIVILEGED: u64 = 1;
const TICK: u64 = 2;

global! {
    /// The time in ticks, plus `PRIVILEGED`. Stamps hold 62 bits: a century at a commit a nanosecond.
    fn clock() -> &CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
}

global! {
    fn turn() -> &Semaphore = Semaphore::fair(1);
}

#[inline]
pub(super) fn now() -> u64 {
    clock().load(Acquire) / TICK
}

/// Says that a tick is coming.
#[inline]
pub(super) fn prepare_tick() {
    latchless::sync::prefetch_for_write(clock());
}

/// Takes the next time, and says whether some attempt holds the privilege.
#[inline]
pub(super) fn tick() -> (u64, bool) {
    let before = clock().fetch_add(TICK, AcqRel);
    (before / TICK + 1, before & PRIVILEGED != 0)
}

/// The right to be the only attempt whose writes commit, handed out first come, first served.
///
/// A commit that ticked earlier still holds its locks or has finished, and one that ticks later backs
/// out. So nothing that the holder reads can change, and its attempt cannot conflict.
pub(super) struct Privilege {
    pub(super) snapshot: u64,
    _turn: Permit<'static>,
}

impl Privilege {
    #[cold]
    pub(super) fn acquire() -> Self {
        let _turn = turn().acquire();
        Self { snapshot: clock().fetch_add(PRIVILEGED, Acquire) / TICK, _turn }
    }

    /// Parks until those who now hold or await the privilege are done with it.
    #[cold]
    pub(super) fn wait_for_holders() {
        drop(turn().acquire());
    }
}

impl Drop for Privilege {
    fn drop(&mut self) {
        // Release: pairs with later ticks, whose writes the holder's reads must not have seen.
        clock().fetch_sub(PRIVILEGED, Release);
    }
}
