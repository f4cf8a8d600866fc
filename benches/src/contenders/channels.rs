//! Channels, for threads.

use crate::workloads::channel::{Channel, Message};
use latchless::blocking::{BoundedBuffer, Semaphore};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

pub(super) const OPEN: &str = "both ends live for the whole run";

macro_rules! like_crossbeam {
    ($($name:ident = $($module:ident)::+;)*) => {$(
        pub(crate) struct $name<M = u64>(pub(super) $($module)::+::Sender<M>, pub(super) $($module)::+::Receiver<M>);

        impl<M: Message> Channel for $name<M> {
            fn new(capacity: Option<usize>) -> Self {
                let (sender, receiver) = capacity.map_or_else($($module)::+::unbounded, $($module)::+::bounded);
                Self(sender, receiver)
            }

            #[inline]
            fn send(&self, value: u64) {
                self.0.send(M::wrap(value)).expect(OPEN);
            }

            fn receiver(&self, _is_alone: bool) -> impl FnMut() -> u64 {
                || self.1.recv().expect(OPEN).unwrap()
            }

            fn recv_timeout(&self, timeout: Duration) -> Option<u64> {
                self.1.recv_timeout(timeout).ok().map(M::unwrap)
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
pub(crate) enum Crossfire<M: Message = u64> {
    Unbounded(Ends<crossfire::mpmc::List<M>>),
    Bounded(Ends<crossfire::mpmc::Array<M>>),
}

impl<M: Message> Channel for Crossfire<M> {
    fn new(capacity: Option<usize>) -> Self {
        match capacity {
            None => Self::Unbounded(crossfire::mpmc::unbounded_blocking()),
            Some(capacity) => Self::Bounded(crossfire::mpmc::bounded_blocking(capacity)),
        }
    }

    #[inline]
    fn send(&self, value: u64) {
        match self {
            Self::Unbounded((sender, _)) => sender.send(M::wrap(value)).expect(OPEN),
            Self::Bounded((sender, _)) => sender.send(M::wrap(value)).expect(OPEN),
        }
    }

    fn receiver(&self, _is_alone: bool) -> impl FnMut() -> u64 {
        move || match self {
            Self::Unbounded((_, receiver)) => receiver.recv().expect(OPEN).unwrap(),
            Self::Bounded((_, receiver)) => receiver.recv().expect(OPEN).unwrap(),
        }
    }

    fn recv_timeout(&self, timeout: Duration) -> Option<u64> {
        match self {
            Self::Unbounded((_, receiver)) => receiver.recv_timeout(timeout).ok().map(M::unwrap),
            Self::Bounded((_, receiver)) => receiver.recv_timeout(timeout).ok().map(M::unwrap),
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
pub(crate) struct Buffered<M = u64> {
    buffer: BoundedBuffer<M>,
    taken: Option<Semaphore>,
}

impl<M: Message> Channel for Buffered<M> {
    fn new(capacity: Option<usize>) -> Self {
        let buffer =
            BoundedBuffer::new(capacity.map_or(Semaphore::MAX_PERMITS / 2, |slots| slots.max(1)));
        Self { buffer, taken: (capacity == Some(0)).then(|| Semaphore::new(0)) }
    }

    #[inline]
    fn send(&self, value: u64) {
        self.buffer.push(M::wrap(value)).expect(OPEN);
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

impl<M: Message> Buffered<M> {
    #[inline]
    fn acknowledge(&self, message: M) -> u64 {
        if let Some(taken) = &self.taken {
            taken.release(1);
        }
        message.unwrap()
    }
}
