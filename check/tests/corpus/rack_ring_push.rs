//! VCV Rack, issue 1854, reported by Nowhk: <https://github.com/VCVRack/Rack/issues/1854>.
//!
//! `RingBuffer::push` advanced the end index and then stored the element, so a consumer that saw
//! the new index could take whatever the slot held before. Rack 2 stores the element first.
//!
//! Rack 1 kept its indices in plain integers. They are atomic in both versions here, as in Rack 2,
//! so that the order of the two steps is the only difference.

use std::cell::UnsafeCell;

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::AtomicUsize;
use crate::loom::sync::atomic::Ordering::SeqCst;
use crate::loom::thread;

const CAPACITY: usize = 2;

struct Ring {
    start: AtomicUsize,
    end: AtomicUsize,
    slots: [UnsafeCell<u32>; CAPACITY],
}

// SAFETY: the indices are meant to give each slot to either the producer or the consumer.
unsafe impl Sync for Ring {}

impl Ring {
    /// The caller is the only producer, and knows that there is room.
    fn push(&self, sample: u32, version: Version) {
        let index = match version {
            Version::Buggy => self.end.fetch_add(1, SeqCst),
            Version::Fixed => self.end.load(SeqCst),
        };
        // SAFETY: the consumer stays below `end`. The bug has already moved `end` past this slot.
        unsafe { *self.slots[index % CAPACITY].get() = sample };
        if version == Version::Fixed {
            self.end.fetch_add(1, SeqCst);
        }
    }

    fn take(&self) -> Option<u32> {
        let index = self.start.load(SeqCst);
        if index == self.end.load(SeqCst) {
            return None;
        }
        // SAFETY: the producer has finished with the slots below `end`, which the bug makes untrue.
        let sample = unsafe { *self.slots[index % CAPACITY].get() };
        self.start.fetch_add(1, SeqCst);
        Some(sample)
    }
}

pub(crate) fn model(version: Version) {
    let ring = Arc::new(Ring {
        start: AtomicUsize::new(0),
        end: AtomicUsize::new(0),
        slots: Default::default(),
    });
    let consumer = thread::spawn({
        let ring = ring.clone();
        move || [ring.take(), ring.take()]
    });
    ring.push(1, version);
    ring.push(2, version);

    let early = consumer.join().unwrap();
    let samples: Vec<_> = early.into_iter().chain([ring.take(), ring.take()]).flatten().collect();
    assert_eq!(samples, [1, 2], "the consumer took a sample that was never pushed");
}
