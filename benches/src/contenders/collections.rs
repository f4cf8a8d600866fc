//! Stacks and queues.

use super::locks::Lock;
use crate::workloads::collection::Collection;
use crossbeam_queue::{ArrayQueue, SegQueue};
use latchless::reclaim::Reclaim;
use latchless::{MsQueue, Stack};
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
    [] SegQueue<u64>: |it, value| it.push(value), it.pop();
    [L: Lock<Data = Vec<u64>>] LockedStack<L>:
        |it, value| it.0.with(|stack| stack.push(value)), it.0.with(Vec::pop);
    [L: Lock<Data = VecDeque<u64>>] LockedQueue<L>:
        |it, value| it.0.with(|queue| queue.push_back(value)), it.0.with(VecDeque::pop_front);
}

impl Collection for ArrayQueue<u64> {
    fn with_capacity(capacity: usize) -> Self {
        Self::new(capacity)
    }

    #[inline]
    fn push(&self, value: u64) {
        while self.push(value).is_err() {
            std::thread::yield_now();
        }
    }

    #[inline]
    fn pop(&self) -> Option<u64> {
        self.pop()
    }
}
