//! Stacks and queues.

use super::locks::Lock;
use crate::workloads::collection::Collection;
use concurrent_queue::ConcurrentQueue;
use crossbeam_queue::{ArrayQueue, SegQueue};
use latchless::reclaim::Reclaim;
use latchless::{BoundedQueue, MsQueue, Queue, Stack};
use std::collections::VecDeque;

/// A `Vec` under a lock.
#[derive(Default)]
pub(crate) struct LockedStack<L>(L);

/// A `VecDeque` under a lock.
#[derive(Default)]
pub(crate) struct LockedQueue<L>(L);

/// Implements `Collection` for an unbounded type, from its push and its pop.
macro_rules! unbounded {
    ($([$($params:tt)*] $ty:ty: |$this:ident, $value:ident| $push:expr, $pop:expr;)*) => {$(
        impl<$($params)*> Collection for $ty {
            fn with_capacity(_: usize) -> Self {
                Self::default()
            }

            #[inline]
            fn push(&self, $value: u64) {
                let $this = self;
                $push;
            }

            #[inline]
            fn pop(&self) -> Option<u64> {
                let $this = self;
                $pop
            }
        }
    )*};
}

unbounded! {
    [R: Reclaim] Stack<u64, R>: |it, value| it.push(value), it.pop();
    [R: Reclaim] MsQueue<u64, R>: |it, value| it.push(value), it.pop();
    [] lockfree::stack::Stack<u64>: |it, value| it.push(value), it.pop();
    [] lockfree::queue::Queue<u64>: |it, value| it.push(value), it.pop();
    [] sdd::Stack<u64>: |it, value| it.push(value), it.pop().map(|entry| **entry);
    [] sdd::Queue<u64>: |it, value| it.push(value), it.pop().map(|entry| **entry);
    [E: Element] Queue<E>: |it, value| it.push(E::wrap(value)), it.pop().map(E::unwrap);
    [E: Element] SegQueue<E>: |it, value| it.push(E::wrap(value)), it.pop().map(E::unwrap);
    [] Lscq: |it, value| it.0.enqueue(value), it.0.dequeue();
    [] Concurrent: |it, value| it.0.push(value).expect("it is open"), it.0.pop().ok();
    [L: Lock<Data = Vec<u64>>] LockedStack<L>:
        |it, value| it.0.with(|stack| stack.push(value)), it.0.with(Vec::pop);
    [E: Element, L: Lock<Data = VecDeque<E>>] LockedQueue<L>:
        |it, value| it.0.with(|queue| queue.push_back(E::wrap(value))), it.0.with(VecDeque::pop_front).map(E::unwrap);
}

/// A number, as an element of some size.
pub(crate) trait Element: Send {
    fn wrap(value: u64) -> Self;
    fn unwrap(self) -> u64;
}

impl<const N: usize> Element for [u64; N] {
    #[inline]
    fn wrap(value: u64) -> Self {
        [value; N]
    }

    #[inline]
    fn unwrap(self) -> u64 {
        // Keeps the compiler from copying only one word of a large element.
        if N == 1 { self[0] } else { std::hint::black_box(&self)[0] }
    }
}

/// Nikolaev's linked rings, of the LCRQ family.
pub(crate) struct Lscq(lfqueue::UnboundedQueue<u64>);

impl Default for Lscq {
    fn default() -> Self {
        Self(lfqueue::UnboundedQueue::with_segment_size(1024))
    }
}

pub(crate) struct Concurrent(ConcurrentQueue<u64>);

impl Default for Concurrent {
    fn default() -> Self {
        Self(ConcurrentQueue::unbounded())
    }
}

macro_rules! bounded {
    ($($ty:ty),*) => {$(
        impl<E: Element> Collection for $ty {
            fn with_capacity(capacity: usize) -> Self {
                Self::new(capacity)
            }

            #[inline]
            fn push(&self, value: u64) {
                while self.push(E::wrap(value)).is_err() {
                    std::thread::yield_now();
                }
            }

            #[inline]
            fn pop(&self) -> Option<u64> {
                self.pop().map(E::unwrap)
            }
        }
    )*};
}

bounded!(ArrayQueue<E>, BoundedQueue<E>);
