//! hvisor, pull request 266, by agicy: <https://github.com/syswonder/hvisor/pull/266>.
//!
//! The hypervisor publishes a virtio request and then checks whether the backend has asked to be
//! woken. The backend asks to be woken and then checks for requests. The hypervisor had only an
//! acquire fence, which lets its load pass its store, so each side could miss the other's write and
//! leave the request unserved. The fix puts a sequentially consistent fence between the two.
//!
//! The failure needs a stale load: no interleaving of the steps shows it. Parking stands in for the
//! interrupt, the backend has its fence in both versions, and the timeout that hid the stall is
//! left out.

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
use crate::loom::thread;

struct Bridge {
    requests: AtomicUsize,
    asleep: AtomicBool,
}

impl Bridge {
    fn submit(&self, backend: &thread::Thread, version: Version) {
        self.requests.store(1, Release);
        match version {
            Version::Buggy => fence(Acquire),
            Version::Fixed => fence(SeqCst),
        }
        if self.asleep.load(Relaxed) {
            backend.unpark();
        }
    }

    fn wait_for_requests(&self) -> usize {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        loop {
            let requests = self.requests.load(Acquire);
            if requests > 0 {
                self.asleep.store(false, Relaxed);
                return requests;
            }
            thread::park();
        }
    }
}

pub(crate) fn model(version: Version) {
    let bridge = Arc::new(Bridge { requests: AtomicUsize::new(0), asleep: AtomicBool::new(false) });
    let backend = thread::spawn({
        let bridge = bridge.clone();
        move || bridge.wait_for_requests()
    });
    bridge.submit(backend.thread(), version);

    assert_eq!(backend.join().unwrap(), 1);
}
