//! ssbl/concurrent-deque, issue 2, reported by ConorWilliams:
//! <https://github.com/ssbl/concurrent-deque/issues/2>.
//!
//! A thief claimed the top index and only then read the slot. The claim frees the slot, so the
//! owner could come round the ring and overwrite it first: one job is lost and another runs twice.
//! The fix is the one that the report proposes: read the slot, then claim it.
//!
//! The deque never holds more than one job here, so the ring's growth is left out.

use std::cell::UnsafeCell;

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::loom::sync::atomic::{AtomicIsize, fence};
use crate::loom::thread;

struct Deque {
    top: AtomicIsize,
    bottom: AtomicIsize,
    ring: [UnsafeCell<u32>; 2],
}

// SAFETY: only the owner writes slots, and a thief is meant to keep only a value it read in time.
unsafe impl Sync for Deque {}

impl Deque {
    fn slot(&self, index: isize) -> *mut u32 {
        self.ring[index as usize % self.ring.len()].get()
    }

    fn claim(&self, top: isize) -> bool {
        self.top.compare_exchange(top, top + 1, SeqCst, Relaxed).is_ok()
    }

    fn push(&self, job: u32) {
        let bottom = self.bottom.load(Relaxed);
        // SAFETY: the slot's last job has been claimed. The bug is that it may not have been read.
        unsafe { self.slot(bottom).write(job) };
        self.bottom.store(bottom + 1, Release);
    }

    fn pop(&self) -> Option<u32> {
        let last = self.bottom.load(Relaxed) - 1;
        self.bottom.store(last, Relaxed);
        fence(SeqCst);
        let won = self.top.load(Relaxed) == last && self.claim(last);
        self.bottom.store(last + 1, Release);
        // SAFETY: the owner is the only writer.
        won.then(|| unsafe { self.slot(last).read() })
    }

    fn steal(&self, version: Version) -> Option<u32> {
        let top = self.top.load(Acquire);
        fence(SeqCst);
        if self.bottom.load(Acquire) <= top {
            return None;
        }
        // SAFETY: the slot holds this job until `top` moves on, and a value read after another
        // thread moved it is discarded. The bug moves `top` itself before it reads.
        let read = || unsafe { self.slot(top).read_volatile() };
        match version {
            Version::Buggy => self.claim(top).then(read),
            Version::Fixed => {
                let job = read();
                self.claim(top).then_some(job)
            }
        }
    }
}

pub(crate) fn model(version: Version) {
    let (top, bottom) = (AtomicIsize::new(0), AtomicIsize::new(0));
    let deque = Arc::new(Deque { top, bottom, ring: Default::default() });
    deque.push(1);
    let thief = thread::spawn({
        let deque = deque.clone();
        move || deque.steal(version)
    });
    let mut done = Vec::new();
    for job in [2, 3] {
        done.extend(deque.pop());
        deque.push(job);
    }

    done.extend(thief.join().unwrap());
    done.extend(deque.pop());
    done.sort_unstable();
    assert_eq!(done, [1, 2, 3], "a job was lost or ran twice");
}
