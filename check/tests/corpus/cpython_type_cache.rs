//! CPython, issue 121368, fixed by colesbury in pull request 121388:
//! <https://github.com/python/cpython/pull/121388>.
//!
//! Without the global lock, a sequence lock guards each entry of the cache of types' attributes.
//! Nothing ordered the entry's relaxed fields against the writer's locking or the reader's second
//! look at the sequence. A reader could pair the old key with the new value and still find the
//! sequence unchanged, so on arm64 objects were given other classes' methods. The fix adds a release
//! fence after the locking and an acquire fence before the second look.
//!
//! The failure needs a stale load. One key stands in for the name and the type's version, and a
//! reader that meets the writer gives up instead of trying again.

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::loom::sync::atomic::{AtomicU32, fence};
use crate::loom::thread;

struct Entry {
    /// Odd during a write.
    sequence: AtomicU32,
    key: AtomicU32,
    value: AtomicU32,
}

impl Entry {
    fn replace(&self, key: u32, value: u32, version: Version) {
        self.sequence.compare_exchange(0, 1, SeqCst, SeqCst).unwrap();
        if version == Version::Fixed {
            fence(Release);
        }
        self.key.store(key, Relaxed);
        self.value.store(value, Relaxed);
        self.sequence.store(2, SeqCst);
    }

    fn look_up(&self, key: u32, version: Version) -> Option<u32> {
        let before = self.sequence.load(Acquire);
        if before % 2 == 1 || self.key.load(Relaxed) != key {
            return None;
        }
        let value = self.value.load(Relaxed);
        let after = match version {
            Version::Buggy => self.sequence.load(Acquire),
            Version::Fixed => {
                fence(Acquire);
                self.sequence.load(Relaxed)
            }
        };
        (after == before).then_some(value)
    }
}

pub(crate) fn model(version: Version) {
    let [sequence, key, value] = [0, 1, 10].map(AtomicU32::new);
    let entry = Arc::new(Entry { sequence, key, value });
    let reader = thread::spawn({
        let entry = entry.clone();
        move || entry.look_up(1, version)
    });
    entry.replace(2, 20, version);

    if let Some(value) = reader.join().unwrap() {
        assert_eq!(value, 10, "the cache gave another key's value");
    }
}
