//! Rust's standard library, issue 51780, reported by jhjourdan and fixed by RalfJung in pull
//! request 52031: <https://github.com/rust-lang/rust/issues/51780>.
//!
//! `Arc::get_mut` tested for a sole owner with a relaxed load of the strong count. A count of one
//! then did not order the caller after the owner that had just left, whose last use of the value
//! raced with the caller's write. The fix makes it an acquire load.
//!
//! The weak count is left out, and loom's `Arc` only keeps the memory alive.

use crate::Version;
use crate::loom::cell::UnsafeCell;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::AtomicUsize;
use crate::loom::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::loom::thread;

struct Counted {
    owners: AtomicUsize,
    value: UnsafeCell<u32>,
}

// SAFETY: the value is meant to be written only by a sole owner, after all the others' reads.
unsafe impl Sync for Counted {}

impl Counted {
    fn read(&self) -> u32 {
        // SAFETY: the caller is an owner, so no other thread is the sole one.
        self.value.with(|value| unsafe { *value })
    }

    fn leave(&self) {
        self.owners.fetch_sub(1, Release);
    }

    fn write_if_sole_owner(&self, new: u32, version: Version) -> bool {
        let order = match version {
            Version::Buggy => Relaxed,
            Version::Fixed => Acquire,
        };
        let sole = self.owners.load(order) == 1;
        if sole {
            // SAFETY: every other owner has left. With the bug, their reads need not happen before
            // this write.
            self.value.with_mut(|value| unsafe { *value = new });
        }
        sole
    }
}

pub(crate) fn model(version: Version) {
    let shared = Arc::new(Counted { owners: AtomicUsize::new(2), value: UnsafeCell::new(1) });
    let reader = thread::spawn({
        let shared = shared.clone();
        move || {
            let seen = shared.read();
            shared.leave();
            seen
        }
    });
    while !shared.write_if_sole_owner(2, version) {
        thread::yield_now();
    }

    assert_eq!(reader.join().unwrap(), 1, "the value changed while it was shared");
    assert_eq!(shared.read(), 2);
}
