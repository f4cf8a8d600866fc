//! Bounded buffers and rings.

use crate::workloads::buffer::{Buffer, CAPACITY};
use crate::workloads::spsc::{Ring, poll};
use crossbeam_queue::ArrayQueue;
use latchless::BoundedQueue;
use latchless::blocking::{BoundedBuffer, Condition, Monitor};
use latchless_stm::{TQueue, atomically};
use std::collections::VecDeque;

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

/// `stm` has no queue, so its users keep one in a variable.
impl Buffer for stm::TVar<VecDeque<u64>> {
    fn empty() -> Self {
        Self::new(VecDeque::new())
    }

    fn put(&self, value: u64) {
        stm::atomically(|tx| {
            let mut items = self.read(tx)?;
            stm::guard(items.len() < CAPACITY)?;
            items.push_back(value);
            self.write(tx, items)
        });
    }

    fn take(&self) -> u64 {
        stm::atomically(|tx| {
            let mut items = self.read(tx)?;
            let value = stm::unwrap_or_retry(items.pop_front())?;
            self.write(tx, items).map(|()| value)
        })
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

macro_rules! polled {
    ($($ty:ty),*) => {$(
        impl Buffer for $ty {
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
    )*};
}

polled!(BoundedQueue<u64>, ArrayQueue<u64>);

pub(crate) struct OurRing;

impl Ring for OurRing {
    fn ends(
        capacity: usize,
    ) -> (impl FnMut(u64) -> bool + Send, impl FnMut() -> Option<u64> + Send) {
        let (mut producer, mut consumer) = latchless::spsc::ring(capacity);
        (move |value| producer.push(value).is_ok(), move || consumer.pop())
    }
}

pub(crate) struct Rtrb;

impl Ring for Rtrb {
    fn ends(
        capacity: usize,
    ) -> (impl FnMut(u64) -> bool + Send, impl FnMut() -> Option<u64> + Send) {
        let (mut producer, mut consumer) = rtrb::RingBuffer::new(capacity);
        (move |value| producer.push(value).is_ok(), move || consumer.pop().ok())
    }
}

impl Ring for BoundedBuffer<u64> {
    fn ends(
        capacity: usize,
    ) -> (impl FnMut(u64) -> bool + Send, impl FnMut() -> Option<u64> + Send) {
        let [producer, consumer] = std::array::repeat(std::sync::Arc::new(Self::new(capacity)));
        (move |value| producer.push(value).is_ok(), move || consumer.pop())
    }
}
