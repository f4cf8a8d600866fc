//! Channels, for tasks.

use super::channels::{Flume, Kanal, OPEN, OurChannel};
use crate::workloads::channel::Channel;
use crate::workloads::tasks::AsyncChannel;
use crossfire::mpmc::{Array, List};
use crossfire::{MAsyncRx, MAsyncTx, MTx};
use std::collections::VecDeque;
use tokio::sync::Semaphore;

macro_rules! async_channel {
    ($name:ty, $new:expr, |$ends:ident, $value:ident| $send:expr, $recv:expr) => {
        impl AsyncChannel for $name {
            fn new(capacity: Option<usize>) -> Self {
                $new(capacity)
            }

            #[inline]
            async fn send(&self, $value: u64) {
                let $ends = self;
                $send.await.expect(OPEN);
            }

            #[inline]
            async fn recv(&self) -> u64 {
                let $ends = self;
                $recv.await.expect(OPEN)
            }
        }
    };
}

pub(crate) type Smol = (async_channel::Sender<u64>, async_channel::Receiver<u64>);

fn smol(capacity: Option<usize>) -> Smol {
    capacity.map_or_else(async_channel::unbounded, async_channel::bounded)
}

async_channel!(
    OurChannel,
    Channel::new,
    |ends, value| ends.0.send_async(value),
    ends.1.recv_async()
);
async_channel!(Flume, Channel::new, |ends, value| ends.0.send_async(value), ends.1.recv_async());
async_channel!(
    Kanal,
    Channel::new,
    |ends, value| ends.0.as_async().send(value),
    ends.1.as_async().recv()
);
async_channel!(Smol, smol, |ends, value| ends.0.send(value), ends.1.recv());

pub(crate) enum AsyncCrossfire {
    Unbounded((MTx<List<u64>>, MAsyncRx<List<u64>>)),
    Bounded((MAsyncTx<Array<u64>>, MAsyncRx<Array<u64>>)),
}

impl AsyncChannel for AsyncCrossfire {
    fn new(capacity: Option<usize>) -> Self {
        match capacity {
            None => Self::Unbounded(crossfire::mpmc::unbounded_async()),
            Some(capacity) => Self::Bounded(crossfire::mpmc::bounded_async(capacity)),
        }
    }

    #[inline]
    async fn send(&self, value: u64) {
        match self {
            Self::Unbounded((sender, _)) => sender.send(value).expect(OPEN),
            Self::Bounded((sender, _)) => sender.send(value).await.expect(OPEN),
        }
    }

    #[inline]
    async fn recv(&self) -> u64 {
        match self {
            Self::Unbounded((_, receiver)) => receiver.recv().await.expect(OPEN),
            Self::Bounded((_, receiver)) => receiver.recv().await.expect(OPEN),
        }
    }
}

/// Dijkstra's bounded buffer, on tokio's semaphores.
pub(crate) struct TokioBuffer {
    items: parking_lot::Mutex<VecDeque<u64>>,
    empty: Semaphore,
    full: Semaphore,
}

impl AsyncChannel for TokioBuffer {
    fn new(capacity: Option<usize>) -> Self {
        let empty = Semaphore::new(capacity.unwrap_or(Semaphore::MAX_PERMITS));
        Self { items: Default::default(), empty, full: Semaphore::new(0) }
    }

    async fn send(&self, value: u64) {
        self.empty.acquire().await.expect(OPEN).forget();
        self.items.lock().push_back(value);
        self.full.add_permits(1);
    }

    async fn recv(&self) -> u64 {
        self.full.acquire().await.expect(OPEN).forget();
        let value = self.items.lock().pop_front().expect("a permit stands for an item");
        self.empty.add_permits(1);
        value
    }
}
