//! Garbage that waits for the readers that were running when it was made.

use super::KEPT_ROOM;
use std::collections::VecDeque;
use std::ops::Range;

pub(super) struct Bag<T> {
    /// Each with its epoch, oldest first.
    items: VecDeque<(u64, T)>,
    /// How many of them no reader can hold.
    safe_len: usize,
}

impl<T> Bag<T> {
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(super) fn safe_len(&self) -> usize {
        self.safe_len
    }

    /// `epoch` was loaded after the items became unreachable, and under this bag's lock.
    #[inline]
    pub(super) fn add(&mut self, epoch: u64, items: impl IntoIterator<Item = T>) {
        for item in items {
            self.items.push_back((epoch, item));
        }
    }

    /// Follows a scan, which has found that no reader is older than `horizon`.
    pub(super) fn release_before(&mut self, horizon: u64) {
        self.safe_len = self.safe_len.max(self.items.partition_point(|item| item.0 < horizon));
    }

    /// Gives `receive` the oldest safe items, up to `most`.
    #[inline]
    pub(super) fn take_safe(&mut self, most: usize, mut receive: impl FnMut(T)) {
        for _ in 0..most.min(self.safe_len) {
            self.safe_len -= 1;
            receive(self.items.pop_front().expect("the safe items are there").1);
        }
        if self.items.capacity() > 2 * KEPT_ROOM && self.len() < self.items.capacity() / 16 {
            self.items.shrink_to(2 * KEPT_ROOM.max(self.len()));
        }
    }

    /// The items at `places` in the order of `take_safe`, as far as they are safe.
    #[inline]
    pub(super) fn upcoming(&self, places: Range<usize>) -> impl Iterator<Item = &T> {
        (places.start..places.end.min(self.safe_len)).map(|place| &self.items[place].1)
    }
}

impl<T> Default for Bag<T> {
    fn default() -> Self {
        Self { items: VecDeque::new(), safe_len: 0 }
    }
}
