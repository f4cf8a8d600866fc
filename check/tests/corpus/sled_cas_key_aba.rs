//! sled, issue 136, reported by spacejam: <https://github.com/spacejam/sled/issues/136>.
//!
//! Reading a page returned a `CasKey`, the page's address, which the caller held outside any epoch
//! scope and handed back to make a conditional update. By then the page could have been freed and
//! a later one allocated at the same address, so an update based on old contents went through. The
//! fix drops `CasKey`: callers stay pinned from the read to the update.
//!
//! A count of pinned threads stands in for epoch reclamation.

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{AcqRel, Acquire};
use crate::loom::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::loom::thread;

struct Page {
    count: u64,
}

struct Cache {
    page: AtomicPtr<Page>,
    pinned: AtomicUsize,
}

/// The pages that one thread has replaced and not yet freed.
struct Retired(Vec<*mut Page>);

// SAFETY: the list owns its pages, which hold only integers.
unsafe impl Send for Retired {}

impl Retired {
    /// Called when every thread that could have loaded these pages has unpinned.
    fn free(&mut self) {
        for page in self.0.drain(..) {
            // SAFETY: the page came from `Box::into_raw`, was retired once, and has no readers.
            drop(unsafe { Box::from_raw(page) });
        }
    }
}

impl Cache {
    fn pin(&self) {
        self.pinned.fetch_add(1, AcqRel);
    }

    fn unpin(&self, retired: &mut Retired) {
        if self.pinned.fetch_sub(1, AcqRel) == 1 {
            retired.free();
        }
    }

    fn increment(&self, retired: &mut Retired, version: Version) {
        let mut done = false;
        while !done {
            self.pin();
            let key = self.page.load(Acquire);
            // SAFETY: a page loaded while pinned is not freed before `unpin`.
            let count = unsafe { (*key).count };
            if version == Version::Buggy {
                self.unpin(retired);
                self.pin();
            }
            let new = Box::into_raw(Box::new(Page { count: count + 1 }));
            done = self.page.compare_exchange(key, new, AcqRel, Acquire).is_ok();
            retired.0.push(if done { key } else { new });
            self.unpin(retired);
        }
    }
}

pub(crate) fn model(version: Version) {
    let page = AtomicPtr::new(Box::into_raw(Box::new(Page { count: 0 })));
    let cache = Arc::new(Cache { page, pinned: AtomicUsize::new(0) });
    let other = thread::spawn({
        let cache = cache.clone();
        move || {
            let mut retired = Retired(Vec::new());
            cache.increment(&mut retired, version);
            retired
        }
    });
    let mut retired = Retired(Vec::new());
    cache.increment(&mut retired, version);
    cache.increment(&mut retired, version);

    other.join().unwrap().free();
    retired.free();
    // SAFETY: the last page was never retired, and the other thread has finished.
    let last = unsafe { Box::from_raw(cache.page.load(Acquire)) };
    assert_eq!(last.count, 3, "an update was lost");
}
