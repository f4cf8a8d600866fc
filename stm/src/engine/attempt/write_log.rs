//! An attempt's pending writes, with constant-time look-up and nested rollback.

use crate::engine::KEPT_CAPACITY;
use crate::engine::variables::stamp::LOCKED;
use crate::engine::variables::{AnyBox, Kind, LONGEST_TAIL, Read, Stamp, Value, VarPtr};
use latchless::sync::tuned;
use rustc_hash::FxHashMap;

/// Up to this many writes, a scan is faster than hashing.
const SCAN_LIMIT: usize = tuned(12, 2);

/// The stamp of a write that stands for no read. No read has it, since it is locked.
pub(crate) const UNREAD: Stamp = Stamp(LOCKED);

pub(crate) struct Write {
    pub(crate) var: VarPtr,
    /// A box is one that the log owns, unless `borrows_values`: the new one, or after a commit the replaced one.
    pub(crate) bits: u64,
    /// The stamp at which the variable was read, or `UNREAD`. Then the stamp that the commit has locked.
    pub(crate) stamp: Stamp,
    /// The depth of the branch to which the value belongs.
    depth: u32,
    pub(crate) kind: Kind,
}

impl Write {
    #[inline]
    pub(crate) fn value(&self) -> Value {
        Value { bits: self.bits, kind: self.kind }
    }

    fn read(&self) -> Option<Read> {
        (self.stamp != UNREAD).then_some(Read { var: self.var, stamp: self.stamp })
    }
}

#[derive(Default)]
pub(crate) struct Tails(Vec<[u64; LONGEST_TAIL]>);

impl Tails {
    #[inline(always)]
    pub(crate) fn get(&self, position: usize, kind: Kind) -> &[u64] {
        self.0.get(position).map_or(&[], |tail| &tail[..kind.tail_len()])
    }

    /// Says whether there was room.
    #[inline(always)]
    fn try_set(&mut self, position: usize, tail: &[u64]) -> bool {
        tail.is_empty()
            || self.0.get_mut(position).map(|it| it[..tail.len()].copy_from_slice(tail)).is_some()
    }

    fn set(&mut self, position: usize, tail: &[u64]) {
        while !self.try_set(position, tail) {
            self.0.resize(position + 1, [0; _]);
        }
    }
}

/// A value from an outer branch, which a rollback brings back.
struct Undo {
    position: usize,
    value: Value,
    tail: Box<[u64]>,
    depth: u32,
}

/// The state of a log at the start of a branch.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    writes: usize,
    undo: usize,
    depth: u32,
}

/// Invariant: as for `ReadLog`.
#[derive(Default)]
pub(crate) struct WriteLog {
    /// At most one for each variable.
    pub(crate) writes: Vec<Write>,
    /// The tails of their values, by position. It reaches the last write that has one.
    pub(crate) tails: Tails,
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
    pub(crate) discarded: Vec<AnyBox>,
}

impl WriteLog {
    #[inline(always)]
    pub(crate) fn may_have(&self, var: VarPtr) -> bool {
        if cfg!(any(loom, latchless_check)) {
            // Addresses must not steer a model.
            return self.filter == u64::MAX || self.position(var).is_some();
        }
        self.filter & filter_bit(var) != 0
    }

    /// Makes `may_have` say yes to everything, which sends each access of this attempt down its slow path.
    pub(crate) fn fill_filter(&mut self) {
        self.filter = u64::MAX;
    }

    #[inline]
    pub(crate) fn position(&self, var: VarPtr) -> Option<usize> {
        if self.writes.len() <= SCAN_LIMIT { self.scan(var) } else { self.look_up(var) }
    }

    /// `position`, for a short log.
    #[inline]
    pub(crate) fn scan(&self, var: VarPtr) -> Option<usize> {
        self.writes.iter().position(|write| write.var == var)
    }

    #[inline(never)]
    fn look_up(&self, var: VarPtr) -> Option<usize> {
        self.index.get(&var).copied()
    }

    /// The value written to `var`, unless a rollback of the present branch would need it.
    #[inline]
    pub(crate) fn own_value(&self, var: VarPtr) -> Option<Value> {
        let write = &self.writes[self.position(var)?];
        (write.depth >= self.depth).then(|| write.value())
    }

    /// Like `add`, but only where that is quick. Says whether it was.
    #[inline(always)]
    pub(crate) fn try_add(&mut self, var: VarPtr, value: Value, tail: &[u64], read: Stamp) -> bool {
        let position = self.writes.len();
        let is_quick = position < self.quick_len && self.tails.try_set(position, tail);
        if is_quick {
            // SAFETY: `quick_len` is never above the capacity.
            unsafe { std::hint::assert_unchecked(self.writes.len() < self.writes.capacity()) };
            self.push(var, value, read);
        }
        is_quick
    }

    /// Adds a write of a variable that has none yet.
    pub(crate) fn add(&mut self, var: VarPtr, value: Value, tail: &[u64], read: Stamp) {
        self.tails.set(self.writes.len(), tail);
        self.push(var, value, read);
        self.quick_len = self.writes.capacity().min(SCAN_LIMIT);
        if self.writes.len() > SCAN_LIMIT {
            let known = self.index.len();
            self.index.extend(self.writes[known..].iter().map(|write| write.var).zip(known..));
        }
    }

    #[inline(always)]
    fn push(&mut self, var: VarPtr, Value { bits, kind }: Value, stamp: Stamp) {
        self.writes.push(Write { var, bits, stamp, depth: self.depth, kind });
        self.filter |= filter_bit(var);
    }

    pub(crate) fn overwrite(&mut self, position: usize, value: Value, tail: &[u64]) {
        let write = &mut self.writes[position];
        let (old, depth) = (write.value(), write.depth);
        (write.bits, write.depth) = (value.bits, self.depth);
        if depth < self.depth {
            let tail = self.tails.get(position, old.kind).into();
            self.undo.push(Undo { position, value: old, tail, depth });
        } else {
            self.discarded.extend(old.into_box());
        }
        self.tails.set(position, tail);
    }

    /// The reads that the writes stand for.
    pub(crate) fn reads(&self) -> impl Iterator<Item = Read> {
        self.writes.iter().filter_map(Write::read)
    }

    /// Whether those variables are unchanged and unlocked.
    #[inline(always)]
    pub(crate) fn is_current(&self) -> bool {
        self.writes.iter().all(|write| {
            // SAFETY: by the invariant, the pointer is valid.
            write.stamp == UNREAD || unsafe { write.var.get() }.stamp().matches(write.stamp)
        })
    }

    #[inline]
    pub(crate) fn begin_branch(&mut self) -> Mark {
        let mark = Mark { writes: self.writes.len(), undo: self.undo.len(), depth: self.depth };
        self.depth = self.depth.checked_add(1).expect("too many branches have panicked");
        mark
    }

    /// Gives the branch's writes to the enclosing one, with the undo records that this still needs.
    pub(crate) fn keep_branch(&mut self, mark: Mark) {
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
    pub(crate) fn reads_since(&self, mark: Mark) -> impl Iterator<Item = Read> {
        self.writes[mark.writes..].iter().filter_map(Write::read)
    }

    pub(crate) fn roll_back(&mut self, mark: Mark) {
        self.depth = mark.depth;
        for undo in self.undo.drain(mark.undo..).rev() {
            let write = &mut self.writes[undo.position];
            self.discarded.extend(write.value().into_box());
            (write.bits, write.depth) = (undo.value.bits, undo.depth);
            self.tails.set(undo.position, &undo.tail);
        }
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
    pub(crate) fn clear_simple(&mut self) {
        self.writes.clear();
        self.filter = 0;
    }

    #[inline]
    pub(crate) fn values(&self) -> impl Iterator<Item = Value> {
        self.writes.iter().map(Write::value)
    }

    /// Empties the log, once the caller has taken `values`. All other boxes go to `unused`.
    #[inline(always)]
    pub(crate) fn clear(&mut self, unused: impl FnMut(AnyBox)) {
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
        self.tails.0.truncate(KEPT_CAPACITY / 4);
        self.tails.0.shrink_to(KEPT_CAPACITY / 4);
        self.undo.shrink_to(KEPT_CAPACITY);
        self.discarded.shrink_to(KEPT_CAPACITY);
    }
}

#[inline(always)]
fn filter_bit(var: VarPtr) -> u64 {
    // Fibonacci hashing, since variables lie at regular steps of any size.
    1 << ((var.address() as u32).wrapping_mul(0x9E37_79B1) >> 26)
}
