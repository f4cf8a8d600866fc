//! Garbage that waits for the readers that were running when it was made.
//!
//! ```text
//!  oldest                                           newest
//!  |---- safe ----|---- seen by a scan ----|---- not yet ----|
//!                 ^ reader A    ^ reader B
//! ```
//!
//! A scan notes each reader that it finds for the first time, beside the first item that no earlier scan
//! has seen. The reader began after that earlier scan, so it cannot hold anything older. An item is safe
//! once a scan has seen it and every reader noted at or before it has left.

use super::threads::is_open;
use std::collections::VecDeque;
use std::ops::Range;

/// Items that an emptied bag keeps room for.
const KEPT_ROOM: usize = 1024;

#[derive(Clone, Copy)]
struct Reader {
    slot: usize,
    /// Its span's count, which changes when it leaves.
    span: u64,
    /// The number of the oldest item that it may hold.
    holds_from: u64,
}

/// Items are numbered from the first that was ever added.
pub(super) struct Bag<T> {
    items: VecDeque<T>,
    /// The numbers at which the items begin, the safe ones end, and the scanned ones end.
    first: u64,
    safe_end: u64,
    scanned_end: u64,
    /// In the order of their slots.
    readers: Vec<Reader>,
    /// Room for the next scan's readers.
    spare: Vec<Reader>,
}

impl<T> Bag<T> {
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(super) fn safe_len(&self) -> usize {
        (self.safe_end - self.first) as usize
    }

    #[inline]
    pub(super) fn append(&mut self, items: &mut Vec<T>) {
        for item in items.drain(..) {
            self.items.push_back(item);
        }
    }

    /// Finds out which items are safe. `spans` shows its argument each slot and span, in the order of the slots.
    pub(super) fn scan(&mut self, spans: impl FnOnce(&mut dyn FnMut(usize, u64))) {
        std::mem::swap(&mut self.readers, &mut self.spare);
        self.readers.clear();
        spans(&mut |slot, span| {
            if is_open(span) {
                let known = self.spare.binary_search_by_key(&(slot, span), |it| (it.slot, it.span));
                let holds_from = known.map_or(self.scanned_end, |at| self.spare[at].holds_from);
                self.readers.push(Reader { slot, span, holds_from });
            }
        });
        self.scanned_end = self.first + self.items.len() as u64;
        self.safe_end =
            self.readers.iter().map(|reader| reader.holds_from).min().unwrap_or(self.scanned_end);
    }

    /// Gives `receive` the oldest safe items, up to `most`.
    #[inline]
    pub(super) fn take_safe(&mut self, most: usize, mut receive: impl FnMut(T)) {
        for _ in 0..most.min(self.safe_len()) {
            self.first += 1;
            receive(self.items.pop_front().expect("the safe items are there"));
        }
        if self.items.capacity() > KEPT_ROOM && self.items.len() < self.items.capacity() / 16 {
            self.items.shrink_to(KEPT_ROOM.max(2 * self.items.len()));
        }
    }

    /// The items at `places` in the order of `take_safe`, as far as they are safe.
    #[inline]
    pub(super) fn upcoming(&self, places: Range<usize>) -> impl Iterator<Item = &T> {
        (places.start..places.end.min(self.safe_len())).map(|place| &self.items[place])
    }
}

impl<T> Default for Bag<T> {
    fn default() -> Self {
        let (items, readers, spare) = Default::default();
        Self { items, first: 0, safe_end: 0, scanned_end: 0, readers, spare }
    }
}
