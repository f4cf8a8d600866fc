//! futures-executor, pull request 2010, by romanb, released in 0.3.2:
//! <https://github.com/rust-lang/futures-rs/pull/2010>.
//!
//! The local executor's waker did nothing but unpark its thread. Code inside a future can park
//! too, as `once_cell` did while another thread initialised a value, and so use up the wake-up. The
//! executor then parked for good. The fix also records the wake-up in a flag of the executor's own.
//!
//! The flag is set with release ordering here; 0.3.2 set it with a relaxed swap.

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::AtomicBool;
use crate::loom::sync::atomic::Ordering::{Acquire, Release};
use crate::loom::thread;

struct Shared {
    /// The event that the future waits for.
    connected: AtomicBool,
    /// The state of a lazy value that the future uses.
    initialised: AtomicBool,
    /// The flag that the fix adds.
    woken: AtomicBool,
}

impl Shared {
    fn poll(&self) -> bool {
        if self.connected.load(Acquire) {
            return true;
        }
        while !self.initialised.load(Acquire) {
            thread::park();
        }
        false
    }

    fn block_on(&self, version: Version) {
        while !self.poll() {
            match version {
                Version::Buggy => thread::park(),
                Version::Fixed if self.woken.swap(false, Acquire) => {}
                Version::Fixed => {
                    thread::park();
                    self.woken.store(false, Release);
                }
            }
        }
    }

    fn wake(&self, executor: &thread::Thread, version: Version) {
        if version == Version::Buggy || !self.woken.swap(true, Release) {
            executor.unpark();
        }
    }
}

pub(crate) fn model(version: Version) {
    let [connected, initialised, woken] = [false; 3].map(AtomicBool::new);
    let shared = Arc::new(Shared { connected, initialised, woken });
    let executor = thread::spawn({
        let shared = shared.clone();
        move || shared.block_on(version)
    });
    shared.connected.store(true, Release);
    shared.wake(executor.thread(), version);
    shared.initialised.store(true, Release);
    executor.thread().unpark();

    executor.join().unwrap();
}
