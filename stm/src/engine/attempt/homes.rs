//! Places for inline values that are read by reference. The variable's own words will not do: they change.

use crate::engine::KEPT_CAPACITY;
use latchless::sync::word;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;
use std::mem::MaybeUninit;

const CHUNK: usize = 256;

#[repr(align(16))]
struct Chunk(#[expect(dead_code, reason = "it is only room")] [MaybeUninit<u64>; CHUNK]);

#[derive(Default)]
pub(super) struct Homes {
    /// Each is an empty vector with room for one chunk, so it never moves, and no reference to it is made.
    chunks: Vec<Vec<Chunk>>,
    /// Words in use.
    len: usize,
    /// Beyond `KEPT_CAPACITY` words, equal values share a home, so repeated reads take no memory. By the value's hash.
    shared: FxHashMap<u64, (*const u64, usize)>,
}

impl Homes {
    /// Returns a copy of `words`, as `Words::unpack_at` asks. It stays in place and unchanged until `clear`.
    #[inline]
    pub(super) fn place(&mut self, words: &[u64]) -> *const u64 {
        if self.len < KEPT_CAPACITY { self.push(words) } else { self.share(words) }
    }

    #[cold]
    fn share(&mut self, words: &[u64]) -> *const u64 {
        let hash = FxBuildHasher.hash_one(words);
        // SAFETY: `push` has written each word that this is asked for.
        let word_at = |home: *const u64, index| unsafe { word::pack(home.add(index)) };
        if let Some(&(home, len)) = self.shared.get(&hash)
            && (0..len).map(|index| word_at(home, index)).eq(words.iter().copied())
        {
            return home;
        }
        let home = self.push(words);
        self.shared.insert(hash, (home, words.len()));
        home
    }

    #[inline]
    fn push(&mut self, words: &[u64]) -> *const u64 {
        // That aligns them, and keeps them in one chunk.
        let start = self.len.next_multiple_of(words.len().next_power_of_two());
        if start / CHUNK == self.chunks.len() {
            self.chunks.push(Vec::with_capacity(1));
        }
        self.len = start + words.len();
        let chunk = self.chunks[start / CHUNK].as_mut_ptr().cast::<MaybeUninit<u64>>();
        // SAFETY: the words are within the chunk, and nothing borrows those.
        unsafe {
            let home = chunk.add(start % CHUNK);
            words
                .iter()
                .enumerate()
                .for_each(|(index, &it)| home.add(index).write(word::unpack(it)));
            home.cast()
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
