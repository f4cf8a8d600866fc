//! Bounded buffers.

use crate::workloads::buffer::{Buffer, CAPACITY};
use crossbeam_queue::ArrayQueue;
use crossbeam_utils::{Backoff, CachePadded};
use latchless::MsQueue;
use latchless::blocking::{BoundedBuffer, Condition, Monitor};
use latchless_stm::{TQueue, atomically};
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

impl Buffer for BoundedBuffer<u64> {
    fn empty() -> Self {
        Self::new(CAPACITY)
    }

    fn put(&self, value: u64) {
        self.push(value).expect("nobody closes it");
    }

    fn take(&self) -> u64 {
        self.pop().expect("nobody closes it")
    }
}

/// A monitor with signal-and-continue.
#[derive(Default)]
pub(crate) struct Monitored {
    items: Monitor<VecDeque<u64>>,
    not_full: Condition,
    not_empty: Condition,
}

impl Buffer for Monitored {
    fn empty() -> Self {
        Self::default()
    }

    fn put(&self, value: u64) {
        let mut items =
            self.items.enter().wait_while(&self.not_full, |items| items.len() == CAPACITY);
        items.push_back(value);
        items.signal(&self.not_empty);
    }

    fn take(&self) -> u64 {
        let mut items = self.items.enter().wait_while(&self.not_empty, |items| items.is_empty());
        items.signal(&self.not_full);
        items.pop_front().expect("it is not empty")
    }
}

impl Buffer for TQueue<u64> {
    fn empty() -> Self {
        Self::bounded(CAPACITY)
    }

    fn put(&self, value: u64) {
        atomically(|tx| self.push(tx, value));
    }

    fn take(&self) -> u64 {
        atomically(|tx| self.pop(tx))
    }
}

/// Spins and then yields, until `attempt` succeeds.
fn poll<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    let backoff = Backoff::new();
    loop {
        match attempt() {
            Some(result) => return result,
            None => backoff.snooze(),
        }
    }
}

/// An `MsQueue` with a count of its free room. The count publishes nothing, so it is `Relaxed`.
pub(crate) struct Counted(MsQueue<u64>, CachePadded<AtomicUsize>);

impl Buffer for Counted {
    fn empty() -> Self {
        Self(MsQueue::new(), CachePadded::new(CAPACITY.into()))
    }

    fn put(&self, value: u64) {
        poll(|| self.1.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(1)).ok());
        self.0.push(value);
    }

    fn take(&self) -> u64 {
        let value = poll(|| self.0.pop());
        self.1.fetch_add(1, Relaxed);
        value
    }
}

impl Buffer for ArrayQueue<u64> {
    fn empty() -> Self {
        Self::new(CAPACITY)
    }

    fn put(&self, value: u64) {
        poll(|| self.push(value).ok());
    }

    fn take(&self) -> u64 {
        poll(|| self.pop())
    }
}
