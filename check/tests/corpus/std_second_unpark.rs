//! Rust's standard library, issue 53366, by carllerche, fixed by parched in pull request 54174:
//! <https://github.com/rust-lang/rust/pull/54174>.
//!
//! An `unpark` that found the token already there returned without writing, so it released nothing.
//! The thread that took the token could then miss a flag set before that `unpark`, and park again
//! for good, although every access to the parker was `SeqCst`. The fix has `unpark` always swap the
//! state, and `park` take a late token with a swap instead of a store.
//!
//! The failure needs a stale load. One `fetch_update` stands in for the old `unpark`'s CASes.

use crate::Version;
use crate::loom::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::loom::sync::atomic::{AtomicBool, AtomicUsize};
use crate::loom::sync::{Arc, Condvar, Mutex};
use crate::loom::thread;

const EMPTY: usize = 0;
const PARKED: usize = 1;
const TOKEN: usize = 2;

struct Parker {
    state: AtomicUsize,
    lock: Mutex<()>,
    woken: Condvar,
}

impl Parker {
    fn change(&self, from: usize, to: usize) -> bool {
        self.state.compare_exchange(from, to, SeqCst, SeqCst).is_ok()
    }

    fn park(&self, version: Version) {
        if self.change(TOKEN, EMPTY) {
            return;
        }
        let mut guard = self.lock.lock().unwrap();
        if self.change(EMPTY, PARKED) {
            while !self.change(TOKEN, EMPTY) {
                guard = self.woken.wait(guard).unwrap();
            }
        } else if version == Version::Buggy {
            self.state.store(EMPTY, SeqCst);
        } else {
            self.state.swap(EMPTY, SeqCst);
        }
    }

    fn unpark(&self, version: Version) {
        let unless_there = |state| (state != TOKEN).then_some(TOKEN);
        let before = match version {
            Version::Buggy => self.state.fetch_update(SeqCst, SeqCst, unless_there).ok(),
            Version::Fixed => Some(self.state.swap(TOKEN, SeqCst)),
        };
        if before == Some(PARKED) {
            let _guard = self.lock.lock().unwrap();
            self.woken.notify_one();
        }
    }
}

pub(crate) fn model(version: Version) {
    let state = AtomicUsize::new(EMPTY);
    let parker = Arc::new(Parker { state, lock: Mutex::new(()), woken: Condvar::new() });
    let ready = Arc::new(AtomicBool::new(false));
    let waiter = thread::spawn({
        let (parker, ready) = (parker.clone(), ready.clone());
        move || {
            while !ready.load(Relaxed) {
                parker.park(version);
            }
        }
    });
    parker.unpark(version);
    ready.store(true, Relaxed);
    parker.unpark(version);

    waiter.join().unwrap();
}
