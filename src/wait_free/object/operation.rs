//! Runs a caller's closure on a copy of the value, on whichever thread.

use crate::sync::{Arc, per_thread};
use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

/// An operation's result, or the payload of its panic.
pub(super) type Outcome = std::thread::Result<Box<dyn Any + Send>>;

/// Tells one object from the others.
pub(super) type ObjectId = *const ();

/// A closure whose type a helper does not know.
pub(super) trait Operation<T>: Send + Sync {
    /// Returns the value that follows `value`, which after a panic is the same one.
    fn run(&self, object: ObjectId, value: &Arc<T>) -> (Arc<T>, Outcome);
}

impl<T: Clone, R: Send + 'static, F: Fn(&mut T) -> R + Send + Sync> Operation<T> for F {
    fn run(&self, object: ObjectId, value: &Arc<T>) -> (Arc<T>, Outcome) {
        // Unwind safety: the copy is thrown away, and the closure's owner gets the panic.
        match catch_unwind(AssertUnwindSafe(|| run_on_copy(object, &**value, self))) {
            Ok((next, result)) => (next, Ok(Box::new(result))),
            Err(payload) => (value.clone(), Err(payload)),
        }
    }
}

/// An operation that this thread is inside.
struct Running {
    object: ObjectId,
    outer: *const Running,
}

per_thread! {
    static INNERMOST: Cell<*const Running> = const { Cell::new(ptr::null()) };
}

impl Drop for Running {
    #[inline]
    fn drop(&mut self) {
        INNERMOST.with(|innermost| innermost.set(self.outer));
    }
}

#[inline]
pub(super) fn run_on_copy<T: Clone, R>(
    object: ObjectId,
    value: &T,
    operation: &impl Fn(&mut T) -> R,
) -> (Arc<T>, R) {
    let running = Running { object, outer: INNERMOST.with(Cell::get) };
    INNERMOST.with(|innermost| innermost.set(&running));
    let mut copy = value.clone();
    let result = operation(&mut copy);
    (Arc::new(copy), result)
}

/// Panics inside an operation on `object`. The inner one would make the outer lose every time, and then help
/// it, which would start another.
#[inline]
#[track_caller]
pub(super) fn refuse_reentry(object: ObjectId) {
    let mut next = INNERMOST.with(Cell::get);
    // SAFETY: each lives in a frame of `run_on_copy` on this thread, and unlinks itself before that ends.
    while let Some(running) = unsafe { next.as_ref() } {
        assert!(
            running.object != object,
            "`apply` was called inside an operation on the same object"
        );
        next = running.outer;
    }
}
