//! The way from the root to a leaf.

use super::node::{Cell, Node};
use crate::engine::Released;
use std::mem::MaybeUninit;

/// Whether nodes are as small as can be, so that tests reach every split and merge.
pub(super) const IS_SHRUNK: bool = cfg!(any(test, loom, latchless_check));

/// With eight children or more in a branch, a deeper tree would take over ten terabytes.
const DEEPEST: usize = if IS_SHRUNK { 24 } else { 12 };

/// A branch, and the child that was taken.
pub(super) struct Step<'a, K, V> {
    pub(super) cell: Cell<'a, K, V>,
    pub(super) read: Released<'a>,
    pub(super) branch: Node<'a, K, V>,
    pub(super) index: usize,
}

/// Unlike a vector, it has no destructor. So a range's borrow of its transaction ends with its last use, and a user can
/// write in the arm of a `match` on its next item.
pub(super) struct Path<'a, K, V> {
    /// The first `len` are filled.
    steps: [MaybeUninit<Step<'a, K, V>>; DEEPEST],
    len: usize,
}

impl<'a, K, V> Path<'a, K, V> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self { steps: [const { MaybeUninit::uninit() }; _], len: 0 }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, step: Step<'a, K, V>) {
        self.steps[self.len].write(step);
        self.len += 1;
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Step<'a, K, V>> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: it was filled, and now counts as empty.
        Some(unsafe { self.steps[self.len].assume_init_read() })
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }
}
