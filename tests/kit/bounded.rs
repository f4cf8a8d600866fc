//! `BoundedQueue` as two kinds: with small elements in its cells, and with every element in a buffer.

use super::{Kind, Structure};
use latchless::BoundedQueue;
use latchless::reclaim::Tagged;
use std::cell::Cell;
use std::fmt::{self, Debug};

thread_local! {
    /// The capacity of this thread's next `Roomy`.
    pub static ROOM: Cell<usize> = const { Cell::new(if cfg!(any(loom, latchless_check)) { 6 } else { 300 }) };
}

/// Loom's elements are never small, so there they are boxed.
#[cfg(loom)]
type Stored<T> = Box<T>;
#[cfg(not(loom))]
type Stored<T> = T;

pub struct Padded<const BYTES: usize>;
pub type Bounded = Padded<0>;
pub type Buffered = Padded<9>;

impl<const BYTES: usize> Kind for Padded<BYTES> {
    type Of<T: Send> = Roomy<T, BYTES>;
    /// It needs no collection, as `Tagged` does not.
    type Scheme = Tagged;
    const FIFO: bool = true;
}

struct Element<T, const BYTES: usize>(Stored<T>, [u8; BYTES]);

fn unpad<T, const BYTES: usize>(element: Element<T, BYTES>) -> T {
    #[cfg(loom)]
    return *element.0;
    #[cfg(not(loom))]
    return element.0;
}

/// A `BoundedQueue` that the shared tests never fill. Its own tests do that.
pub struct Roomy<T, const BYTES: usize>(BoundedQueue<Element<T, BYTES>>);

impl<T: Send, const BYTES: usize> Structure<T> for Roomy<T, BYTES> {
    fn push(&self, value: T) {
        #[cfg(loom)]
        let value = Box::new(value);
        let result = self.0.push(Element(value, [0; BYTES]));
        assert!(result.is_ok(), "it refused an element although there was room");
    }

    fn pop(&self) -> Option<T> {
        self.0.pop().map(unpad)
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T, const BYTES: usize> Default for Roomy<T, BYTES> {
    fn default() -> Self {
        Self(BoundedQueue::new(ROOM.get()))
    }
}

impl<T: Send, const BYTES: usize> Extend<T> for Roomy<T, BYTES> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push(value));
    }
}

impl<T: Send, const BYTES: usize> FromIterator<T> for Roomy<T, BYTES> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let values = Vec::from_iter(values);
        let mut roomy = Self(BoundedQueue::new(ROOM.get() + values.len()));
        roomy.extend(values);
        roomy
    }
}

pub struct IntoIter<T, const BYTES: usize>(latchless::IntoIter<BoundedQueue<Element<T, BYTES>>>);

impl<T, const BYTES: usize> IntoIterator for Roomy<T, BYTES> {
    type Item = T;
    type IntoIter = IntoIter<T, BYTES>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(self.0.into_iter())
    }
}

impl<T, const BYTES: usize> Iterator for IntoIter<T, BYTES> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.next().map(unpad)
    }
}

impl<T, const BYTES: usize> Debug for IntoIter<T, BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<T, const BYTES: usize> Debug for Roomy<T, BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
