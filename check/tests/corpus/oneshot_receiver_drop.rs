//! oneshot, RUSTSEC-2026-0005, fixed in 0.1.12.
//!
//! A receiver that had been polled and was then dropped marked the channel closed, and only then
//! took its waker back out. That mark tells the sender to free the channel, so the waker could be
//! read from freed memory. The fix withdraws the waker first and closes the channel afterwards.
//!
//! The crate closes with a swap, which has a separate fault when it meets a sender that is taking
//! the waker (<https://github.com/faern/oneshot/issues/87>). Both versions here wait for that
//! sender instead.

use crate::Version;
use crate::loom::cell::UnsafeCell;
use crate::loom::sync::atomic::AtomicUsize;
use crate::loom::sync::atomic::Ordering::{AcqRel, Acquire};
use crate::loom::thread;

// The sender flips the low bit as it leaves: `WAITING` becomes `WAKING`, and `IDLE` `CLOSED`.
const WAITING: usize = 0;
const WAKING: usize = 1;
const IDLE: usize = 2;
const CLOSED: usize = 3;

struct Channel {
    state: AtomicUsize,
    waker: UnsafeCell<Option<u32>>,
}

/// Either end of the channel. The end that leaves last frees it.
struct End(*mut Channel);

// SAFETY: the state is meant to give the waker and the allocation to one end at a time.
unsafe impl Send for End {}

impl End {
    fn channel(&self) -> &Channel {
        // SAFETY: the channel lives until this end has closed it. The bug comes back afterwards.
        unsafe { &*self.0 }
    }

    fn take_waker(&self) -> Option<u32> {
        // SAFETY: only the end that moved the state out of `WAITING` comes here.
        self.channel().waker.with_mut(|waker| unsafe { (*waker).take() })
    }

    fn free(self) {
        // SAFETY: the other end has closed the channel, so it is done with it, but for the bug.
        drop(unsafe { Box::from_raw(self.0) });
    }

    fn change(&self, from: usize, to: usize) -> bool {
        self.channel().state.compare_exchange(from, to, AcqRel, Acquire).is_ok()
    }

    fn drop_sender(self) -> Option<u32> {
        let mut waker = None;
        match self.channel().state.fetch_xor(1, AcqRel) {
            WAITING => {
                waker = self.take_waker();
                self.channel().state.swap(CLOSED, AcqRel);
            }
            CLOSED => self.free(),
            _ => {}
        }
        waker
    }

    fn drop_receiver(self, version: Version) -> Option<u32> {
        let mut waker = None;
        match version {
            Version::Buggy if self.change(WAITING, CLOSED) => return self.take_waker(),
            Version::Fixed if self.change(WAITING, IDLE) => waker = self.take_waker(),
            _ => {}
        }
        if !self.change(IDLE, CLOSED) {
            while self.channel().state.load(Acquire) == WAKING {
                thread::yield_now();
            }
            self.free();
        }
        waker
    }
}

pub(crate) fn model(version: Version) {
    // The receiver has been polled once and has left its waker in the channel.
    let channel = Channel { state: AtomicUsize::new(WAITING), waker: UnsafeCell::new(Some(7)) };
    let channel = Box::into_raw(Box::new(channel));
    let (sender, receiver) = (End(channel), End(channel));
    let sender = thread::spawn(move || sender.drop_sender());
    let withdrawn = receiver.drop_receiver(version);

    let woken = sender.join().unwrap();
    assert_eq!(woken.xor(withdrawn), Some(7), "the waker was lost or released twice");
}
