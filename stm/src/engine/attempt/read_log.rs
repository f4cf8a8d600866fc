//! What an attempt has read, and at which stamps. A variable that it changes in one step is only in the write log.

use crate::engine::KEPT_CAPACITY;
use crate::engine::variables::stamp::{LOCKED, WATCHED};
use crate::engine::variables::{Read, Stamp, VarPtr};
use std::cell::UnsafeCell;

/// From this length on, a full log drops its repeats before it grows.
const COMPACT_FROM: usize = 4 * KEPT_CAPACITY;

/// Invariant: it is emptied before its attempt ends, or else never used again. So its pointers are valid.
///
/// Not a `RefCell`, whose flag would double the stores of a read.
#[derive(Default)]
pub(super) struct ReadLog(UnsafeCell<Vec<Read>>);

impl ReadLog {
    /// # Safety
    /// `f` neither uses this log nor allocates, since an allocator is user code.
    #[inline(always)]
    unsafe fn with<R>(&self, f: impl FnOnce(&mut Vec<Read>) -> R) -> R {
        // SAFETY: the log is not `Sync`, and by the contract no other reference is made meanwhile.
        f(unsafe { &mut *self.0.get() })
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        // SAFETY: this only reads a field.
        unsafe { self.with(|reads| reads.len()) }
    }

    #[inline(always)]
    pub(super) fn has_room(&self, count: usize) -> bool {
        // SAFETY: this only reads two fields.
        unsafe { self.with(|reads| reads.capacity() - reads.len() >= count) }
    }

    /// Adds a read if there is room, and says whether there was.
    #[inline(always)]
    pub(super) fn try_add(&self, var: VarPtr, stamp: Stamp) -> bool {
        let push = |reads: &mut Vec<Read>| {
            let has_room = reads.len() != reads.capacity();
            if has_room {
                reads.push(Read { var, stamp: stamp.with(WATCHED) });
            }
            has_room
        };
        // SAFETY: a push that has room does not allocate.
        unsafe { self.with(push) }
    }

    /// Makes room for a few entries, which then go at the end and stay there.
    #[cold]
    pub(super) fn make_room(&self) {
        // SAFETY: this only moves the vector out.
        let mut reads = unsafe { self.with(std::mem::take) };
        if reads.len() >= COMPACT_FROM {
            reads.sort_unstable();
            reads.dedup();
        }
        // At least half is free afterwards, so the sorts take logarithmic time for each read.
        reads.reserve(reads.len().max(4));
        // SAFETY: this only moves the vectors.
        let meanwhile = unsafe { self.with(|place| std::mem::replace(place, reads)) };
        assert!(meanwhile.is_empty(), "a global allocator has used the STM");
    }

    #[inline(always)]
    pub(super) fn forget_last(&self) -> Option<Read> {
        // SAFETY: a pop does not allocate.
        unsafe { self.with(Vec::pop) }
    }

    /// Leaves so many of the last reads to be checked, but not watched. Returns the very last.
    pub(super) fn unwatch_last(&self, count: usize) -> Option<Read> {
        let unwatch = |reads: &mut Vec<Read>| {
            reads.iter_mut().rev().take(count).for_each(|it| it.stamp = it.stamp.without(WATCHED));
            reads.last().copied()
        };
        // SAFETY: this only changes entries.
        unsafe { self.with(unwatch) }
    }

    pub(super) fn iter(&mut self) -> impl Iterator<Item = Read> {
        self.0.get_mut().iter().copied()
    }

    /// Whether every variable is unchanged and unlocked.
    #[inline(always)]
    pub(super) fn is_current(&self) -> bool {
        // SAFETY: this only loads stamps, through pointers that are valid by the invariant.
        unsafe {
            self.with(|reads| reads.iter().all(|read| read.var.get().stamp().matches(read.stamp)))
        }
    }

    /// Whether every variable is unchanged, and is unlocked or `locked_here`.
    #[inline(always)]
    pub(super) fn is_valid(&mut self, locked_here: impl Fn(VarPtr) -> bool) -> bool {
        self.0.get_mut().iter().all(|read| {
            // SAFETY: by the invariant, the pointer is valid.
            let now = unsafe { read.var.get() }.stamp();
            now.matches(read.stamp) || now.matches(read.stamp.with(LOCKED)) && locked_here(read.var)
        })
    }

    #[inline(always)]
    pub(super) fn clear(&mut self) {
        self.0.get_mut().clear();
    }

    /// Follows `clear`, if the log may have grown.
    #[inline]
    pub(super) fn shrink(&mut self) {
        self.0.get_mut().shrink_to(KEPT_CAPACITY);
    }
}
