//! The list node that both structures use under every scheme.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicUsize, UnsafeCell};
use std::mem::MaybeUninit;
use std::ptr;

/// A heap cell for one element. Dropping it never drops the element.
///
/// Threads with a stale pointer may use `next` at any time, so a recycled node is never
/// initialised afresh. Only the thread that has won the node touches `value`.
pub struct Node<T> {
    /// A node, null, or an end marker. Stores are `Release`, and pair with the `Acquire` loads of
    /// those who follow the pointer. That includes the pool's walk over nodes that others have taken.
    pub(crate) next: AtomicPtr<Self>,
    /// Odd while the node holds a value, and even while it is vacant. It only grows.
    stamp: AtomicUsize,
    value: UnsafeCell<MaybeUninit<T>>,
}

/// Whether `next` is an end marker rather than a node or null. Nodes have even addresses.
#[inline]
pub(crate) fn is_end<T>(next: *mut Node<T>) -> bool {
    next.addr() % 2 == 1
}

impl<T> Node<T> {
    /// Allocates a vacant node.
    pub(crate) fn allocate() -> *mut Self {
        Self::boxed(ptr::null_mut(), 0)
    }

    /// # Safety
    /// `node` came from `allocate` or `allocate_dummy`, and no thread will use it again.
    pub(crate) unsafe fn free(node: *mut Self) {
        // SAFETY: the caller hands over the box that `boxed` made.
        drop(unsafe { Box::from_raw(node) });
    }

    /// Whether the last value has been moved out, so that the node may be filled again.
    #[inline]
    pub(crate) fn is_vacant(&self) -> bool {
        // Acquire: pairs with the store in `take`.
        self.stamp.load(Acquire).is_multiple_of(2)
    }

    /// # Safety
    /// The node is vacant, and the caller has it from its scheme's `allocate`.
    #[inline]
    pub(crate) unsafe fn fill(&self, value: T) {
        // SAFETY: the caller owns the node, and the last `take` has finished.
        self.value.with_mut(|slot| unsafe { slot.cast::<T>().write(value) });
        // Relaxed: the CAS that links the node publishes this.
        self.stamp.store(self.stamp.load(Relaxed) + 1, Relaxed);
    }

    /// # Safety
    /// The node is filled, and the caller is the one thread that has won its value.
    #[inline]
    pub(crate) unsafe fn take(&self) -> T {
        // SAFETY: the value is initialised, and no other thread reads it.
        let value = self.value.with_mut(|slot| unsafe { slot.cast::<T>().read() });
        // Saturating leaves a worn-out node occupied for good, so no end marker is ever reused,
        // even with 32-bit words. Release: pairs with `is_vacant`.
        self.stamp.store(self.stamp.load(Relaxed).saturating_add(1), Release);
        value
    }

    /// Sets `next` to an end marker that this node has never had before.
    ///
    /// It plays the part of a tagged null pointer in one word: a CAS that expects the marker of an
    /// earlier use fails. Call it once after `fill`.
    #[inline]
    pub(crate) fn mark_end(&self) {
        // Relaxed: the caller owns the node.
        self.next.store(ptr::without_provenance_mut(self.stamp.load(Relaxed)), Release);
    }

    /// Allocates a vacant node that ends a list, as if it had been filled, marked and taken once.
    pub(crate) fn allocate_dummy() -> *mut Self {
        Self::boxed(ptr::without_provenance_mut(1), 2)
    }

    fn boxed(next: *mut Self, stamp: usize) -> *mut Self {
        // SAFETY: the box has the node's layout.
        unsafe { Self::init(Box::into_raw(Box::<Self>::new_uninit()).cast(), next, stamp) }
    }

    /// Makes a vacant node in memory that has been another's.
    ///
    /// # Safety
    /// The caller owns `room`, which came from the global allocator with a node's layout.
    #[inline]
    pub(super) unsafe fn renew(room: *mut Self) -> *mut Self {
        // SAFETY: as the caller says.
        unsafe { Self::init(room, ptr::null_mut(), 0) }
    }

    #[inline]
    unsafe fn init(room: *mut Self, next: *mut Self, stamp: usize) -> *mut Self {
        // SAFETY: the caller owns the room. Outside the checkers, the value is valid uninitialised.
        unsafe {
            (&raw mut (*room).next).write(AtomicPtr::new(next));
            (&raw mut (*room).stamp).write(AtomicUsize::new(stamp));
            #[cfg(any(loom, latchless_check))]
            (&raw mut (*room).value).write(UnsafeCell::new(MaybeUninit::uninit()));
        }
        // For `below`.
        room.expose_provenance();
        room
    }

    /// A stack node's `next`. A push does not protect the node that it links to, so that may have been
    /// freed and its address reused before the push took effect. The stored provenance will not do.
    ///
    /// Relaxed: the caller does not follow it, and the stack's `top` passes its node on.
    #[inline]
    pub(crate) fn below(&self) -> *mut Self {
        ptr::with_exposed_provenance_mut(self.next.load(Relaxed).addr())
    }
}

/// Makes freeing count as a write, so that a checker reports any access that is not ordered before it.
#[cfg(any(loom, latchless_check))]
impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        self.next.with_mut(|_| ());
        self.stamp.with_mut(|_| ());
    }
}
