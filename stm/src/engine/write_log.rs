//! An attempt's pending writes, with constant-time look-up and nested rollback.

use super::Value;
use super::var::{Stamp, VarPtr};
use latchless::sync::tuned;
use rustc_hash::FxHashMap;

/// Up to this many writes, a scan is faster than hashing.
const SCAN_LIMIT: usize = tuned(12, 1);
/// Entries that a log keeps room for between transactions, so one huge one is not paid for always.
pub(super) const KEPT_CAPACITY: usize = 16 * 1024;

pub(super) struct Write {
    pub(super) var: VarPtr,
    /// The log owns it: the new value, or after a commit the replaced one.
    pub(super) value: Value,
    /// The variable's stamp when the commit locked it.
    pub(super) stamp: Stamp,
}

/// The state of a log at the start of a branch.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    writes: usize,
    undo: usize,
    outer_floor: usize,
}

#[derive(Default)]
pub(super) struct WriteLog {
    /// At most one for each variable.
    pub(super) writes: Vec<Write>,
    /// One bit for each variable written, by hash, which spares most look-ups the search.
    filter: u64,
    /// Whether there may be any boxed value, index or branch to clear up.
    has_extras: bool,
    /// The position of every write if there are more than `SCAN_LIMIT`, and otherwise empty.
    index: FxHashMap<VarPtr, usize>,
    /// Writes below this position are older than the innermost branch.
    floor: usize,
    /// Such writes' values from before a branch overwrote them.
    undo: Vec<(usize, Value)>,
    /// Values that will never be committed. They are dropped once the attempt is over, because a
    /// destructor may start a transaction.
    discarded: Vec<Value>,
}

impl WriteLog {
    #[inline]
    pub(super) fn position(&self, var: VarPtr) -> Option<usize> {
        if self.filter & filter_bit(var) == 0 { None } else { self.search(var) }
    }

    #[inline(never)]
    fn search(&self, var: VarPtr) -> Option<usize> {
        if self.writes.len() <= SCAN_LIMIT {
            self.writes.iter().position(|write| write.var == var)
        } else {
            self.index.get(&var).copied()
        }
    }

    #[inline]
    pub(super) fn put(&mut self, var: VarPtr, value: Value) {
        self.has_extras |= value.boxed;
        if let Some(position) = self.position(var) {
            return self.overwrite(position, value);
        }
        self.filter |= filter_bit(var);
        self.writes.push(Write { var, value, stamp: Stamp::at(0) });
        if self.writes.len() > SCAN_LIMIT {
            self.extend_index();
        }
    }

    #[inline(never)]
    fn extend_index(&mut self) {
        self.has_extras = true;
        let known = self.index.len();
        self.index.extend(self.writes[known..].iter().map(|write| write.var).zip(known..));
    }

    #[inline(never)]
    fn overwrite(&mut self, position: usize, value: Value) {
        let old = std::mem::replace(&mut self.writes[position].value, value);
        if position < self.floor {
            self.undo.push((position, old));
        } else if old.boxed {
            self.discarded.push(old);
        }
    }

    pub(super) fn begin_branch(&mut self) -> Mark {
        self.has_extras = true;
        let outer_floor = std::mem::replace(&mut self.floor, self.writes.len());
        Mark { writes: self.writes.len(), undo: self.undo.len(), outer_floor }
    }

    /// Keeps the branch's writes. Its undo records stay too, for the enclosing branch.
    pub(super) fn keep_branch(&mut self, mark: Mark) {
        self.floor = mark.outer_floor;
    }

    pub(super) fn roll_back(&mut self, mark: Mark) {
        for (position, old) in self.undo.drain(mark.undo..).rev() {
            self.discarded.push(std::mem::replace(&mut self.writes[position].value, old));
        }
        for write in self.writes.drain(mark.writes..) {
            self.index.remove(&write.var);
            self.discarded.push(write.value);
        }
        if self.writes.len() <= SCAN_LIMIT {
            self.index.clear();
        }
        self.floor = mark.outer_floor;
    }

    /// Empties the log. The values in `writes` go to `written`, and all others to `unused`.
    #[inline]
    pub(super) fn clear(&mut self, mut written: impl FnMut(Value), unused: impl FnMut(Value)) {
        if std::mem::take(&mut self.has_extras) {
            self.writes
                .iter()
                .filter(|write| write.value.boxed)
                .for_each(|write| written(write.value));
            self.floor = 0;
            if self.index.capacity() | self.undo.len() | self.discarded.len() != 0 {
                self.clear_rest(unused);
            }
        }
        self.writes.clear();
        self.filter = 0;
    }

    #[inline(never)]
    fn clear_rest(&mut self, unused: impl FnMut(Value)) {
        self.undo
            .drain(..)
            .map(|(_, value)| value)
            .chain(self.discarded.drain(..))
            .for_each(unused);
        // Clearing a table costs its capacity, so keep one only while it is well used.
        let is_sparse = (1..self.index.capacity() / 16).contains(&self.index.len());
        if is_sparse || self.index.capacity() > 2 * KEPT_CAPACITY {
            self.index = FxHashMap::default();
        }
        self.index.clear();
        self.writes.clear();
        self.writes.shrink_to(KEPT_CAPACITY);
        self.undo.shrink_to(KEPT_CAPACITY);
        self.discarded.shrink_to(KEPT_CAPACITY);
    }
}

#[inline]
fn filter_bit(var: VarPtr) -> u64 {
    // Allocators put variables about 32 bytes apart.
    1 << (var.address() / 32 % 64)
}
