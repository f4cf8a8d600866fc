//! The wait-free queue and object, and what the object is weighed against.

use super::copy_and_cas::CopyAndCas;
use super::locks::Lock;
use crate::workloads::collection::{Port, Ported};
use crate::workloads::object::{Applier, Shared};
use latchless::wait_free::{Object, ObjectHandle, Queue, QueueHandle};

/// With `PATIENCE`, if that is not zero.
pub(crate) struct WaitFree<const PATIENCE: u8>(Queue<u64>);

impl<const PATIENCE: u8> Ported for WaitFree<PATIENCE> {
    fn new(capacity: usize, threads: usize) -> Self {
        Self(Queue::new(capacity, threads))
    }

    fn port(&self) -> impl Port {
        let mut handle = self.0.handle().expect("there is one for each thread");
        if PATIENCE > 0 {
            handle.set_patience(PATIENCE);
        }
        handle
    }
}

impl Port for QueueHandle<u64> {
    #[inline]
    fn push(&mut self, value: u64) {
        self.push(value).expect("the workload never fills it");
    }

    #[inline]
    fn pop(&mut self) -> Option<u64> {
        self.pop()
    }
}

impl<T: Clone + Send + Sync> Shared<T> for Object<T> {
    fn new(value: T, threads: usize) -> Self {
        Self::new(value, threads)
    }

    fn applier(&self) -> impl Applier<T> {
        self.handle().expect("there is one for each thread")
    }
}

impl<T: Clone> Applier<T> for ObjectHandle<T> {
    #[inline]
    fn apply(&mut self, operation: impl Fn(&mut T) -> u64 + Send + Sync + 'static) -> u64 {
        self.apply(operation)
    }
}

impl<T: Clone + Send + Sync> Shared<T> for CopyAndCas<T> {
    fn new(value: T, _: usize) -> Self {
        Self::from(value)
    }

    fn applier(&self) -> impl Applier<T> {
        self
    }
}

impl<T: Clone> Applier<T> for &CopyAndCas<T> {
    #[inline]
    fn apply(&mut self, operation: impl Fn(&mut T) -> u64) -> u64 {
        self.update(operation)
    }
}

/// The value under a lock. It is an `Option` because a long array has no default.
pub(crate) struct LockedObject<L>(L);

impl<T, L: Lock<Data = Option<T>>> Shared<T> for LockedObject<L> {
    fn new(value: T, _: usize) -> Self {
        let lock = L::default();
        lock.with(|data| *data = Some(value));
        Self(lock)
    }

    fn applier(&self) -> impl Applier<T> {
        self
    }
}

impl<T, L: Lock<Data = Option<T>>> Applier<T> for &LockedObject<L> {
    #[inline]
    fn apply(&mut self, operation: impl Fn(&mut T) -> u64) -> u64 {
        self.0.with(|data| data.as_mut().map_or(0, operation))
    }
}
