//! An attempt's pending writes, with constant-time look-up and nested rollback.

use crate::engine::KEPT_CAPACITY;
use crate::engine::variables::stamp::LOCKED;
use crate::engine::variables::{AnyBox, Kind, LONGEST_TAIL, Read, Stamp, Value, VarPtr};
use latchless::sync::tuned;
use rustc_hash::FxHashMap;

/// Up to this many writes, a scan is faster than hashing.
const SCAN_LIMIT: usize = tuned(12, 2);

/// The stamp of a write that stands for no read. No read has it, since it is locked.
pub(super) const UNREAD: Stamp = Stamp(LOCKED);

pub(super) struct Write {
    pub(super) var: VarPtr,
    /// A box is one that the log owns, unless `borrows_values`: the new one, or after a commit the replaced one.
    /// For a value with a tail, it is where that starts in `words`.
    pub(super) bits: u64,
    /// The stamp at which the variable was read, or `UNREAD`. Then the stamp that the commit has locked.
    pub(super) stamp: Stamp,
    /// The depth of the branch to which the value belongs.
    depth: u32,
    pub(super) kind: Kind,
}

impl Write {
    #[inline]
    pub(super) fn value(&self) -> Value {
        Value { bits: self.bits, kind: self.kind }
    }

    /// The value's first word and its tail, given the log's `words`.
    #[inline(always)]
    pub(super) fn split<'a>(&self, words: &'a [u64]) -> (u64, &'a [u64]) {
        if self.kind.tail_len() == 0 {
            return (self.bits, &[]);
        }
        let own = &words[self.bits as usize..self.bits as usize + 1 + self.kind.tail_len()];
        (own[0], &own[1..])
    }

    /// The kind changes only between a word and an addition.
    fn set(&mut self, Value { bits, kind }: Value, tail: &[u64], depth: u32, words: &mut [u64]) {
        (self.depth, self.kind) = (depth, kind);
        match self.kind.tail_len() {
            0 => self.bits = bits,
            len => {
                words[self.bits as usize] = bits;
                words[self.bits as usize + 1..][..len].copy_from_slice(&tail[..len]);
            }
        }
    }

    fn read(&self) -> Option<Read> {
        (self.stamp != UNREAD).then_some(Read { var: self.var, stamp: self.stamp })
    }
}

/// A value from an outer branch, which a rollback brings back.
struct Undo {
    position: usize,
    value: Value,
    tail: [u64; LONGEST_TAIL],
    depth: u32,
}

/// The state of a log at the start of a branch.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    writes: usize,
    words: usize,
    undo: usize,
    depth: u32,
}

/// Invariant: as for `ReadLog`.
#[derive(Default)]
pub(super) struct WriteLog {
    /// At most one for each variable.
    pub(super) writes: Vec<Write>,
    /// All words of each value that has a tail.
    pub(super) words: Vec<u64>,
    /// One bit for each variable written, by hash, which spares most look-ups the search.
    filter: u64,
    /// Up to this length, a write needs neither memory nor the index.
    quick_len: usize,
    /// The position of every write if there are more than `SCAN_LIMIT`, and otherwise empty.
    index: FxHashMap<VarPtr, usize>,
    /// How many branches are open.
    depth: u32,
    /// At most one for each write and open branch.
    undo: Vec<Undo>,
    /// Boxes that will never be committed, and that no other thread has seen.
    pub(super) discarded: Vec<AnyBox>,
}

impl WriteLog {
    #[inline(always)]
    pub(super) fn may_have(&self, var: VarPtr) -> bool {
        if cfg!(any(loom, latchless_check)) {
            // Addresses must not steer a model.
            return self.filter == u64::MAX || self.position(var).is_some();
        }
        // The first test spares an attempt that only reads the hash.
        self.filter != 0 && self.filter & filter_bit(var) != 0
    }

    /// Makes `may_have` say yes to everything, which sends each access of this attempt down its slow path.
    pub(super) fn fill_filter(&mut self) {
        self.filter = u64::MAX;
    }

    #[inline]
    pub(super) fn position(&self, var: VarPtr) -> Option<usize> {
        if self.writes.len() <= SCAN_LIMIT { self.scan(var) } else { self.look_up(var) }
    }

    /// `position`, for a short log.
    #[inline]
    pub(super) fn scan(&self, var: VarPtr) -> Option<usize> {
        self.writes.iter().position(|write| write.var == var)
    }

    #[inline(never)]
    fn look_up(&self, var: VarPtr) -> Option<usize> {
        self.index.get(&var).copied()
    }

    /// The value written to `var`, unless a rollback of the present branch would need it.
    #[inline]
    pub(super) fn own_value(&self, var: VarPtr) -> Option<Value> {
        let write = &self.writes[self.position(var)?];
        (write.depth >= self.depth).then(|| write.value())
    }

    /// Like `add`, but only where that is quick. Says whether it was.
    #[inline(always)]
    pub(super) fn try_add(&mut self, var: VarPtr, value: Value, tail: &[u64], read: Stamp) -> bool {
        let has_room = tail.is_empty() || self.words.capacity() - self.words.len() > tail.len();
        let is_quick = self.writes.len() < self.quick_len && has_room;
        if is_quick {
            // SAFETY: `quick_len` is never above the capacity.
            unsafe { std::hint::assert_unchecked(self.writes.len() < self.writes.capacity()) };
            self.push(var, value, tail, read);
        }
        is_quick
    }

    /// Adds a write of a variable that has none yet.
    pub(super) fn add(&mut self, var: VarPtr, value: Value, tail: &[u64], read: Stamp) {
        self.words.reserve(if tail.is_empty() { 0 } else { 1 + tail.len() });
        self.push(var, value, tail, read);
        self.quick_len = self.writes.capacity().min(SCAN_LIMIT);
        if self.writes.len() > SCAN_LIMIT {
            let known = self.index.len();
            self.index.extend(self.writes[known..].iter().map(|write| write.var).zip(known..));
        }
    }

    /// `words` has room for the value.
    #[inline(always)]
    fn push(&mut self, var: VarPtr, Value { mut bits, kind }: Value, tail: &[u64], stamp: Stamp) {
        if !tail.is_empty() {
            let (start, room) =
                (self.words.len(), &mut self.words.spare_capacity_mut()[..1 + tail.len()]);
            room[0].write(std::mem::replace(&mut bits, start as u64));
            room[1..].write_copy_of_slice(tail);
            // SAFETY: those words have just been written.
            unsafe { self.words.set_len(start + 1 + tail.len()) };
        }
        self.writes.push(Write { var, bits, stamp, depth: self.depth, kind });
        self.filter |= filter_bit(var);
    }

    /// Returns the first word of the value at `position`, and fills in its tail.
    pub(super) fn load(&self, position: usize, tail: &mut [u64]) -> u64 {
        let (bits, own) = self.writes[position].split(&self.words);
        tail.iter_mut().zip(own).for_each(|(to, from)| *to = *from);
        bits
    }

    pub(super) fn overwrite(&mut self, position: usize, value: Value, tail: &[u64]) {
        let Write { depth, kind, .. } = self.writes[position];
        if depth < self.depth {
            let mut tail = [0; _];
            let value = Value { bits: self.load(position, &mut tail), kind };
            self.undo.push(Undo { position, value, tail, depth });
        } else {
            self.discarded.extend(self.writes[position].value().into_box());
        }
        self.writes[position].set(value, tail, self.depth, &mut self.words);
    }

    /// The reads that the writes stand for.
    pub(super) fn reads(&self) -> impl Iterator<Item = Read> {
        self.writes.iter().filter_map(Write::read)
    }

    /// Whether those variables are unchanged and unlocked.
    #[inline(always)]
    pub(super) fn is_current(&self) -> bool {
        self.writes.iter().all(|write| {
            // SAFETY: by the invariant, the pointer is valid.
            write.stamp == UNREAD || unsafe { write.var.get() }.stamp().matches(write.stamp)
        })
    }

    #[inline]
    pub(super) fn begin_branch(&mut self) -> Mark {
        let mark = Mark {
            writes: self.writes.len(),
            words: self.words.len(),
            undo: self.undo.len(),
            depth: self.depth,
        };
        self.depth = self.depth.checked_add(1).expect("too many branches have panicked");
        mark
    }

    /// Gives the branch's writes to the enclosing one, with the undo records that this still needs.
    pub(super) fn keep_branch(&mut self, mark: Mark) {
        self.depth = mark.depth;
        for write in &mut self.writes[mark.writes..] {
            write.depth = mark.depth;
        }
        for undo in &self.undo[mark.undo..] {
            self.writes[undo.position].depth = mark.depth;
        }
        for undo in self.undo.extract_if(mark.undo.., |undo| undo.depth >= mark.depth) {
            self.discarded.extend(undo.value.into_box());
        }
    }

    /// The reads that the branch's writes stand for, which must outlast `roll_back`.
    pub(super) fn reads_since(&self, mark: Mark) -> impl Iterator<Item = Read> {
        self.writes[mark.writes..].iter().filter_map(Write::read)
    }

    pub(super) fn roll_back(&mut self, mark: Mark) {
        self.depth = mark.depth;
        for undo in self.undo.drain(mark.undo..).rev() {
            let write = &mut self.writes[undo.position];
            self.discarded.extend(write.value().into_box());
            write.set(undo.value, &undo.tail, undo.depth, &mut self.words);
        }
        self.words.truncate(mark.words);
        for write in self.writes.drain(mark.writes..) {
            self.index.remove(&write.var);
            self.discarded.extend(write.value().into_box());
        }
        if self.writes.len() <= SCAN_LIMIT {
            self.index.clear();
        }
    }

    /// Empties a log that has had only `try_add`, once the caller has taken `values`.
    #[inline(always)]
    pub(super) fn clear_simple(&mut self) {
        self.writes.clear();
        self.words.clear();
        self.filter = 0;
    }

    #[inline]
    pub(super) fn values(&self) -> impl Iterator<Item = Value> {
        self.writes.iter().map(Write::value)
    }

    /// Empties the log, once the caller has taken `values`. All other boxes go to `unused`.
    #[inline(always)]
    pub(super) fn clear(&mut self, unused: impl FnMut(AnyBox)) {
        self.clear_simple();
        self.depth = 0;
        if self.index.capacity() | self.undo.len() | self.discarded.len() != 0 {
            self.clear_rest(unused);
        }
    }

    #[inline(never)]
    fn clear_rest(&mut self, unused: impl FnMut(AnyBox)) {
        let undone = self.undo.drain(..).filter_map(|undo| undo.value.into_box());
        undone.chain(self.discarded.drain(..)).for_each(unused);
        // Clearing a table costs its capacity, so keep one only while it is well used.
        let is_sparse = (1..self.index.capacity() / 16).contains(&self.index.len());
        if is_sparse || self.index.capacity() > 2 * KEPT_CAPACITY {
            self.index = FxHashMap::default();
        }
        self.index.clear();
        self.writes.shrink_to(KEPT_CAPACITY);
        self.words.shrink_to(4 * KEPT_CAPACITY);
        self.undo.shrink_to(KEPT_CAPACITY / 4);
        self.discarded.shrink_to(KEPT_CAPACITY);
    }
}

#[inline(always)]
fn filter_bit(var: VarPtr) -> u64 {
    // Fibonacci hashing, since variables lie at regular steps of any size.
    1 << ((var.address() as u32).wrapping_mul(0x9E37_79B1) >> 26)
}
