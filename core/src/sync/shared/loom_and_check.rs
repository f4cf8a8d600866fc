//! What the shim's backends under loom and under the harness have in common.

use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicU128, fence};

#[derive(Clone, Copy)]
pub struct Cas2;

impl Cas2 {
    pub fn detect() -> Self {
        Self
    }

    pub fn is_lock_free(self) -> bool {
        true
    }

    #[track_caller]
    pub fn load_versioned(self, cell: &AtomicU128) -> u128 {
        cell.load(SeqCst)
    }

    #[track_caller]
    pub fn load_halves(self, cell: &AtomicU128) -> u128 {
        let first = self.load_versioned(cell);
        // The harness tries a write between the two. It would make loom's models many times longer.
        let second = if cfg!(loom) { first } else { self.load_versioned(cell) };
        first >> 64 << 64 | u128::from(second as u64)
    }

    #[track_caller]
    pub fn replace(self, cell: &AtomicU128, current: u128, new: u128) -> bool {
        cell.compare_exchange(current, new, SeqCst, Relaxed).is_ok()
    }

    #[track_caller]
    pub fn replace_version(self, cell: &AtomicU128, current: u128, version: u64) -> bool {
        self.replace(cell, current, u128::from(version) << 64 | u128::from(current as u64))
    }
}

/// Does not yield: a loop that needed another thread to run would then pass as non-blocking.
pub fn pause(_count: u32) {}

pub fn fence_after_rmw() {
    fence(SeqCst);
}
