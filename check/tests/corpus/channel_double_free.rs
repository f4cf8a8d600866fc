//! crossbeam-channel, RUSTSEC-2025-0024, fixed by petrosagg in 0.5.15:
//! <https://github.com/crossbeam-rs/crossbeam/pull/1187>.
//!
//! The first sender on an unbounded channel installs a block at the tail and then at the head. A
//! second sender can get a message in between the two. A receiver that left at that point waited
//! for the head pointer with a load and freed the block, leaving the pointer for the
//! channel's destructor to free again. The fix waits with a swap, which clears the pointer.
//!
//! The channel has a single block here, and senders reserve slots without a retry loop.

use std::cell::UnsafeCell;
use std::ptr::null_mut;

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};
use crate::loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use crate::loom::thread;

/// Set in `Channel::sent` once the receiver has left.
const CLOSED: usize = 1 << 8;

/// Each slot is a message and whether it has been written.
type Block = [(UnsafeCell<u32>, AtomicBool); 2];

struct Channel {
    sent: AtomicUsize,
    head: AtomicPtr<Block>,
    tail: AtomicPtr<Block>,
}

fn free(block: *mut Block) {
    if !block.is_null() {
        // SAFETY: callers pass a box that no one else will use or free. The bug passes one twice.
        drop(unsafe { Box::from_raw(block) });
    }
}

impl Channel {
    fn send(&self, message: u32) -> Option<u32> {
        let mut block = self.tail.load(Acquire);
        if block.is_null() {
            let slots = [0; 2].map(|empty| (UnsafeCell::new(empty), AtomicBool::new(false)));
            block = Box::into_raw(Box::new(slots));
            match self.tail.compare_exchange(null_mut(), block, AcqRel, Acquire) {
                // The crate uses a store. With one, loom exceeds its branch limit in both versions.
                Ok(_) => _ = self.head.swap(block, Release),
                Err(installed) => free(std::mem::replace(&mut block, installed)),
            }
        }
        let index = self.sent.fetch_add(1, SeqCst);
        if index & CLOSED != 0 {
            return None;
        }
        // SAFETY: the receiver keeps the block until every reserved slot has been written.
        let (slot, written) = unsafe { &(*block)[index] };
        // SAFETY: this thread reserved the slot.
        unsafe { *slot.get() = message };
        written.store(true, Release);
        Some(message)
    }

    /// Closes the channel and returns the sum of the messages that it discards.
    fn drop_receiver(&self, version: Version) -> u32 {
        let sent = self.sent.fetch_or(CLOSED, SeqCst);
        let mut block = self.head.swap(null_mut(), AcqRel);
        while sent > 0 && block.is_null() {
            thread::yield_now();
            block = match version {
                Version::Buggy => self.head.load(Acquire),
                Version::Fixed => self.head.swap(null_mut(), AcqRel),
            };
        }
        let mut sum = 0;
        for index in 0..sent {
            // SAFETY: there are messages, so the loop above found the block.
            let (slot, written) = unsafe { &(*block)[index] };
            while !written.load(Acquire) {
                thread::yield_now();
            }
            // SAFETY: the sender has finished with the slot.
            sum += unsafe { *slot.get() };
        }
        free(block);
        sum
    }
}

pub(crate) fn model(version: Version) {
    let [head, tail] = [null_mut(); 2].map(AtomicPtr::new);
    let channel = Arc::new(Channel { sent: AtomicUsize::new(0), head, tail });
    let senders = [1, 2].map(|message| {
        let channel = channel.clone();
        thread::spawn(move || channel.send(message))
    });
    let discarded = channel.drop_receiver(version);

    let accepted: u32 = senders.into_iter().filter_map(|sender| sender.join().unwrap()).sum();
    // The channel's destructor, which frees a block installed after the receiver left.
    free(channel.head.load(Acquire));
    assert_eq!(discarded, accepted, "a message was lost");
}
