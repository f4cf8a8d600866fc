//! Channels, for threads.

use crate::workloads::channel::Channel;
use latchless::blocking::{BoundedBuffer, Semaphore};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

pub(super) const OPEN: &str = "both ends live for the whole run";

macro_rules! like_crossbeam {
    ($($name:ident = $($module:ident)::+;)*) => {$(
        pub(crate) struct $name(pub(super) $($module)::+::Sender<u64>, pub(super) $($module)::+::Receiver<u64>);

        impl Channel for $name {
            fn new(capacity: Option<usize>) -> Self {
                let (sender, receiver) = capacity.map_or_else($($module)::+::unbounded, $($module)::+::bounded);
                Self(sender, receiver)
            }

            #[inline]
            fn send(&self, value: u64) {
                self.0.send(value).expect(OPEN);
            }

            fn receiver(&self, _is_alone: bool) -> impl FnMut() -> u64 {
                || self.1.recv().expect(OPEN)
            }

            fn recv_timeout(&self, timeout: Duration) -> Option<u64> {
                self.1.recv_timeout(timeout).ok()
            }
        }
    )*};
}

like_crossbeam! {
    OurChannel = latchless::channel;
    Crossbeam = crossbeam_channel;
    Kanal = kanal;
    Flume = flume;
}

type Ends<F> = (crossfire::MTx<F>, crossfire::MRx<F>);

/// Its flavors for any number of senders and receivers. It has no rendezvous.
pub(crate) enum Crossfire {
    Unbounded(Ends<crossfire::mpmc::List<u64>>),
    Bounded(Ends<crossfire::mpmc::Array<u64>>),
}

impl Channel for Crossfire {
    fn new(capacity: Option<usize>) -> Self {
        match capacity {
            None => Self::Unbounded(crossfire::mpmc::unbounded_blocking()),
            Some(capacity) => Self::Bounded(crossfire::mpmc::bounded_blocking(capacity)),
        }
    }

    #[inline]
    fn send(&self, value: u64) {
        match self {
            Self::Unbounded((sender, _)) => sender.send(value).expect(OPEN),
            Self::Bounded((sender, _)) => sender.send(value).expect(OPEN),
        }
    }

    fn receiver(&self, _is_alone: bool) -> impl FnMut() -> u64 {
        move || match self {
            Self::Unbounded((_, receiver)) => receiver.recv().expect(OPEN),
            Self::Bounded((_, receiver)) => receiver.recv().expect(OPEN),
        }
    }

    fn recv_timeout(&self, timeout: Duration) -> Option<u64> {
        match self {
            Self::Unbounded((_, receiver)) => receiver.recv_timeout(timeout).ok(),
            Self::Bounded((_, receiver)) => receiver.recv_timeout(timeout).ok(),
        }
    }
}

enum StdSender {
    Unbounded(mpsc::Sender<u64>),
    Bounded(mpsc::SyncSender<u64>),
}

/// It has one receiver, which several threads share through a mutex.
pub(crate) struct Std(StdSender, Mutex<mpsc::Receiver<u64>>);

impl Channel for Std {
    fn new(capacity: Option<usize>) -> Self {
        let Some(capacity) = capacity else {
            let (sender, receiver) = mpsc::channel();
            return Self(StdSender::Unbounded(sender), receiver.into());
        };
        let (sender, receiver) = mpsc::sync_channel(capacity);
        Self(StdSender::Bounded(sender), receiver.into())
    }

    #[inline]
    fn send(&self, value: u64) {
        match &self.0 {
            StdSender::Unbounded(sender) => sender.send(value).expect(OPEN),
            StdSender::Bounded(sender) => sender.send(value).expect(OPEN),
        }
    }

    fn receiver(&self, is_alone: bool) -> impl FnMut() -> u64 {
        let lock = || self.1.lock().expect("no contender panics");
        let for_good = is_alone.then(lock);
        move || for_good.as_ref().map_or_else(|| lock().recv(), |own| own.recv()).expect(OPEN)
    }

    fn recv_timeout(&self, timeout: Duration) -> Option<u64> {
        self.1.lock().expect("no contender panics").recv_timeout(timeout).ok()
    }
}

/// A `BoundedBuffer`. For a rendezvous it has one slot, and a sender waits until a message has been taken.
pub(crate) struct Buffered {
    buffer: BoundedBuffer<u64>,
    taken: Option<Semaphore>,
}

impl Channel for Buffered {
    fn new(capacity: Option<usize>) -> Self {
        let buffer =
            BoundedBuffer::new(capacity.map_or(Semaphore::MAX_PERMITS / 2, |slots| slots.max(1)));
        Self { buffer, taken: (capacity == Some(0)).then(|| Semaphore::new(0)) }
    }

    #[inline]
    fn send(&self, value: u64) {
        self.buffer.push(value).expect(OPEN);
        if let Some(taken) = &self.taken {
            taken.acquire().forget();
        }
    }

    fn receiver(&self, _is_alone: bool) -> impl FnMut() -> u64 {
        || self.acknowledge(self.buffer.pop().expect(OPEN))
    }

    fn recv_timeout(&self, timeout: Duration) -> Option<u64> {
        self.buffer.pop_timeout(timeout).ok().map(|value| self.acknowledge(value))
    }
}

impl Buffered {
    #[inline]
    fn acknowledge(&self, value: u64) -> u64 {
        if let Some(taken) = &self.taken {
            taken.release(1);
        }
        value
    }
}
