//! The instrumented `Weak`.

use super::Arc;
use super::arc::Counts;
use crate::record::Mode;

/// A pointer to an [`Arc`]'s value that does not keep it alive. Each use of the counts is a step.
///
/// ```
/// use latchless_check::sync::Arc;
///
/// let strong = Arc::new(7);
/// let weak = Arc::downgrade(&strong);
/// assert_eq!(weak.upgrade().as_deref(), Some(&7));
/// drop(strong);
/// assert!(weak.upgrade().is_none());
/// ```
pub struct Weak<T: ?Sized>(std::sync::Weak<T>);

impl<T> Weak<T> {
    /// Makes one that points to nothing.
    #[must_use]
    pub const fn new() -> Self {
        Self(std::sync::Weak::new())
    }
}

impl<T: ?Sized> Weak<T> {
    pub(super) fn wrap(inner: std::sync::Weak<T>) -> Self {
        Self(inner)
    }

    /// One that points to nothing has counts of its own, so that it is shared with nobody.
    fn counts(&self) -> Counts {
        match self.as_ptr().addr() {
            usize::MAX => Counts::of(std::ptr::from_ref(self).wrapping_byte_add(1)),
            _ => Counts::of(self.as_ptr()),
        }
    }

    /// An `Arc` to the value, if it has not been dropped.
    #[track_caller]
    pub fn upgrade(&self) -> Option<Arc<T>> {
        self.counts().step(Mode::Write, "upgrade to", || {
            let strong = self.0.upgrade().map(Arc::wrap);
            let is_alive = strong.is_some();
            (strong, is_alive)
        })
    }

    /// How many `Arc`s point to the value.
    #[track_caller]
    pub fn strong_count(&self) -> usize {
        self.counts().read("strong", || self.0.strong_count())
    }

    /// How many `Weak`s point to the value, or zero once it has been dropped.
    #[track_caller]
    pub fn weak_count(&self) -> usize {
        self.counts().read("weak", || self.0.weak_count())
    }

    /// Whether both point to the same value.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.0.ptr_eq(&other.0)
    }

    /// The value's address.
    pub fn as_ptr(&self) -> *const T {
        self.0.as_ptr()
    }
}

impl<T: ?Sized> Clone for Weak<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        self.counts().step(Mode::Write, "clone a Weak of", || (Self(self.0.clone()), false))
    }
}

impl<T: ?Sized> Drop for Weak<T> {
    fn drop(&mut self) {
        if let Some(mut step) = self.counts().begin_drop(Mode::Write) {
            // The real drop comes after the step, since it may free. Nothing may come between.
            step.may_pause = false;
            self.counts().end(step, "drop a Weak of", false);
        }
    }
}

impl<T> Default for Weak<T> {
    fn default() -> Self {
        Self::new()
    }
}

opaque_debug!(Weak<T>);
