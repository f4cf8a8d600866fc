//! Places for inline values that are read by reference. The variable's own word will not do: it changes.

use crate::engine::KEPT_CAPACITY;
use rustc_hash::FxHashMap;
use std::ptr::NonNull;

const CHUNK: usize = 256;

#[derive(Default)]
pub(super) struct Homes {
    /// A chunk never grows beyond its first capacity, so never moves.
    chunks: Vec<Vec<u64>>,
    len: usize,
    /// Once there are `KEPT_CAPACITY` homes, equal values share one, so repeated reads take no memory.
    shared: FxHashMap<u64, NonNull<u64>>,
}

impl Homes {
    /// Returns a word equal to `bits`, which stays in place and unchanged until `clear`.
    #[inline]
    pub(super) fn place(&mut self, bits: u64) -> NonNull<u64> {
        if self.len < KEPT_CAPACITY { self.push(bits) } else { self.share(bits) }
    }

    #[cold]
    fn share(&mut self, bits: u64) -> NonNull<u64> {
        self.shared.get(&bits).copied().unwrap_or_else(|| {
            let home = self.push(bits);
            self.shared.insert(bits, home);
            home
        })
    }

    #[inline]
    fn push(&mut self, bits: u64) -> NonNull<u64> {
        let (chunk, offset) = (self.len / CHUNK, self.len % CHUNK);
        if chunk == self.chunks.len() {
            self.chunks.push(Vec::with_capacity(CHUNK));
        }
        self.len += 1;
        // SAFETY: the offset is within the chunk's capacity, and nothing borrows that word. The chunk's
        // length stays zero, so no reference to its other words is made.
        unsafe {
            let home = NonNull::new_unchecked(self.chunks[chunk].as_mut_ptr().add(offset));
            home.write(bits);
            home
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        if std::mem::take(&mut self.len) > KEPT_CAPACITY {
            self.shrink();
        }
    }

    #[cold]
    fn shrink(&mut self) {
        self.chunks.truncate(KEPT_CAPACITY / CHUNK);
        self.chunks.shrink_to_fit();
        self.shared = FxHashMap::default();
    }
}
