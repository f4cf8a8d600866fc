//! A series of encoded changes, in chunks. Each chunk can be freed once it has been decoded or rewritten, so that the
//! data is never in memory twice.

use crate::durable::format::change::{self, Parsed};
use std::collections::VecDeque;

/// A chunk is longer only if it is one change.
const CHUNK: usize = 64 << 10;

#[derive(Clone, Default)]
pub(crate) struct Changes {
    chunks: VecDeque<Vec<u8>>,
    /// How many bytes of the first chunk have been popped.
    front: usize,
    bytes: u64,
}

impl Changes {
    /// The length of them all.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Parsed<'_>> {
        self.by_chunk().flatten()
    }

    pub(super) fn by_chunk(&self) -> impl Iterator<Item = impl Iterator<Item = Parsed<'_>>> {
        let mut front = self.front;
        self.chunks
            .iter()
            .map(move |chunk| change::parse(&chunk[std::mem::take(&mut front)..]).flatten())
    }

    #[inline]
    pub(crate) fn push(&mut self, change: &[u8]) {
        self.bytes += change.len() as u64;
        match self.chunks.back_mut() {
            Some(last) if last.len() + change.len() <= CHUNK => last.extend_from_slice(change),
            Some(last) => {
                last.shrink_to_fit();
                self.chunks.push_back(Vec::with_capacity(CHUNK.max(change.len())));
                self.chunks.back_mut().expect("it has just been added").extend_from_slice(change);
            }
            // As small as can be, since most names have one short change.
            None => self.chunks = [change.to_vec()].into(),
        }
    }

    /// Removes the first change, if there is one, and gives what `f` makes of it.
    #[inline]
    pub(crate) fn pop_with<R>(&mut self, f: impl FnOnce(Parsed<'_>) -> R) -> Option<R> {
        let first = self.chunks.front()?;
        let parsed = change::parse_first(&first[self.front..])?;
        let (len, result) = (parsed.bytes.len(), f(parsed));
        self.front += len;
        self.bytes -= len as u64;
        if self.front == first.len() {
            self.chunks.pop_front();
            self.front = 0;
        }
        Some(result)
    }

    /// Frees the room for more.
    pub(super) fn shrink(&mut self) {
        if let Some(last) = self.chunks.back_mut() {
            last.shrink_to_fit();
        }
    }

    fn into_chunks(mut self) -> impl Iterator<Item = Vec<u8>> {
        if let Some(first) = self.chunks.front_mut() {
            first.drain(..self.front);
        }
        self.chunks.into_iter()
    }

    /// Removes from each chunk the changes at these positions, which ascend. Says how many that were in all.
    pub(super) fn remove(&mut self, by_chunk: impl Iterator<Item = Vec<usize>>) -> usize {
        let mut removed = 0;
        for (chunk, positions) in std::mem::take(self).into_chunks().zip(by_chunk) {
            removed += positions.len();
            if positions.is_empty() {
                self.shrink();
                self.bytes += chunk.len() as u64;
                self.chunks.push_back(chunk);
                continue;
            }
            let mut positions = positions.into_iter().peekable();
            for (position, parsed) in change::parse(&chunk).flatten().enumerate() {
                if positions.next_if_eq(&position).is_none() {
                    self.push(parsed.bytes);
                }
            }
        }
        removed
    }
}
