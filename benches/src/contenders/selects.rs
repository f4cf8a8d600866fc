//! The `select!` macros.

use super::channels::{Crossbeam, OPEN, OurChannel};
use crate::workloads::channel::Channel;
use crate::workloads::select::Channels;
use latchless::blocking::{BoundedBuffer, Semaphore};

macro_rules! selecting {
    ($channel:ident = $($module:ident)::+) => {
        selecting!($channel, [$($module)::+::select], 2, 0 1);
        selecting!($channel, [$($module)::+::select], 8, 0 1 2 3 4 5 6 7);
    };
    ($channel:ident, [$select:path], $len:literal, $($index:literal)*) => {
        impl Channels<$len> for [$channel; $len] {
            fn new(capacity: usize) -> Self {
                std::array::from_fn(|_| Channel::new(Some(capacity)))
            }

            #[inline]
            fn send(&self, channel: usize, value: u64) {
                self[channel].send(value);
            }

            #[inline]
            fn select(&self) -> u64 {
                $select! { $(recv(self[$index].1) -> value => value.expect(OPEN),)* }
            }
        }
    };
}

selecting!(OurChannel = latchless::channel);
selecting!(Crossbeam = crossbeam_channel);

/// Buffers, and a semaphore that counts the messages in them all.
pub(crate) struct Counted<const N: usize>([BoundedBuffer<u64>; N], Semaphore);

impl<const N: usize> Channels<N> for Counted<N> {
    fn new(capacity: usize) -> Self {
        Self(std::array::from_fn(|_| BoundedBuffer::new(capacity)), Semaphore::new(0))
    }

    fn send(&self, channel: usize, value: u64) {
        self.0[channel].push(value).expect(OPEN);
        self.1.release(1);
    }

    fn select(&self) -> u64 {
        self.1.acquire().forget();
        self.0.iter().find_map(|buffer| buffer.try_pop().ok()).expect("it has counted one")
    }
}
