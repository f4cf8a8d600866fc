//! The atomic pointer.

use super::{Atomic, Ordering};
use std::fmt;

/// An instrumented `AtomicPtr`. Traces call its addresses `*A`, `*B`, ...
///
/// To see what happens to the memory behind it, install [`heap::Allocator`](crate::heap::Allocator).
///
/// ```
/// use latchless_check::atomic::{AtomicPtr, Ordering::SeqCst};
///
/// let mut target = 1;
/// let cell = AtomicPtr::new(&raw mut target);
/// assert_eq!(cell.swap(std::ptr::null_mut(), SeqCst), &raw mut target);
/// ```
#[repr(transparent)]
pub struct AtomicPtr<T>(Atomic<*mut T>);

// SAFETY: the cell only stores and compares addresses, as `std`'s does.
unsafe impl<T> Send for AtomicPtr<T> {}
// SAFETY: as for `Send`, and every access is under a lock.
unsafe impl<T> Sync for AtomicPtr<T> {}

macro_rules! fetch_methods {
    ($($method:ident $verb:literal $operation:expr;)*) => {$(
        #[doc = concat!("Applies `", $verb, "` in one step, as in `std`, and returns the old pointer.")]
        #[track_caller]
        pub fn $method(&self, operand: usize, order: Ordering) -> *mut T {
            let operation: fn(*mut T, usize) -> *mut T = $operation;
            self.0.modify(concat!("fetch-", $verb), order, |old| operation(old, operand))
        }
    )*};
}

impl<T> AtomicPtr<T> {
    /// Makes a cell.
    pub const fn new(pointer: *mut T) -> Self {
        Self(Atomic::new(pointer))
    }

    /// Gives the cell a name for traces, as [`Atomic::named`] does.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self(self.0.named(name))
    }

    /// Treats the pointer at `pointer` as an atomic.
    ///
    /// # Safety
    /// As for [`Atomic::from_ptr`].
    pub const unsafe fn from_ptr<'a>(pointer: *mut *mut T) -> &'a Self {
        // SAFETY: `Self` is a transparent `Atomic`, and the caller vouches for the rest.
        unsafe { &*pointer.cast() }
    }

    /// The pointer's address.
    pub const fn as_ptr(&self) -> *mut *mut T {
        self.0.as_ptr()
    }

    /// Returns the pointer.
    pub const fn into_inner(self) -> *mut T {
        self.0.into_inner()
    }

    fetch_methods! {
        fetch_ptr_add "add" <*mut T>::wrapping_add;
        fetch_ptr_sub "sub" <*mut T>::wrapping_sub;
        fetch_byte_add "byte-add" <*mut T>::wrapping_byte_add;
        fetch_byte_sub "byte-sub" <*mut T>::wrapping_byte_sub;
        fetch_and "and" |old, bits| old.map_addr(|address| address & bits);
        fetch_or "or" |old, bits| old.map_addr(|address| address | bits);
        fetch_xor "xor" |old, bits| old.map_addr(|address| address ^ bits);
    }
}

impl<T> std::ops::Deref for AtomicPtr<T> {
    type Target = Atomic<*mut T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> std::ops::DerefMut for AtomicPtr<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T> Default for AtomicPtr<T> {
    fn default() -> Self {
        Self::new(std::ptr::null_mut())
    }
}

impl<T> From<*mut T> for AtomicPtr<T> {
    fn from(pointer: *mut T) -> Self {
        Self::new(pointer)
    }
}

impl<T> fmt::Debug for AtomicPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<T> fmt::Pointer for AtomicPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.0.peek().0.value, f)
    }
}
