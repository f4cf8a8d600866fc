//! `std::hint`, with a spin hint that the scheduler hears.

pub use std::hint::{assert_unchecked, black_box, unreachable_unchecked};

/// The same as [`thread::yield_now`](crate::thread::yield_now).
///
/// ```
/// use latchless_check::{Scenario, Search, atomic::{AtomicBool, Ordering::SeqCst}, hint};
///
/// let scenario = Scenario::new(AtomicBool::default)
///     .thread("waiter", |flag| while !flag.load(SeqCst) { hint::spin_loop() })
///     .thread("setter", |flag| flag.store(true, SeqCst));
/// assert!(scenario.check(Search::complete()).is_ok());
/// ```
#[track_caller]
pub fn spin_loop() {
    crate::thread::yield_now();
}
