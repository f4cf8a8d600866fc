//! What an algorithm needs from a reclamation scheme.

use super::Node;
use crate::sync::AtomicPtr;
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// A structure's entry point: the top of a stack, or the head or tail of a queue. Null by default.
///
/// Reads are `Acquire` and `swing` is `Release`, each the other's partner. Every write is a swing, so a
/// read acquires all earlier ones. A swing need not acquire: its thread follows only what it has read.
pub trait Root<T>: Default {
    /// What a read saw: a pointer, with its tag if there is one.
    type Seen: Copy;

    /// The pointer in `seen`.
    fn node(seen: Self::Seen) -> *mut Node<T>;
    /// Reads the root without protecting its node.
    fn read(&self) -> Self::Seen;
    /// Whether the root is as it was seen.
    fn is_unchanged(&self, seen: Self::Seen) -> bool;
    /// Points the root at `new` if it is as it was seen, and says whether it did.
    fn swing(&self, seen: Self::Seen, new: *mut Node<T>) -> bool;
}

/// # Safety
/// Let `protect` return a node for some root. Until the guard is dropped or protects again:
/// - the node's memory stays valid, though the node may be recycled;
/// - if the node is retired and used again, that root does not count as unchanged.
///
/// The first also holds for a node given to `protect_next`, once the caller has swung a root to it.
/// A node is not filled again before its last value has been taken.
pub unsafe trait Scheme: 'static {
    /// The kind of root that this scheme needs.
    type Root<T>: Root<T>;
    /// Where one structure's nodes come from.
    type Heap<T>: Default;
    /// Held for the length of one operation.
    type Guard;

    /// Starts an operation.
    fn enter<T>(heap: &Self::Heap<T>) -> Self::Guard;

    /// Reads `root` and protects the node it points to.
    #[inline]
    fn protect<T>(_guard: &mut Self::Guard, root: &Self::Root<T>) -> Seen<T, Self> {
        root.read()
    }

    /// Keeps a second node's memory valid, from the moment that the caller swings a root to it.
    #[inline]
    fn protect_next<T>(_guard: &mut Self::Guard, _node: *mut Node<T>) {}

    /// Returns a vacant node that the caller owns.
    fn allocate<T>(heap: &Self::Heap<T>) -> *mut Node<T>;

    /// Ends the operation, and reclaims `node` once that is safe. The element is not dropped.
    ///
    /// # Safety
    /// The caller unlinked `node` from the structure that owns `heap`, and no root leads to it.
    unsafe fn retire<T>(heap: &Self::Heap<T>, guard: Self::Guard, node: *mut Node<T>);
}

/// What a read of one of `S`'s roots sees.
pub type Seen<T, S> = <<S as Scheme>::Root<T> as Root<T>>::Seen;

/// The root of the schemes that keep a protected node's address from being reused.
impl<T> Root<T> for AtomicPtr<Node<T>> {
    type Seen = *mut Node<T>;

    #[inline]
    fn node(seen: Self::Seen) -> *mut Node<T> {
        seen
    }

    #[inline]
    fn read(&self) -> Self::Seen {
        self.load(Acquire)
    }

    #[inline]
    fn is_unchanged(&self, seen: Self::Seen) -> bool {
        self.read() == seen
    }

    #[inline]
    fn swing(&self, seen: Self::Seen, new: *mut Node<T>) -> bool {
        self.compare_exchange(seen, new, Release, Relaxed).is_ok()
    }
}
