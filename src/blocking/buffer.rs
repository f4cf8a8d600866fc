//! Dijkstra's bounded buffer: a semaphore of empty slots, one of full slots, and a mutex.
//!
//! A thread takes its slot before the mutex; the other order deadlocks. Closing adds one extra permit
//! to each semaphore, which every thread that finds nothing to do passes on, so all waiters wake.

use super::{Permit, Semaphore};
use crate::sync::{Mutex, MutexGuard};
use std::collections::VecDeque;
use std::sync::PoisonError;
use std::time::Duration;
use std::{error, fmt};

/// A first-in, first-out buffer on which producers wait while it is full, and consumers while it is
/// empty.
///
/// **Progress:** yes. **Bounded waiting:** yes, as on [`Semaphore::new`]. **FIFO:** elements, yes;
/// waiting threads can be overtaken. **Memory:** follows the length. Up to 4 KiB is kept for reuse, or room
/// for four elements if that is more, and what two semaphores keep.
///
/// ```
/// let buffer = latchless::blocking::BoundedBuffer::new(2);
/// let received: Vec<_> = std::thread::scope(|s| {
///     s.spawn(|| {
///         (1..=5).for_each(|n| buffer.push(n).unwrap());
///         buffer.close();
///     });
///     std::iter::from_fn(|| buffer.pop()).collect()
/// });
/// assert_eq!(received, [1, 2, 3, 4, 5]);
/// ```
pub struct BoundedBuffer<T> {
    empty: Semaphore,
    full: Semaphore,
    contents: Mutex<Contents<T>>,
    capacity: usize,
}

struct Contents<T> {
    items: VecDeque<T>,
    is_closed: bool,
}

impl<T> Contents<T> {
    /// Halves the room once three quarters are unused, so each element pays for a constant share of copying.
    fn shrink(&mut self) {
        let (room, kept) = (self.items.capacity(), (4096 / size_of::<T>().max(1)).max(4));
        if size_of::<T>() > 0 && room > kept && self.items.len() <= room / 4 {
            self.items.shrink_to((room / 2).max(kept));
        }
    }
}

/// Why a push failed, with the element.
///
/// ```
/// use latchless::blocking::{BoundedBuffer, PopError, PushError};
///
/// let buffer = BoundedBuffer::new(1);
/// assert_eq!(buffer.try_pop(), Err(PopError::Empty));
/// assert_eq!([1, 2].map(|n| buffer.try_push(n)), [Ok(()), Err(PushError::Full(2))]);
/// buffer.close();
/// assert_eq!(buffer.push(3).unwrap_err().into_inner(), 3);
/// assert_eq!([(); 2].map(|()| buffer.try_pop()), [Ok(1), Err(PopError::Closed)]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushError<T> {
    /// There was no room in time.
    Full(T),
    /// The buffer is closed.
    Closed(T),
}

/// Why a pop failed. [`PushError`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PopError {
    /// There was no element in time.
    Empty,
    /// The buffer is closed, and has no element left.
    Closed,
}

impl<T> BoundedBuffer<T> {
    /// Makes a buffer for `capacity` elements.
    ///
    /// # Panics
    /// If `capacity` is zero, or not below [`Semaphore::MAX_PERMITS`].
    #[must_use]
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(
            (1..Semaphore::MAX_PERMITS).contains(&capacity),
            "`capacity` must be at least 1, and below `Semaphore::MAX_PERMITS`"
        );
        let contents = Mutex::new(Contents { items: VecDeque::new(), is_closed: false });
        Self { empty: Semaphore::new(capacity), full: Semaphore::new(0), contents, capacity }
    }

    /// Adds `value`, waiting for room. It fails only if the buffer is closed.
    pub fn push(&self, value: T) -> Result<(), PushError<T>> {
        self.put(Some(self.empty.acquire()), value)
    }

    /// Adds `value` if there is room now. Room that another operation is still making, or has
    /// claimed, does not count.
    pub fn try_push(&self, value: T) -> Result<(), PushError<T>> {
        self.put(self.empty.try_acquire(), value)
    }

    /// Adds `value`, waiting at most `timeout` for room.
    pub fn push_timeout(&self, value: T, timeout: Duration) -> Result<(), PushError<T>> {
        self.put(self.empty.acquire_timeout(timeout), value)
    }

    /// Takes the oldest element, waiting for one. Returns `None` once the buffer is closed and empty.
    pub fn pop(&self) -> Option<T> {
        self.take(Some(self.full.acquire())).ok()
    }

    /// Takes the oldest element if there is one now. One that another operation is still adding, or
    /// has claimed, does not count.
    pub fn try_pop(&self) -> Result<T, PopError> {
        self.take(self.full.try_acquire())
    }

    /// Takes the oldest element, waiting at most `timeout` for one.
    pub fn pop_timeout(&self, timeout: Duration) -> Result<T, PopError> {
        self.take(self.full.acquire_timeout(timeout))
    }

    /// Makes all pushes fail from now on, and wakes every waiter. What is inside can still be popped.
    pub fn close(&self) {
        if !std::mem::replace(&mut self.contents().is_closed, true) {
            self.empty.release(1);
            self.full.release(1);
        }
    }

    /// Whether [`close`](Self::close) has been called.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.contents().is_closed
    }

    /// How many elements there are. Other threads may change that at once.
    #[must_use]
    pub fn len(&self) -> usize {
        self.contents().items.len()
    }

    /// Whether there is no element. Other threads may change that at once.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most elements that it holds.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    fn put(&self, slot: Option<Permit<'_>>, value: T) -> Result<(), PushError<T>> {
        let mut contents = self.contents();
        if contents.is_closed {
            return Err(PushError::Closed(value));
        }
        let Some(slot) = slot else { return Err(PushError::Full(value)) };
        contents.items.push_back(value);
        drop(contents);
        slot.forget();
        self.full.release(1);
        Ok(())
    }

    fn take(&self, slot: Option<Permit<'_>>) -> Result<T, PopError> {
        let mut contents = self.contents();
        if contents.is_closed && contents.items.is_empty() {
            return Err(PopError::Closed);
        }
        slot.ok_or(PopError::Empty)?.forget();
        let value = contents.items.pop_front().expect("a permit stands for an element");
        contents.shrink();
        drop(contents);
        self.empty.release(1);
        Ok(value)
    }

    fn contents(&self) -> MutexGuard<'_, Contents<T>> {
        // No user code runs under the lock, so poison tells nothing.
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> fmt::Debug for BoundedBuffer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoundedBuffer")
            .field("len", &self.len())
            .field("capacity", &self.capacity)
            .finish_non_exhaustive()
    }
}

impl<T> PushError<T> {
    /// The element that was not added.
    pub fn into_inner(self) -> T {
        let (Self::Full(value) | Self::Closed(value)) = self;
        value
    }
}

impl<T> fmt::Display for PushError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if matches!(self, Self::Full(_)) {
            "the buffer is full"
        } else {
            "the buffer is closed"
        })
    }
}

impl fmt::Display for PopError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Empty {
            "the buffer is empty"
        } else {
            "the buffer is closed and empty"
        })
    }
}

impl<T: fmt::Debug> error::Error for PushError<T> {}

impl error::Error for PopError {}
