//! rpmalloc, issue 32, reported by stoyannk and fixed by mjansson:
//! <https://github.com/mjansson/rpmalloc/issues/32>.
//!
//! The heaps of finished threads wait on a lock-free stack for new threads to adopt them. An
//! adopter read the top heap and its successor. If that heap left and came back with a different
//! successor, the compare-and-swap still succeeded and cut heaps out of the stack. The fix puts a
//! running count in the low bits of the top pointer, which the heaps' alignment leaves free.
//!
//! Heaps are recycled, not freed, so the address comes back without the allocator's help.

use std::ptr;

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::loom::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::loom::thread;

#[repr(align(64))]
struct Heap {
    id: u32,
    next: *mut Heap,
}

const TAG: usize = align_of::<Heap>() - 1;

struct Orphans {
    top: AtomicPtr<Heap>,
    changes: AtomicUsize,
    version: Version,
}

impl Orphans {
    fn replace_top(&self, seen: *mut Heap, heap: *mut Heap) -> bool {
        let tag = match self.version {
            Version::Buggy => 0,
            Version::Fixed => (self.changes.fetch_add(1, Relaxed) + 1) & TAG,
        };
        self.top.compare_exchange(seen, heap.map_addr(|a| a | tag), AcqRel, Acquire).is_ok()
    }

    fn orphan(&self, heap: *mut Heap) {
        loop {
            let seen = self.top.load(Acquire);
            // SAFETY: the caller owns the heap.
            unsafe { (*heap).next = seen.map_addr(|a| a & !TAG) };
            if self.replace_top(seen, heap) {
                return;
            }
        }
    }

    fn adopt(&self) -> Option<*mut Heap> {
        loop {
            let seen = self.top.load(Acquire);
            let heap = seen.map_addr(|a| a & !TAG);
            if heap.is_null() {
                return None;
            }
            // SAFETY: heaps outlive the threads. The link may be out of date, in which case the
            // exchange must fail; with the bug it can succeed.
            if self.replace_top(seen, unsafe { (*heap).next }) {
                return Some(heap);
            }
        }
    }
}

pub(crate) fn model(version: Version) {
    let heaps = [1, 2, 3].map(|id| Box::into_raw(Box::new(Heap { id, next: ptr::null_mut() })));
    let top = AtomicPtr::new(ptr::null_mut());
    let orphans = Arc::new(Orphans { top, changes: AtomicUsize::new(0), version });
    orphans.orphan(heaps[1]);
    orphans.orphan(heaps[0]);
    // SAFETY: heaps outlive the threads, and their ids never change.
    let id = |heap: *mut Heap| unsafe { (*heap).id };
    let starter = thread::spawn({
        let orphans = orphans.clone();
        move || orphans.adopt().map(id)
    });
    // This thread plays one that starts, one that finishes, and then the first one finishing.
    let adopted = orphans.adopt().unwrap();
    orphans.orphan(heaps[2]);
    orphans.orphan(adopted);

    let mut ids = Vec::from_iter(starter.join().unwrap());
    ids.extend(std::iter::from_fn(|| orphans.adopt()).take(heaps.len()).map(id));
    for heap in heaps {
        // SAFETY: each heap came from `Box::into_raw`, and nothing uses it again.
        drop(unsafe { Box::from_raw(heap) });
    }
    ids.sort_unstable();
    assert_eq!(ids, [1, 2, 3], "a heap was lost or adopted twice");
}
