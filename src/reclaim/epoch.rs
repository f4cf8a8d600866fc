//! Epoch-based reclamation (Fraser, "Practical lock-freedom", 2004), by `crossbeam-epoch`.

use super::Node;
use super::scheme::Scheme;
use crate::sync::AtomicPtr;
use crossbeam_epoch::Guard;

/// Epoch-based reclamation, on `crossbeam-epoch`'s default collector.
///
/// **Progress:** lock-free, apart from the allocator, which every push calls, and from setting the
/// collector up. An operation may run destructors that other users of that collector deferred.
///
/// **Memory:** follows the current length while every thread keeps running. A thread that stalls
/// inside an operation, or other code that stays pinned, holds back all garbage without bound
/// until it moves on.
///
/// A global allocator must not use it: `crossbeam-epoch` allocates, and cannot be re-entered.
///
/// ```
/// use latchless::{MsQueue, reclaim::Epoch};
///
/// let queue: MsQueue<u32, Epoch> = (0..1000).collect();
/// while queue.pop().is_some() {}
/// Epoch::collect();
/// ```
#[derive(Clone, Copy, Debug)]
pub enum Epoch {}

impl Epoch {
    /// Does one bounded round of collection, which operations otherwise do as they go.
    ///
    /// A round hands over this thread's garbage and frees a few hundred nodes that have been
    /// garbage for two epochs. Call it repeatedly to drain a backlog.
    pub fn collect() {
        crossbeam_epoch::pin().flush();
    }
}

// SAFETY: a node that was reachable while a guard was pinned is not freed, so neither is its
// address reused, until that guard is dropped. `allocate` returns only fresh nodes.
unsafe impl Scheme for Epoch {
    type Root<T> = AtomicPtr<Node<T>>;
    type Heap<T> = ();
    type Guard = Guard;

    #[inline]
    fn enter() -> Guard {
        crossbeam_epoch::pin()
    }

    #[inline]
    unsafe fn retire<T>((): &(), guard: Guard, node: *mut Node<T>) {
        // SAFETY: the node is unreachable, so only threads pinned now can hold it. Freeing it runs
        // no code of `T`, so it may happen on any thread, and after `T`'s borrows have ended.
        unsafe { guard.defer_unchecked(move || Node::free(node)) }
    }
}
