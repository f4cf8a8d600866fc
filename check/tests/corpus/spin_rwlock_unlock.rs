//! spin, RUSTSEC-2019-0013 (CVE-2019-16137), fixed in 0.5.2.
//!
//! Dropping an `RwLock` write guard cleared the lock word with a relaxed store, so nothing ordered
//! the writer's accesses before those of the next holder. The fix, part of a rewrite of the lock,
//! unlocks with release ordering.
//!
//! Readers are left out.

use crate::Version;
use crate::loom::cell::UnsafeCell;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::AtomicUsize;
use crate::loom::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use crate::loom::thread;

const FREE: usize = 0;
const WRITING: usize = 1;

struct Lock {
    word: AtomicUsize,
    value: UnsafeCell<u32>,
}

// SAFETY: the lock word is meant to order all accesses to the value.
unsafe impl Sync for Lock {}

impl Lock {
    fn write<R>(&self, version: Version, f: impl FnOnce(&mut u32) -> R) -> R {
        while self.word.compare_exchange(FREE, WRITING, SeqCst, Relaxed).is_err() {
            thread::yield_now();
        }
        // SAFETY: this thread holds the lock. With the bug, the last holder's write need not
        // happen before this one.
        let result = self.value.with_mut(|value| f(unsafe { &mut *value }));
        match version {
            Version::Buggy => self.word.store(FREE, Relaxed),
            Version::Fixed => self.word.store(FREE, Release),
        }
        result
    }
}

pub(crate) fn model(version: Version) {
    let lock = Arc::new(Lock { word: AtomicUsize::new(FREE), value: UnsafeCell::new(0) });
    let other = thread::spawn({
        let lock = lock.clone();
        move || lock.write(version, |count| *count += 1)
    });
    lock.write(version, |count| *count += 1);

    other.join().unwrap();
    assert_eq!(lock.write(version, |count| *count), 2, "an increment was lost");
}
