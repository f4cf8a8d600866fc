//! What the shim's backends under loom and under the harness have in common.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU128, yield_now};
use std::time::Duration;

pub fn cas2_is_lock_free() -> bool {
    true
}

#[track_caller]
pub fn load_versioned(cell: &AtomicU128) -> u128 {
    cell.load(Acquire)
}

#[track_caller]
pub fn replace_wide(cell: &AtomicU128, current: u128, new: u128) -> bool {
    cell.compare_exchange(current, new, Release, Relaxed).is_ok()
}

#[track_caller]
pub fn replace_version(cell: &AtomicU128, current: u128, version: u64) -> bool {
    replace_wide(cell, current, u128::from(version) << 64 | u128::from(current as u64))
}

/// Does not yield: a loop that needed another thread to run would then pass as non-blocking.
pub fn pause(_count: u32) {}

pub fn sleep(_time: Duration) {
    yield_now();
}
